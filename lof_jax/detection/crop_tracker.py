"""Follows one person through the frames of all views."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from lof_jax.correspondence.association import (
    Figure,
    agrees,
    figure_of,
    group_figures,
    midline,
    mismatch,
    odd_one_out,
)
from lof_jax.detection.base import Crop, Detector, Sighting
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.media.video import Image
from lof_jax.runtime.threads import parallel_map
from lof_jax.tracking.selection import warn_of_return
from lof_jax.triangulation.linear import triangulate_linear

Found = dict[int, Sighting]
"""One person, by view."""

# A search of the whole image in tiles costs as much as several frames of following.
_THOROUGH_EVERY = 10
_PATIENCE_SECONDS = 1.0
# In crop radii, about a metre each: what the detector's jitter allows, and a sprinter's speed.
_JITTER, _SPEED = 0.35, 10.0
_TRUNK_AND_LIMBS = ("hip", "knee", "ankle", "shoulder", "elbow", "wrist", "ear")


def is_thorough(frame: int) -> bool:
    return frame % _THOROUGH_EVERY == 0


def look_at_everyone(detector: Detector, image: Image, thorough: bool) -> list[Sighting]:
    """Everyone in the image once, the largest first."""
    people: list[Sighting] = []
    for crop in detector.find_people(image, thorough):
        # The person detector's crop is rough; the first look gives a better one.
        sighting = (rough := detector.look(image, crop)) and detector.look(image, rough.crop)
        if sighting and all(_distance(sighting.crop, known.crop) > _JITTER for known in people):
            people.append(sighting)
    return sorted(people, key=lambda sighting: -sighting.radius)


def _distance(crop: Crop, other: Crop) -> float:
    """In radii of the larger crop."""
    radius = max(np.linalg.norm(crop[1] - crop[0]), np.linalg.norm(other[1] - other[0]))
    return float(np.linalg.norm(crop - other, axis=-1).mean() / radius)


class ViewByView:
    """With no calibration: each view follows the largest person that it first sees."""

    def __init__(self, detector: Detector, num_views: int) -> None:
        self._detector, self._frame = detector, -1
        self._last: list[Sighting | None] = [None] * num_views

    def __call__(self, images: Sequence[Image]) -> list[Sighting | None]:
        self._frame += 1
        found = list(parallel_map(self._follow, images, self._last))
        self._last = [new or old for new, old in zip(found, self._last, strict=True)]
        return found

    def resume(self, frame: int, found: Found) -> None:
        self._frame, self._last = frame, [found.get(view) for view in range(len(self._last))]

    def _follow(self, image: Image, last: Sighting | None) -> Sighting | None:
        if last and (sighting := self._detector.look(image, last.crop)):
            return sighting
        people = look_at_everyone(self._detector, image, is_thorough(self._frame))
        return min(people, key=lambda p: _distance(p.crop, last.crop) if last else 0, default=None)


class AcrossViews:
    """With a calibration: all views follow the same person, and help each other to keep them."""

    def __init__(self, detector: Detector, cameras: Cameras, fps: float) -> None:
        self._detector, self._cameras, self._fps = detector, cameras, fps
        self._frame = -1
        self._previous: Found = {}
        self._place: Float[np.ndarray, "2 3"] | None = None
        """The crop's two points in the world, when two views last agreed."""
        self._placed_at = 0
        self._bystanders: list[Float[np.ndarray, "2 3"]] = []
        names = detector.skeleton.joint_names
        self._steady = np.array([name.endswith(_TRUNK_AND_LIMBS) for name in names])

    def start(
        self, frame: int, found: Found, images: Sequence[Image] = (), others: Sequence[Found] = ()
    ) -> list[Sighting | None]:
        """Takes up a person whom two views show. With `images`, looks for them in the rest."""
        self._frame, self._place, found = frame, self._triangulate(found), dict(found)
        self._bystanders += [p for p in map(self._triangulate, others) if p is not None]
        if len(images) and self._place is not None:
            self._recover(images, found)
        return self._remember(found)

    def __call__(self, images: Sequence[Image]) -> list[Sighting | None]:
        self._frame += 1
        found = self._continue(images)
        if self._place is not None:
            self._recover(images, found)
        is_stale = self._frame - self._placed_at > _PATIENCE_SECONDS * self._fps
        if is_stale and not found and (person := self._find_again(images)):
            warn_of_return(self._placed_at, self._frame)
            return self.start(self._frame, person, images)
        return self._remember(found)

    def has(self, person: Found) -> bool:
        """Whether this is the person being followed, in the latest frame."""
        views = person.keys() & self._previous.keys()
        near = [_distance(person[v].crop, self._previous[v].crop) < _JITTER for v in views]
        return 2 * sum(near) > len(near)

    def _remember(self, found: Found) -> list[Sighting | None]:
        if len(found) >= 2 and (place := self._triangulate(found)) is not None:
            self._place, self._placed_at = place, self._frame
        self._previous = found
        return [found.get(view) for view in range(self._cameras.num_views)]

    def people(self, images: Sequence[Image], thorough: bool) -> tuple[list[Found], set[int]]:
        """The people on whom two views or more agree, and the views in which there is anyone."""
        everyone = parallel_map(lambda i: look_at_everyone(self._detector, i, thorough), images)
        seen = [(view, sighting) for view, people in enumerate(everyone) for sighting in people]
        groups = group_figures([self._figure(*pair) for pair in seen])
        return [dict(seen[index] for index in group) for group in groups], {v for v, _ in seen}

    def _continue(self, images: Sequence[Image]) -> Found:
        """Looks where each view last saw the person, and drops views that strayed to another."""
        found = {}
        sightings = parallel_map(
            lambda view: self._detector.look(images[view], self._previous[view].crop),
            self._previous,
        )
        for (view, previous), sighting in zip(self._previous.items(), sightings, strict=True):
            if sighting and _distance(sighting.crop, previous.crop) < _JITTER + _SPEED / self._fps:
                found[view] = sighting
        figures = {view: self._figure(view, sighting) for view, sighting in found.items()}
        while len(found) >= 2:
            others = {view: [f for v, f in figures.items() if v != view] for view in found}
            strays = [view for view in found if not agrees(figures[view], others[view])]
            if not strays:
                break
            if len(found) > 3:
                worst = list(figures)[odd_one_out(list(figures.values()))]
            else:
                worst = max(strays, key=lambda v: _distance(found[v].crop, self._previous[v].crop))
            del found[worst], figures[worst]
        return found

    def _recover(self, images: Sequence[Image], found: Found) -> None:
        """Adds the views that lost the person, looking first where the 3D pose puts them."""
        lost = [view for view in range(len(images)) if view not in found]
        if not lost:
            return
        place = self._triangulate(found) if len(found) >= 2 else None
        waited = 0 if place is not None else (self._frame - self._placed_at) / self._fps
        crops = self._crops(self._place if place is None else place)
        for view in lost:
            others = [self._figure(*pair) for pair in found.items()]

            def fits(sighting: Sighting, view: int = view, others: list[Figure] = others) -> bool:
                # With no other view to vouch for them, someone who stands elsewhere is not ours.
                reach = _JITTER * 2 + _SPEED * (waited if others else min(waited, 0.05))
                near = not _distance(sighting.crop, crops[view]) > reach
                return near and agrees(self._figure(view, sighting), others)

            sighting = self._detector.look(images[view], crops[view])
            if sighting and fits(sighting):
                found[view] = sighting
            elif place is None:
                everyone = look_at_everyone(self._detector, images[view], is_thorough(self._frame))
                if fitting := list(filter(fits, everyone)):
                    found[view] = min(
                        fitting,
                        key=lambda s: (
                            sum(mismatch(self._figure(view, s), f) for f in others)
                            + np.nan_to_num(_distance(s.crop, crops[view])) / 10
                        ),
                    )

    def _find_again(self, images: Sequence[Image]) -> Found | None:
        """Whoever is nearest to where the person was last, unless a bystander stood nearer."""
        people, _ = self.people(images, is_thorough(self._frame))
        candidates = []
        for person in people:
            if (place := self._triangulate(person)) is not None:
                distance = 0 if self._place is None else _distance(place, self._place)
                if all(_distance(place, other) > min(distance, 1) for other in self._bystanders):
                    candidates.append((distance, person))
        return min(candidates, key=lambda pair: pair[0])[1] if candidates else None

    def _figure(self, view: int, sighting: Sighting) -> Figure:
        usable = self._steady & (sighting.confidences > 0)
        pixels = np.where(usable[:, None], sighting.keypoints, np.nan)
        return figure_of(self._cameras, view, midline(self._detector.skeleton, pixels))

    def _triangulate(self, found: Found) -> Float[np.ndarray, "2 3"] | None:
        pixels = np.full((self._cameras.num_views, 2, 2), np.nan, np.float32)
        for view, sighting in found.items():
            pixels[view] = sighting.crop
        place = np.asarray(triangulate_linear(self._cameras, pixels, np.ones_like(pixels[..., 0])))
        return place if np.isfinite(place).all() else None

    def _crops(self, place: Float[np.ndarray, "2 3"] | None) -> Float[np.ndarray, "view 2 2"]:
        """Each view's crop around `place`, of the full radius even where the body is end-on."""
        assert place is not None
        radius = np.linalg.norm(place[1] - place[0])
        sideways = place[0] + radius * np.asarray(self._cameras.R)[:, 0]
        pixels = np.asarray(self._cameras.project(np.concatenate([place, sideways])))
        hips, up = pixels[:, 0], pixels[:, 1] - pixels[:, 0]
        views = np.arange(len(pixels))
        radii = np.linalg.norm(pixels[views, 2 + views] - hips, axis=-1, keepdims=True)
        up = up * radii / np.linalg.norm(up, axis=-1, keepdims=True).clip(1e-6)
        return np.stack([hips, hips + up], axis=1)
