"""The 3D view: the skeleton over a floor grid, from a camera that circles it and follows it."""

import dataclasses

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from lof_jax.geometry.axes import y_up_rotation
from lof_jax.io.media.video import Image
from lof_jax.take import Motion
from lof_jax.viewer import drawing

_ELEVATION, _TURN_PER_SECOND = np.radians(15), np.radians(20)
_DISTANCE_IN_RADII = 4.0
_LINES_ALONG_Z = np.array([[[x, 0, -3], [x, 0, 3]] for x in range(-3, 4)])
_GRID = np.concatenate([_LINES_ALONG_Z, _LINES_ALONG_Z[..., ::-1]])
_SHADOW = (44, 48, 57)


@dataclasses.dataclass(frozen=True, eq=False)
class Setting:
    """What a 3D view needs to frame a motion whose +Y is up."""

    floor: float
    radius: float
    """Of a sphere that holds the body in most frames."""
    targets: Float[np.ndarray, "frame 3"]
    """The middle of the body, smoothed, and without gaps."""

    @classmethod
    def of(cls, positions: Float[np.ndarray, "frame joint 3"], fps: float) -> "Setting":
        present = np.flatnonzero(np.isfinite(positions).all(axis=-1).any(axis=-1))
        poses = positions[present] if len(present) else np.zeros((1, 1, 3))
        low, high = np.nanmin(poses, axis=1), np.nanmax(poses, axis=1)
        radius = float(np.quantile(np.linalg.norm(high - low, axis=-1), 0.75)) / 2 or 1.0
        frames, known = np.arange(len(positions)), present if len(present) else [0]
        middles = np.stack([np.interp(frames, known, axis) for axis in (low + high).T / 2], axis=-1)
        # Mirrored through each end, so that a runner does not leave the picture there.
        reach = int(min(fps, 1000)) + 1
        middles = np.pad(middles, [(reach, reach), (0, 0)], "reflect", reflect_type="odd")
        targets = ndimage.gaussian_filter1d(middles, reach / 4, axis=0)[reach:-reach]
        return cls(float(np.quantile(low[:, 1], 0.1)), radius, targets)

    @property
    def grid_spacing(self) -> float:
        spacing = float(10 ** np.ceil(np.log10(self.radius / 1.5)) / 2)
        return spacing / 5 if spacing > self.radius else spacing


class SceneView:
    def __init__(
        self,
        motion: Motion,
        up: Float[np.ndarray, "3"],
        seen_from: Float[np.ndarray, "3"],
        size: tuple[int, int],
    ) -> None:
        """The view starts 30° to the side of the world point `seen_from`."""
        rotation = y_up_rotation(up)
        self._motion, self._size, self._positions = motion, size, motion.positions @ rotation.T
        self._setting = Setting.of(self._positions, motion.fps)
        self._blank = np.full((*size[::-1], 3), drawing.BACKGROUND, np.uint8)
        towards = rotation @ seen_from - self._setting.targets[0]
        self._azimuth = np.arctan2(towards[0], towards[2]) + np.radians(30)

    def render(self, frame: int) -> Image:
        image, floor, spacing = self._blank.copy(), self._setting.floor, self._setting.grid_spacing
        middle = np.round(self._setting.targets[frame] / spacing) * [spacing, 0, spacing]
        grid = self._project(frame, middle + [0, floor, 0] + spacing * _GRID.reshape(-1, 3))
        drawing.draw_lines(image, grid.reshape(-1, 2, 2), drawing.FAINT, 1)
        pose = self._positions[frame]
        shadow = self._project(frame, pose * [1, 0, 1] + [0, floor, 0])
        limbs = np.array(drawing.drawn_limbs(self._motion.skeleton), int).reshape(-1, 2)
        drawing.draw_lines(image, shadow[limbs], _SHADOW, 4)
        drawing.draw_skeleton(image, self._motion.skeleton, self._project(frame, pose))
        drawing.draw_label(image, f"{frame / self._motion.fps:.2f} s, grid {spacing:g} m")
        drawing.draw_label(image, "left", 1, drawing.LEFT)
        drawing.draw_label(image, "right", 2, drawing.RIGHT)
        return image

    def _project(
        self, frame: int, points: Float[np.ndarray, "point 3"]
    ) -> Float[np.ndarray, "point 2"]:
        azimuth = self._azimuth + _TURN_PER_SECOND * frame / self._motion.fps
        right = np.array([np.cos(azimuth), 0, -np.sin(azimuth)])
        level = np.array([np.sin(azimuth), 0, np.cos(azimuth)])
        forward = -np.cos(_ELEVATION) * level - [0, np.sin(_ELEVATION), 0]
        axes = np.array([right, np.cross(forward, right), forward])
        local = (points - self._setting.targets[frame]) @ axes.T / self._setting.radius
        depth = local[:, 2:] + _DISTANCE_IN_RADII
        focal = 0.38 * _DISTANCE_IN_RADII * min(self._size)
        return np.array(self._size) / 2 + focal * local[:, :2] / np.where(
            depth > 0.1, depth, np.nan
        )
