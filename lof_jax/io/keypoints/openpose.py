"""OpenPose's folders of one JSON file per frame, which Pose2Sim also writes."""

import logging
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from lof_jax.errors import InputError
from lof_jax.io.documents import blaming, parse_json
from lof_jax.io.files import opening_text, read_text
from lof_jax.io.keypoints.detections import KeypointFile, stack_people, triples
from lof_jax.io.sequences import FileSequence

logger = logging.getLogger(__name__)

_USUAL_BYTES = 2**20


def is_openpose_frame(path: Path) -> bool:
    return bool(re.search(r'"people"\s*:', opening_text(path), re.IGNORECASE))


def read_openpose(sequence: FileSequence) -> KeypointFile:
    frames, points, empty = [], [], []
    for frame, path in sequence.files.items():
        if (text := _text(path)) is None:
            empty.append(path)
            continue
        with blaming(path):
            people = _people(parse_json(text))
        frames += [frame] * len(people)
        points += people
    if empty:
        logger.warning("%d files such as %s are empty. They count as gaps.", len(empty), empty[0])
    with blaming(sequence.path):
        stacked = stack_people(points)
        # Some converters give the 0, 0 of a missing joint a confidence.
        stacked[~stacked[..., :2].any(axis=-1)] = np.nan
        return KeypointFile.from_rows(sequence.path, list(sequence.files), frames, stacked)


def _text(path: Path) -> str | None:
    """None if the file is empty. There are thousands, so the usual one is opened only once."""
    try:
        with path.open("rb", buffering=0) as file:
            is_usual = (size := os.fstat(file.fileno()).st_size) < _USUAL_BYTES
            data = file.read(size) if is_usual else b""
    except OSError:
        return read_text(path)
    if not size:
        return None
    is_plain = len(data) == size and data.isascii() and b"\0" not in data
    return data.decode() if is_plain else read_text(path)


def lower_case_keys(entries: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in entries.items()}


def _people(document: Any) -> list[np.ndarray]:
    people = lower_case_keys(document).get("people") if isinstance(document, dict) else None
    if not isinstance(people, list) or not all(isinstance(p, dict) or not p for p in people):
        raise InputError("it has no list of `people`. Take it out of the folder, or detect again.")
    found = []
    for person in map(lower_case_keys, filter(None, people)):
        if not {"pose_keypoints_2d", "pose_keypoints"} & person.keys():
            raise InputError("a person has no `pose_keypoints_2d`. Detect again, with the body.")
        if listed := person.get("pose_keypoints_2d") or person.get("pose_keypoints"):
            found.append(triples(listed, "pose_keypoints_2d"))
    return found
