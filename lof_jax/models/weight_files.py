"""Reads a weights file without Flax, which is slow to import."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

SHIPPED = Path(__file__).parent / "shipped"


def read_weights(path: Path, key: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header that is stored under `key`, and the arrays."""
    return read_header(path, key), safetensors.numpy.load_file(path)


def read_header(path: Path, key: str) -> dict[str, Any]:
    with safetensors.safe_open(path, "numpy") as file:
        return json.loads((file.metadata() or {})[key])
