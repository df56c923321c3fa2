"""Lenses that nobody has measured: a focal length and one radial term each, under a prior.

The principal point is the picture's middle, and lengths are in longer sides of the picture. A point
at radius r in the picture would be at r / (1 + distortion r²) in a pinhole's. This division model
(Fitzgibbon 2001) fits phones and action cameras alike with its one term.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from lof_jax.geometry.cameras import Cameras

# The means and standard deviations of the focal length's logarithm and of the distortion.
_PHONE = (np.log(0.78), 0.0), (0.3, 0.15)
_ACTION_CAMERA = (np.log(0.48), -0.9), (0.2, 0.45)
_ANY_LENS, _WIDE_DISTORTION = (0.0, 0.8), 0.5
# A stronger distortion would put the picture's corners beyond a right angle from the axis.
_MOST_SHRINKING = 0.9
# Pixels by which OpenCV's standard model may miss the lens before its fisheye model is taken.
_STANDARD_FITS = 1.0

Points = Float[np.ndarray, "frame view joint 2"]


@dataclasses.dataclass(frozen=True, eq=False)
class LensEstimate:
    image_sizes: Int[np.ndarray, "view 2"]
    names: tuple[str, ...]
    values: Float[np.ndarray, "view 2"]
    """The logarithm of the focal length, and the distortion."""
    means: Float[np.ndarray, "view 2"]
    spreads: Float[np.ndarray, "view 2"]
    """Of the prior on `values`."""

    @classmethod
    def of_phones(
        cls, image_sizes: Int[np.ndarray, "view 2"], names: Sequence[str]
    ) -> "LensEstimate":
        """Webcams are much the same."""
        means, spreads = (np.tile(row, (len(names), 1)) for row in _PHONE)
        return cls(np.asarray(image_sizes, int), tuple(names), means, means, spreads)

    def expecting_wide(self, views: Bool[np.ndarray, " view"]) -> "LensEstimate":
        """With an action camera's prior for these views."""
        means, spreads = (
            np.where(views[:, None], wide, own)
            for wide, own in zip(_ACTION_CAMERA, (self.means, self.spreads), strict=True)
        )
        return dataclasses.replace(self, means=means, spreads=spreads)

    def let_go(self) -> "LensEstimate":
        """With a prior that allows for any lens."""
        return dataclasses.replace(self, spreads=np.maximum(self.spreads, _ANY_LENS))

    def look_wide(self, deviations: Float[np.ndarray, "view 2"]) -> Bool[np.ndarray, " view"]:
        """Whether the distortion is beyond a phone's, and beyond doubt."""
        return self.values[:, 1] < -np.maximum(_WIDE_DISTORTION, 3 * deviations[:, 1])

    def expecting_focal_length(self, view: int, pixels: float, spread: float) -> "LensEstimate":
        means, spreads = self.means.copy(), self.spreads.copy()
        means[view, 0], spreads[view, 0] = np.log(pixels / self._sides[view]), spread
        return dataclasses.replace(self, means=means, spreads=spreads)

    def at(self, values: Float[np.ndarray, "view 2"]) -> "LensEstimate":
        least = -_MOST_SHRINKING / self._corners**2
        distortion = values[:, 1].clip(least, -least)
        return dataclasses.replace(self, values=np.stack([values[:, 0], distortion], axis=-1))

    def select(self, views: Sequence[int]) -> "LensEstimate":
        views = list(views)
        arrays = (array[views] for array in (self.values, self.means, self.spreads))
        return LensEstimate(self.image_sizes[views], tuple(self.names[v] for v in views), *arrays)

    @property
    def labels(self) -> tuple[str, ...]:
        return self.names

    @property
    def focal_lengths(self) -> Float[np.ndarray, " view"]:
        return np.exp(self.values[:, 0])

    @property
    def is_wide(self) -> Bool[np.ndarray, " view"]:
        """Whether the prior is an action camera's."""
        return self.means[:, 1] == _ACTION_CAMERA[0][1]

    def in_picture(self, pixels: Points) -> Points:
        return (pixels - (self.image_sizes[:, None] - 1) / 2) / self._sides[:, None, None]

    def undistort(self, in_picture: Points) -> Points:
        """To the plane at depth 1."""
        squared = np.sum(in_picture**2, axis=-1, keepdims=True)
        shrinking = 1 + self.values[:, 1, None, None] * squared
        return in_picture / shrinking.clip(1 - _MOST_SHRINKING) / self.focal_lengths[:, None, None]

    def distort(self, at_depth_one: Points) -> Points:
        points = at_depth_one * self.focal_lengths[:, None, None]
        squared = np.sum(points**2, axis=-1, keepdims=True)
        return 2 * points / (1 + np.sqrt((1 - 4 * self.values[:, 1, None, None] * squared).clip(0)))

    def to_cameras(self) -> Cameras:
        """At the origin, with the nearest terms of OpenCV's."""
        views, pixels = len(self.names), self.focal_lengths * self._sides
        K = np.tile(np.eye(3), (views, 1, 1))
        K[:, 0, 0], K[:, 1, 1], K[:, :2, 2] = pixels, pixels, (self.image_sizes - 1) / 2
        in_picture = np.linspace(0.02, 1, 50)[:, None] * self._corners
        ideal = self.undistort(in_picture[..., None, None] * np.array([1, 0]))[..., 0, 0]
        bent, terms = in_picture / self.focal_lengths, np.zeros((views, 5))
        fisheye = np.zeros(views, bool)
        for view in range(views):
            terms[view, [0, 1, 4]], error = _odd_polynomial(ideal[:, view], bent[:, view], 3)
            if error * pixels[view] > _STANDARD_FITS and self.values[view, 1] < 0:
                of_angles = _odd_polynomial(np.arctan(ideal[:, view]), bent[:, view], 4)[0]
                terms[view], fisheye[view] = [*of_angles, 0], True
        return Cameras.from_arrays(
            *(K, np.eye(3), np.zeros(3), terms),
            fisheye=fisheye if fisheye.any() else None,
            image_size=self.image_sizes,
            names=self.names,
        )

    @property
    def _sides(self) -> Int[np.ndarray, " view"]:
        return self.image_sizes.max(axis=-1)

    @property
    def _corners(self) -> Float[np.ndarray, " view"]:
        """Their radii."""
        return np.linalg.norm(self.image_sizes, axis=-1) / self._sides / 2


def as_cameras(lenses: Cameras | LensEstimate) -> Cameras:
    return lenses if isinstance(lenses, Cameras) else lenses.to_cameras()


def _odd_polynomial(
    x: Float[np.ndarray, " point"], y: Float[np.ndarray, " point"], terms: int
) -> tuple[Float[np.ndarray, " term"], float]:
    """The k of y = x + k₁x³ + k₂x⁵ + ..., and the largest error."""
    powers = x[:, None] ** (3 + 2 * np.arange(terms))
    found = np.linalg.lstsq(powers, y - x)[0]
    return found, float(np.abs(x + powers @ found - y).max())
