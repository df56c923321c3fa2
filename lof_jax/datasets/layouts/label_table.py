"""The table of labels that Human3.6M's and MHAD's preprocessing both write."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lof_jax.io.units import METRES_PER_UNIT


def trials(
    table: np.ndarray, keys: Sequence[str], views: int
) -> Iterator[tuple[list[int], dict[str, Any]]]:
    """For each value of the columns `keys`, a `Recording`'s frames, joints and boxes."""
    indices = np.stack([table[key] for key in keys], axis=-1)
    for index in np.unique(indices, axis=0):
        rows = table[(indices == index).all(axis=-1)]
        rows = rows[np.argsort(rows["frame_idx"], kind="stable")]
        boxes = rows["bbox_by_camera_tlbr"].reshape(len(rows), views, 4)[..., [1, 0, 3, 2]]
        yield (
            index.tolist(),
            {
                "frames": rows["frame_idx"].astype(int),
                "joints": rows["keypoints"].reshape(len(rows), 17, 3) * METRES_PER_UNIT["mm"],
                # These boxes count pixels' edges, and a pixel's centre is half a pixel inside.
                "boxes": np.where(boxes.any(axis=-1, keepdims=True), boxes - 0.5, np.nan),
            },
        )
