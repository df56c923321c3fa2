"""The 3D view: the people over a floor grid, from a camera that circles them and follows them."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from lof_jax.geometry.axes import y_up_rotation
from lof_jax.io.media.video import Image
from lof_jax.take import Motion
from lof_jax.viewer import drawing
from lof_jax.viewer.framing import Framing, Setting

_ELEVATION, _TURN_PER_SECOND = np.radians(15), np.radians(20)
_DISTANCE_IN_RADII = 4.0
_SQUARES_AROUND_ONE = 3
_SHADOW = (44, 48, 57)


class SceneView:
    def __init__(
        self,
        motion: Motion | Mapping[int, Motion],
        up: Float[np.ndarray, "3"],
        seen_from: Float[np.ndarray, "3"],
        size: tuple[int, int],
    ) -> None:
        """`motion` is one person's, or each one's by their number.

        The view starts 30° to the side of the world point `seen_from`.
        """
        rotation = y_up_rotation(up)
        self._people = {0: motion} if isinstance(motion, Motion) else motion
        self._fps, self._size = next(iter(self._people.values())).fps, size
        self._positions = {n: own.positions @ rotation.T for n, own in self._people.items()}
        self._settings = {n: Setting.of(own, self._fps) for n, own in self._positions.items()}
        self._framing = Framing.around(list(self._settings.values()), self._fps)
        self._blank = np.full((*size[::-1], 3), drawing.BACKGROUND, np.uint8)
        towards = rotation @ seen_from - self._framing.targets[0]
        self._azimuth = np.arctan2(towards[0], towards[2]) + np.radians(30)

    def render(self, frame: int) -> Image:
        image, floor, spacing = self._blank.copy(), self._framing.floor, self._framing.grid_spacing
        grid = self._project(frame, self._grid(frame))
        drawing.draw_lines(image, grid.reshape(-1, 2, 2), drawing.FAINT, 1)
        people, forward = {}, self._axes(frame)[2]
        for number in sorted(
            self._people, key=lambda n: -self._settings[n].targets[frame] @ forward
        ):
            pose, skeleton = self._positions[number][frame], self._people[number].skeleton
            shadow = self._project(frame, pose * [1, 0, 1] + [0, floor, 0])
            limbs = np.array(drawing.drawn_limbs(skeleton), int).reshape(-1, 2)
            drawing.draw_lines(image, shadow[limbs], _SHADOW, 4)
            people[number] = skeleton, self._project(frame, pose)
        drawing.draw_people(image, people)
        drawing.draw_label(image, f"{frame / self._fps:.2f} s, grid {spacing:g} m")
        drawing.draw_label(image, "left", 1, drawing.LEFT)
        drawing.draw_label(image, "right", 2, drawing.RIGHT)
        return image

    def _grid(self, frame: int) -> Float[np.ndarray, "point 3"]:
        """The ends of each line, in turn."""
        framing, spacing = self._framing, self._framing.grid_spacing
        largest = max(setting.radius for setting in self._settings.values())
        n = round(_SQUARES_AROUND_ONE * np.clip(framing.radii[frame] / largest, 1, 10))
        along_z = np.array([[x, 0, z] for x in range(-n, n + 1) for z in (-n, n)])
        middle = np.round(framing.targets[frame] / spacing) * [spacing, 0, spacing]
        return middle + [0, framing.floor, 0] + spacing * np.vstack([along_z, along_z[:, ::-1]])

    def _axes(self, frame: int) -> Float[np.ndarray, "3 3"]:
        """Right, down and forward."""
        azimuth = self._azimuth + _TURN_PER_SECOND * frame / self._fps
        right = np.array([np.cos(azimuth), 0, -np.sin(azimuth)])
        level = np.array([np.sin(azimuth), 0, np.cos(azimuth)])
        forward = -np.cos(_ELEVATION) * level - [0, np.sin(_ELEVATION), 0]
        return np.array([right, np.cross(forward, right), forward])

    def _project(
        self, frame: int, points: Float[np.ndarray, "point 3"]
    ) -> Float[np.ndarray, "point 2"]:
        framing = self._framing
        local = (points - framing.targets[frame]) @ self._axes(frame).T / framing.radii[frame]
        depth = local[:, 2:] + _DISTANCE_IN_RADII
        # One body often reaches out of its sphere, while the sphere of several has room to spare.
        focal = (0.38 if len(self._people) == 1 else 0.44) * _DISTANCE_IN_RADII * min(self._size)
        return np.array(self._size) / 2 + focal * local[:, :2] / np.where(
            depth > 0.1, depth, np.nan
        )
