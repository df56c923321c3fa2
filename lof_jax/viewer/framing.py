"""Where a 3D view looks, to keep one person or everyone in the picture."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage


@dataclasses.dataclass(frozen=True, eq=False)
class Setting:
    """What a 3D view needs to frame a motion whose +Y is up."""

    floor: float
    radius: float
    """Of a sphere that holds the body in most frames."""
    targets: Float[np.ndarray, "frame 3"]
    """The middle of the body, smoothed, and without gaps."""
    present: Bool[np.ndarray, " frame"]

    @classmethod
    def of(cls, positions: Float[np.ndarray, "frame joint 3"], fps: float) -> "Setting":
        is_present = np.asarray(np.isfinite(positions).all(axis=-1).any(axis=-1))
        present = np.flatnonzero(is_present)
        poses = positions[present] if len(present) else np.zeros((1, 1, 3))
        low, high = np.nanmin(poses, axis=1), np.nanmax(poses, axis=1)
        radius = float(np.quantile(np.linalg.norm(high - low, axis=-1), 0.75)) / 2 or 1.0
        frames, known = np.arange(len(positions)), present if len(present) else [0]
        middles = np.stack([np.interp(frames, known, axis) for axis in (low + high).T / 2], axis=-1)
        # Mirrored through each end, so that a runner does not leave the picture there.
        reach = _frames_in_a_second(fps)
        middles = np.pad(middles, [(reach, reach), (0, 0)], "reflect", reflect_type="odd")
        targets = ndimage.gaussian_filter1d(middles, reach / 4, axis=0)[reach:-reach]
        return cls(float(np.quantile(low[:, 1], 0.1)), radius, targets, is_present)

    @property
    def grid_spacing(self) -> float:
        spacing = float(10 ** np.ceil(np.log10(self.radius / 1.5)) / 2)
        return spacing / 5 if spacing > self.radius else spacing


@dataclasses.dataclass(frozen=True, eq=False)
class Framing:
    """A sphere that holds all who are present. It makes room before one comes, and never jumps."""

    floor: float
    grid_spacing: float
    targets: Float[np.ndarray, "frame 3"]
    radii: Float[np.ndarray, " frame"]

    @classmethod
    def around(cls, people: Sequence[Setting], fps: float) -> "Framing":
        # Someone who is never there has no place and no size.
        people = [person for person in people if person.present.any()] or people[:1]
        floor = min(person.floor for person in people)
        largest = max(people, key=lambda person: person.radius)
        if len(people) == 1:
            radii = np.full(len(largest.targets), largest.radius)
            return cls(floor, largest.grid_spacing, largest.targets, radii)

        reach = _frames_in_a_second(fps)
        present = np.stack([person.present for person in people])
        near = ndimage.maximum_filter1d(present, 2 * reach + 1)
        known = np.flatnonzero(near.any(axis=0))

        def smoothed(values: Float[np.ndarray, " known"]) -> Float[np.ndarray, " frame"]:
            whole = np.interp(np.arange(present.shape[1]), known, values)
            return ndimage.gaussian_filter1d(whole, reach / 3, mode="nearest", radius=reach)

        places = np.where(near[..., None], [person.targets for person in people], np.nan)[:, known]
        sizes = np.array([person.radius for person in people])[:, None]
        low = np.nanmin(places - sizes[..., None], axis=0)
        high = np.nanmax(places + sizes[..., None], axis=0)
        targets = np.stack([smoothed(axis) for axis in (low + high).T / 2], axis=-1)
        needed = np.nanmax(np.linalg.norm(places - targets[known], axis=-1) + sizes, axis=0)
        # Smoothing alone would cut the peaks, and a person with them.
        radii = smoothed(ndimage.maximum_filter1d(needed, 2 * reach + 1))
        return cls(floor, largest.grid_spacing, targets, radii)


def _frames_in_a_second(fps: float) -> int:
    return int(min(fps, 1000)) + 1
