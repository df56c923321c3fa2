"""Videos with the model that reads them, which always sees upright pictures."""

import dataclasses
from collections.abc import Sequence

from lof_jax.detection import survey
from lof_jax.detection.registry import PoseModel
from lof_jax.detection.rotation import turn_cameras, turn_detections, turn_observations
from lof_jax.detection.videos import detect_in_videos
from lof_jax.detections import Detections
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.media.video import Timeline
from lof_jax.take import Observations


@dataclasses.dataclass(frozen=True, eq=False)
class Footage:
    """The arguments and results of its methods are those of the pictures as they are stored."""

    timeline: Timeline
    model: PoseModel
    quarter_turns: Sequence[int]
    """For each view, the clockwise turns that make its pictures upright."""

    def require_meeting_rays(self, cameras: Cameras) -> None:
        survey.require_meeting_rays(self._upright, self._turned(cameras), self.model.detector)

    def detect_everyone(self, cameras: Cameras | None) -> Detections:
        cameras = cameras and self._turned(cameras)
        found = detect_in_videos(self._upright, cameras, self.model.detector)
        return turn_detections(found, self._back)

    def read_again(self, cameras: Cameras | None, person: Observations) -> Observations:
        """By the model's second pass, if it has one."""
        if self.model.network is None:
            return person
        from lof_jax.detection.multiview_pass import read_with_network

        cameras, person = (
            cameras and self._turned(cameras),
            turn_observations(person, self.quarter_turns),
        )
        found = read_with_network(self._upright, cameras, self.model.network, person)
        return turn_observations(found, self._back)

    @property
    def _upright(self) -> Timeline:
        pairs = zip(self.timeline.videos, self.quarter_turns, strict=True)
        videos = [video.turned(turns) for video, turns in pairs]
        return dataclasses.replace(self.timeline, videos=videos)

    @property
    def _back(self) -> list[int]:
        return [-turns for turns in self.quarter_turns]

    def _turned(self, cameras: Cameras) -> Cameras:
        return turn_cameras(cameras, self.quarter_turns) if any(self.quarter_turns) else cameras
