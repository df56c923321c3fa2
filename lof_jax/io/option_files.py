"""The files that are read for an option's value, which no output may replace."""

import os
from pathlib import Path

from lof_jax.io.calibration import CALIBRATION_SUFFIXES
from lof_jax.io.calibration.opencap import opencap_files
from lof_jax.io.files import is_folder, real_path, visible_children
from lof_jax.io.takes import RECORD_NAME

_DESCRIPTIONS = ("pipeline.json", "detail.json")


def files_of_options(
    calibration: object = None,
    intrinsics: object = None,
    skeleton: object = None,
    model: object = None,
    bone_lengths: object = None,
) -> list[Path]:
    """Each is a path, a built-in's name, an object or None. Some of the files may not exist."""
    return [
        *_calibration_files(calibration, intrinsics),
        *_model_files(model),
        *named_files(skeleton, bone_lengths),
    ]


def named_files(*values: object) -> list[Path]:
    """Those of the values that may be paths."""
    return [Path(value) for value in values if isinstance(value, str | os.PathLike)]


def _calibration_files(*values: object) -> list[Path]:
    """For a calibration or lenses: the file or what its folder holds, and what completes it."""
    files = []
    for path in named_files(*values):
        own = [path]
        if is_folder(path):
            own = [f for f in visible_children(path) if f.suffix.lower() in CALIBRATION_SUFFIXES]
            own = [file for file in own if file.name != RECORD_NAME] + opencap_files(path)
        files += own + [companion for file in own for companion in _companions(file)]
    return files


def _model_files(value: object) -> list[Path]:
    """An ONNX export is a folder, or a file with its description beside it."""
    files = []
    for path in named_files(value):
        if is_folder(path):
            files += [file for name in ("*.onnx", *_DESCRIPTIONS) for file in path.rglob(name)]
        else:
            beside = _DESCRIPTIONS if path.suffix.lower() == ".onnx" else ()
            files += [path, *map(path.with_name, beside)]
    return files


def _companions(calibration: Path) -> list[Path]:
    """The crops of an Anipose project, or the other half of one of OpenCV's pairs of files."""
    if calibration.name == "calibration.toml":
        return [folder / "config.toml" for folder in real_path(calibration).parents[1:4]]
    if calibration.suffix.lower() == ".toml" or not _is_half(calibration):
        return []
    return list(filter(_is_half, calibration.parent.glob(f"*{calibration.suffix}")))


def _is_half(path: Path) -> bool:
    return "intri" in path.name.lower() or "extri" in path.name.lower()
