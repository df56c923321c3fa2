"""Reads a model as MMDeploy exports it: an ONNX file, alone or in a folder or a zip archive."""

import dataclasses
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath

import numpy as np
from jaxtyping import Float

from lof_jax.errors import InputError
from lof_jax.io.documents import blaming, numbers, parse_json
from lof_jax.io.files import require_file
from lof_jax.io.media.video import Image

# Every export has these names, so the two beside a model of another name are not its own.
_MODEL, _PIPELINE, _DETAIL = "end2end.onnx", "pipeline.json", "detail.json"


@dataclasses.dataclass(frozen=True)
class Normalisation:
    """By default ImageNet's, on RGB, with which MMPose trains.

    rtmlib applies the same numbers to OpenCV's BGR pictures without turning them into RGB, and so
    shows the network other colours than it learned from. This follows MMPose.
    """

    mean: tuple[float, ...] = (123.675, 116.28, 103.53)
    std: tuple[float, ...] = (58.395, 57.12, 57.375)
    is_rgb: bool = True

    def __call__(self, image: Image) -> Float[np.ndarray, "row column 3"]:
        ordered = image if self.is_rgb else image[..., ::-1]
        return (ordered - np.array(self.mean, np.float32)) / np.array(self.std, np.float32)


@dataclasses.dataclass(frozen=True)
class OnnxExport:
    content: bytes
    normalisation: Normalisation
    description: str
    """Its names, and those of its config and checkpoint, which tell what it was trained on."""


def is_onnx_export(path: Path) -> bool:
    return any(path.rglob("*.onnx")) if path.is_dir() else path.suffix.lower() in (".onnx", ".zip")


def read_export(path: Path) -> OnnxExport:
    if path.is_dir():
        names = [file.relative_to(path).as_posix() for file in path.rglob("*") if file.is_file()]
        return _export(path, names, lambda name: _read(path / name))
    require_file(path)
    if path.suffix.lower() != ".zip":
        beside = [name for name in (_PIPELINE, _DETAIL) if path.with_name(name).is_file()]
        return _export(path, [path.name, *beside], lambda name: _read(path.with_name(name)))
    try:
        with zipfile.ZipFile(path) as archive:
            return _export(path, archive.namelist(), archive.read)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(
            f"{path} cannot be unpacked ({error}). Download it again, or give the .onnx file in it."
        ) from None


def _read(path: Path) -> bytes:
    require_file(path)
    return path.read_bytes()


def _export(path: Path, names: Sequence[str], read: Callable[[str], bytes]) -> OnnxExport:
    # macOS leaves a "._" twin of each file in its archives.
    files = [PurePosixPath(name) for name in names if not PurePosixPath(name).name.startswith("._")]
    models = [file for file in files if file.suffix.lower() == ".onnx"]
    if len(models) != 1:
        raise InputError(f"{path} holds {len(models)} .onnx files. Give the pose model's own file.")
    (model,) = models

    def text(name: str) -> str:
        is_own = model.name == _MODEL and model.with_name(name) in files
        return read(str(model.with_name(name))).decode("utf-8-sig", "replace") if is_own else ""

    pipeline = text(_PIPELINE)
    with blaming(f"{_PIPELINE} of {path}"):
        normalisation = _normalisation(pipeline) if pipeline else Normalisation()
    whole = path.resolve()
    title = whole.parent.name if path.name == _MODEL else whole.name
    return OnnxExport(read(str(model)), normalisation, f"{title} {model} {text(_DETAIL)}")


def _normalisation(pipeline: str) -> Normalisation:
    try:
        tasks = parse_json(pipeline)["pipeline"]["tasks"]
        steps = [step for task in tasks for step in task.get("transforms", ())]
        step = next(step for step in steps if step["type"] == "Normalize")
        mean, std = (tuple(numbers(step[key], key, 3).tolist()) for key in ("mean", "std"))
    except (LookupError, TypeError, AttributeError, StopIteration):
        raise InputError(
            "it has no Normalize step with a `mean` and a `std`. Export the model again, or give "
            "the .onnx file alone, in another folder, to use ImageNet's."
        ) from None
    if min(std) <= 0:
        raise InputError(f"`std` is {list(std)}. Give three numbers above 0.")
    return Normalisation(mean, std, bool(step.get("to_rgb", True)))
