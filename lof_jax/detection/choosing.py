"""Finds everyone in the views, numbers them, and hands one to a follower."""

from collections.abc import Sequence

from lof_jax.detection.base import Detector, Sighting
from lof_jax.detection.crop_tracker import AcrossViews, Found, is_thorough
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.media.video import Image
from lof_jax.tracking.selection import announce, describe


class NumberedPerson:
    """Follows person `number`. People are numbered as they appear, then by views and by size.

    Until that person appears, the earlier ones are followed, so that none is counted twice.
    """

    def __init__(self, detector: Detector, cameras: Cameras, fps: float, number: int) -> None:
        self._follower = lambda: AcrossViews(detector, cameras, fps)
        self._search, self._labels, self._number = self._follower(), cameras.labels, number
        self._earlier: list[AcrossViews] = []
        self._chosen: AcrossViews | None = None
        self._roster: list[str] = []
        self._frame = -1

    def __call__(self, images: Sequence[Image]) -> list[Sighting | None]:
        if self._chosen:
            return self._chosen(images)
        self._frame += 1
        for follower in self._earlier:
            follower(images)
        people: list[Found] = []
        if is_thorough(self._frame) or not self._earlier:
            people, _ = self._search.people(images, is_thorough(self._frame))
        newcomers = [p for p in people if not any(known.has(p) for known in self._earlier)]
        found: list[Sighting | None] = [None] * len(images)
        for person in newcomers:
            pixels = {self._labels[view]: person[view].crop[0] for view in sorted(person)}
            self._roster.append(describe(f"from frame {self._frame}", pixels))
            if not self._chosen:
                follower = self._follower()
                others = [other for other in people if other is not person]
                seen = follower.start(self._frame, person, images, others)
                if len(self._earlier) == self._number:
                    self._chosen, found = follower, seen
                self._earlier.append(follower)
        if self._chosen:
            announce(self._roster, self._number)
        return found

    def resume(self, frame: int, found: Found) -> None:
        self._chosen = self._follower()
        self._chosen.start(frame, found)

    def finish(self) -> None:
        """Raises if the person never appeared."""
        if not self._chosen:
            announce(self._roster, self._number)
