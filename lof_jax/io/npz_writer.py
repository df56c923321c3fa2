"""Writes arrays as an `.npz`. Frames that a take skips cost no memory, and little time."""

import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from lof_jax.io.files import atomic_write
from lof_jax.take import FrameNumbers

_BLOCK_BYTES = 2**20
# The arrays whose first axis is the frame, with what they hold in one that shows nobody.
_MISSING = dict.fromkeys(("confidences", "limb_confidences", "views"), 0) | dict.fromkeys(
    (
        *("keypoints", "limb_directions", "limb_points", "positions", "sigma"),
        *("reprojection_errors", "camera_times", "coordinates", "coordinate_sigma"),
    ),
    np.nan,
)


def write_arrays(
    path: Path, arrays: Mapping[str, Any], frame_numbers: FrameNumbers | None = None
) -> None:
    """Those that are not None. The file has the frames that `frame_numbers` skip, too."""
    # Measured numbers hardly pack, so a higher level would only take longer.
    with (
        atomic_write(path) as draft,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file,
    ):
        for key, array in arrays.items():
            if array is not None:
                with file.open(f"{key}.npy", "w", force_zip64=True) as member:
                    if frame_numbers is None or key not in _MISSING:
                        np.save(member, np.asarray(array), allow_pickle=False)
                    else:
                        _write_all_frames(member, np.asarray(array), frame_numbers, _MISSING[key])


def _write_all_frames(
    file: IO[bytes], values: np.ndarray, numbers: FrameNumbers, missing: float
) -> None:
    """Block by block, since the whole may not fit in memory."""
    # zipfile has no public way to set this. Were it to ignore it, the file would only take longer.
    file._compressor = _RepeatingCompressor()  # pyright: ignore[reportAttributeAccessIssue]
    frames, step = int(numbers[-1]) + 1, _BLOCK_BYTES // max(values[0].nbytes, 1) + 1
    header = {"descr": values.dtype.str, "shape": (frames, *values.shape[1:])}
    np.lib.format.write_array_header_1_0(file, header | {"fortran_order": False})
    empty = np.full((min(step, frames), *values.shape[1:]), missing, values.dtype)
    empty_bytes = empty.tobytes()
    for start in range(0, frames, step):
        first, stop = np.searchsorted(numbers, [start, start + step])
        if first == stop:
            file.write(empty_bytes)
        else:
            block = empty[: frames - start].copy()
            block[numbers[first:stop] - start] = values[first:stop]
            file.write(block.tobytes())


class _RepeatingCompressor:
    """Packs each block on its own, so that one which repeats is packed only once."""

    def __init__(self) -> None:
        self._deflate, self._last, self._packed = zlib.compressobj(wbits=-zlib.MAX_WBITS), b"", b""

    def compress(self, block: bytes) -> bytes:
        if block != self._last:
            self._last = block
            self._packed = self._deflate.compress(block) + self._deflate.flush(zlib.Z_FULL_FLUSH)
        return self._packed

    def flush(self) -> bytes:
        return self._deflate.flush()
