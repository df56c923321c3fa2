"""OpenPose's folders of one JSON file per frame, which Pose2Sim also writes."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np

from lof_jax.errors import InputError
from lof_jax.io.documents import blaming, parse_json
from lof_jax.io.files import opening_text, read_text
from lof_jax.io.keypoints.detections import KeypointFile, triples
from lof_jax.io.sequences import FileSequence

logger = logging.getLogger(__name__)


def is_openpose_frame(path: Path) -> bool:
    return bool(re.search(r'"people"\s*:', opening_text(path), re.IGNORECASE))


def read_openpose(sequence: FileSequence) -> KeypointFile:
    frames, points, empty = [], [], []
    for frame, path in sequence.files.items():
        if path.is_file() and not path.stat().st_size:
            empty.append(path)
            continue
        text = read_text(path)
        with blaming(path):
            people = _people(parse_json(text, lower_case_keys))
        frames += [frame] * len(people)
        points += people
    if empty:
        logger.warning("%d files such as %s are empty. They count as gaps.", len(empty), empty[0])
    with blaming(sequence.path):
        return KeypointFile.from_rows(sequence.path, list(sequence.files), frames, points)


def lower_case_keys(entries: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in entries.items()}


def _people(document: Any) -> list[np.ndarray]:
    people = document.get("people") if isinstance(document, dict) else None
    if not isinstance(people, list) or not all(isinstance(p, dict) or not p for p in people):
        raise InputError("it has no list of `people`. Take it out of the folder, or detect again.")
    found = []
    for person in filter(None, people):
        if not {"pose_keypoints_2d", "pose_keypoints"} & person.keys():
            raise InputError("a person has no `pose_keypoints_2d`. Detect again, with the body.")
        if listed := person.get("pose_keypoints_2d") or person.get("pose_keypoints"):
            found.append(points := triples(listed, "pose_keypoints_2d"))
            # Some converters give the 0, 0 of a missing joint a confidence.
            points[~points[:, :2].any(axis=-1)] = np.nan
    return found
