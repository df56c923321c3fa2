"""One JSON file per video: COCO and AlphaPose results, and MMPose predictions."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from lof_jax.errors import InputError
from lof_jax.io.documents import blaming, parse_json
from lof_jax.io.files import opening_text, read_text
from lof_jax.io.keypoints.detections import LARGEST_FILE_BYTES, KeypointFile, floats, triples
from lof_jax.io.keypoints.openpose import lower_case_keys
from lof_jax.io.sequences import last_number


def is_results(path: Path) -> bool:
    mark = r'"(image_id|frame_id|meta_info|instance_info)"\s*:'
    return bool(re.search(mark, opening_text(path), re.IGNORECASE))


def read_results(path: Path) -> KeypointFile:
    text = read_text(path, LARGEST_FILE_BYTES)
    with blaming(path):
        document = parse_json(text, _compact)
        if isinstance(document, dict) and "instance_info" in document:
            names = _joint_names(document.get("meta_info"))
            # MMPose's demo script counts frames from 1, and its inferencer from 0.
            return _parse_mmpose(path, _records(document["instance_info"]), names, first=1)
        records = _records(document)
        if "instances" in records[0]:
            return _parse_mmpose(path, records, None, first=0)
        return _parse_coco(path, records)


def _compact(entries: dict[str, Any]) -> dict[str, Any]:
    """Packs numbers while parsing, since as Python's floats they take eight times the memory."""
    entries = lower_case_keys(entries)
    for key in entries.keys() & {"keypoints", "keypoint_scores"}:
        entries[key] = floats(entries[key] or [], key)
    return entries


def _records(value: Any, may_be_empty: bool = False) -> list[dict[str, Any]]:
    if isinstance(value, dict) and "people" in value:
        raise InputError("it is one frame of OpenPose's output. Give the folder that holds it.")
    if not isinstance(value, list) or not all(isinstance(record, dict) for record in value):
        raise InputError(
            "it is not a list of detections. Give COCO or AlphaPose results (AlphaPose's default "
            "--format), or MMPose predictions."
        )
    if not value and not may_be_empty:
        raise InputError("it holds no detection. Leave this camera out, or detect again.")
    return value


def _frame_number(record: dict[str, Any], key: str) -> int:
    value = record.get(key)
    if isinstance(value, str):
        value = last_number(value)
    if type(value) is int or (type(value) is float and value.is_integer()):
        return int(value)
    found = f"{record[key]!r:.60}" if key in record else "missing"
    raise InputError(f"a record's `{key}` is {found}. It must hold the frame's number.")


def _parse_coco(path: Path, records: list[dict[str, Any]]) -> KeypointFile:
    covered = [_frame_number(record, "image_id") for record in records]
    people = [triples(record.get("keypoints"), "keypoints") for record in records]
    frames = [frame for frame, person in zip(covered, people, strict=True) if len(person)]
    points = [person for person in people if len(person)]
    # A frame with nobody has no record, so the video began at 0, unless its frames count on
    # from some large number.
    if 0 < min(covered) <= max(covered) - min(covered):
        covered.append(0)
    return KeypointFile.from_rows(path, covered, frames, points)


def _parse_mmpose(
    path: Path, records: list[dict[str, Any]], names: list[str] | None, first: int
) -> KeypointFile:
    covered = [_frame_number(record, "frame_id") for record in records]
    if len(set(covered)) < len(covered):
        raise InputError("two records have the same `frame_id`. Give one video's predictions.")
    first = first if min(covered) >= first else 0
    covered, frames, points = [frame - first for frame in covered], [], []
    for frame, record in zip(covered, records, strict=True):
        with blaming(f"frame {frame + first}"):
            for instance in _records(record.get("instances"), may_be_empty=True):
                pixels = floats(instance.get("keypoints"), "keypoints")
                scores = floats(instance.get("keypoint_scores"), "keypoint_scores")
                if pixels.size != 2 * scores.size:
                    raise InputError(
                        f"{scores.size} `keypoint_scores` come with {pixels.size} coordinates. "
                        "Give the predictions of a 2D model."
                    )
                if scores.size:
                    frames.append(frame)
                    points.append(np.column_stack([pixels.reshape(-1, 2), scores]))
    return KeypointFile.from_rows(path, covered, frames, points, names)


def _joint_names(meta_info: Any) -> list[str] | None:
    names = meta_info.get("keypoint_id2name") if isinstance(meta_info, dict) else None
    if not isinstance(names, dict) or not names:
        return None
    return [str(names.get(str(index), "")) for index in range(len(names))]
