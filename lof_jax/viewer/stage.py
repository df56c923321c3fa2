"""The 3D view: the skeleton over a floor grid, from a camera that circles it and follows it."""

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from lof_jax.geometry.axes import y_up_rotation
from lof_jax.io.video import Image
from lof_jax.take import Motion
from lof_jax.viewer import drawing

_ELEVATION, _TURN_PER_SECOND = np.radians(15), np.radians(20)
_DISTANCE_IN_RADII = 4.0
_GRID_LINES = np.arange(-3, 4)
_SHADOW = (44, 48, 57)


class Stage:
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
        present = np.flatnonzero(np.isfinite(self._positions).any(axis=(1, 2)))
        poses = self._positions[present] if len(present) else np.zeros((1, 1, 3))
        low, high = np.nanmin(poses, axis=1), np.nanmax(poses, axis=1)
        self._floor = np.quantile(low[:, 1], 0.1)
        self._radius = float(np.quantile(np.linalg.norm(high - low, axis=-1), 0.75)) / 2 or 1.0
        frames = np.arange(motion.num_frames)
        known = present if len(present) else [0]
        middles = np.stack([np.interp(frames, known, axis) for axis in (low + high).T / 2], axis=-1)
        self._targets = ndimage.gaussian_filter1d(middles, motion.fps / 3, axis=0, mode="nearest")
        towards = rotation @ seen_from - self._targets[0]
        self._azimuth = np.arctan2(towards[0], towards[2]) + np.radians(30)

    def render(self, frame: int) -> Image:
        image = np.full((*self._size[::-1], 3), drawing.BACKGROUND, np.uint8)
        spacing = 10 ** np.ceil(np.log10(self._radius / 1.5)) / 2
        spacing /= 5 if spacing > self._radius else 1
        x, _, z = np.round(self._targets[frame] / spacing)
        for offset in _GRID_LINES:
            ends = _GRID_LINES[[0, -1]]
            for xs, zs in ((ends, [offset] * 2), ([offset] * 2, ends)):
                line = np.column_stack([(x + xs) * spacing, [self._floor] * 2, (z + zs) * spacing])
                start, end = self._project(frame, line)
                drawing.draw_line(image, start, end, drawing.FAINT, 1)
        pose = self._positions[frame]
        shadow = self._project(frame, pose * [1, 0, 1] + [0, self._floor, 0])
        for a, b in drawing.drawn_limbs(self._motion.skeleton):
            drawing.draw_line(image, shadow[a], shadow[b], _SHADOW, 4)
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
        local = (points - self._targets[frame]) @ axes.T / self._radius
        depth = local[:, 2:] + _DISTANCE_IN_RADII
        focal = 0.38 * _DISTANCE_IN_RADII * min(self._size)
        return np.array(self._size) / 2 + focal * local[:, :2] / np.where(
            depth > 0.1, depth, np.nan
        )
