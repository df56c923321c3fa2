"""Writes a reconstruction in the formats that its file names ask for."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from lof_jax.errors import InputError
from lof_jax.io.files import require_writable
from lof_jax.io.npz import write_motion
from lof_jax.io.trc import write_trc
from lof_jax.motion.upright import axis_name, estimate_up
from lof_jax.pipeline import Reconstruction
from lof_jax.viewer.preview import write_preview

logger = logging.getLogger(__name__)

Up = Float[np.ndarray, "3"]

_WRITERS: dict[str, Callable[[Path, Reconstruction, Up], None]] = {
    ".npz": lambda path, result, _: write_motion(path, result.estimate.motion),
    ".trc": lambda path, result, up: write_trc(path, result.estimate.motion, up),
    ".mp4": lambda path, result, up: write_preview(
        path,
        result.estimate.motion,
        result.cameras,
        result.estimate.observations,
        up,
        result.videos,
    ),
}


def check_outputs(
    outputs: Sequence[Path], inputs: Sequence[Path], suffixes: Sequence[str] = tuple(_WRITERS)
) -> None:
    """Raises unless every output can be written, and without harm to an input."""
    formats = ", ".join(suffixes)
    if not outputs:
        raise InputError(f"There is no output. Give -o with a file name that ends in {formats}.")
    for output in outputs:
        if output.suffix.lower() not in suffixes:
            raise InputError(f"The output {output} has no known format. End it in {formats}.")
        require_writable(output)
        if output.exists() and any(path.exists() and path.samefile(output) for path in inputs):
            raise InputError(f"The output {output} is also an input. Give it another name.")


def write_outputs(outputs: Sequence[Path], result: Reconstruction, up: Up | None = None) -> None:
    if up is None:
        up = estimate_up(result.estimate.motion, result.cameras)
        if any(output.suffix.lower() == ".trc" for output in outputs):
            logger.info("Taking %s as up. If that is wrong, give --up.", axis_name(up))
    # The preview is slow and goes last, so that interrupting it loses no result.
    for output in sorted(outputs, key=lambda path: list(_WRITERS).index(path.suffix.lower())):
        _WRITERS[output.suffix.lower()](output, result, up)
