"""Reads a calibration, whose format is recognised by its content."""

import re
from pathlib import Path
from typing import Any

from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.calibration.anipose import parse_anipose, with_project_offsets
from lof_jax.io.calibration.caliscope import caliscope_tables, parse_caliscope
from lof_jax.io.calibration.opencv import Storage, parse_storage, xml_entries
from lof_jax.io.calibration.panoptic import parse_panoptic
from lof_jax.io.calibration.qualisys import parse_qualisys
from lof_jax.io.calibration.rig import Rig
from lof_jax.io.documents import blaming, parse_json, parse_toml, parse_xml, parse_yaml
from lof_jax.io.files import PathLike, read_text, visible_children
from lof_jax.io.units import Unit, as_unit

_FORMATS = (
    "the TOML of Anipose, Pose2Sim, FreeMoCap or Caliscope, a Qualisys .qca.txt, the YAML or XML "
    "of OpenCV or EasyMocap, or Panoptic's JSON"
)
_SUFFIXES = (".toml", ".txt", ".qca", ".xml", ".yml", ".yaml", ".json")


def read_calibration(path: PathLike, units: Unit | None = None) -> Cameras:
    """The cameras of a calibration, in metres.

    Args:
        path: A file of Anipose, Pose2Sim, FreeMoCap, Caliscope, Qualisys, OpenCV, EasyMocap or
            Panoptic, or a folder that holds one.
        units: The file's unit of length: "m", "cm" or "mm". Where neither it nor the format tells,
            lengths are kept as written; `reconstruct`, given the path, then takes the unit from the
            body's size.
    """
    rig = read_rig(Path(path))
    unit = as_unit(units or rig.units or rig.customary_units or "m", "`units`")
    with blaming(Path(path)):
        return rig.cameras(unit)


def read_rig(path: Path) -> Rig:
    if path.is_dir():
        path = _calibration_in(path)
    content = _read(path)
    if isinstance(content, Rig):
        rig = with_project_offsets(content, path)
    else:
        rig = _complete_storage(path, content)
    if not rig.entries:
        raise InputError(f"{path}: no calibrated video camera was found in it. Give {_FORMATS}.")
    return rig


def _read(path: Path) -> Rig | dict[str, Any]:
    """The rig, or the entries of a FileStorage, which may be half of one."""
    text = read_text(path)
    with blaming(path):
        if text.lstrip().startswith("<"):
            root = parse_xml(text)
            return xml_entries(root) if root.tag == "opencv_storage" else parse_qualisys(root)
        if text.lstrip().startswith("{"):
            document = parse_json(text)
            cameras = document.get("cameras")
            return parse_panoptic(cameras) if isinstance(cameras, list) else document
        if re.match(r"(\s*+#.*+)*+\s*+(%YAML|---|\w+:)", text):
            document = parse_yaml(text)
            return document if isinstance(document, dict) else {}
        document = parse_toml(text)
        tables = caliscope_tables(document)
        return parse_caliscope(tables) if tables else parse_anipose(document)


def _complete_storage(path: Path, entries: dict[str, Any]) -> Rig:
    storage, source = Storage(entries), str(path)
    if not (storage.has_lenses or storage.has_poses):
        return Rig([])
    if not (storage.has_lenses and storage.has_poses):
        other = _other_half(path)
        if other is None or isinstance(more := _read(other), Rig):
            raise InputError(
                f"{path} holds the {'lenses' if storage.has_lenses else 'poses'} only. Keep both "
                "halves in one folder, as intrinsics and extrinsics, or as intri and extri."
            )
        halves = (more, entries) if storage.has_lenses else (entries, more)
        storage, source = Storage(*halves), f"{path} with {other.name}"
    with blaming(source):
        return parse_storage(storage)


def _other_half(path: Path) -> Path | None:
    name = path.name.lower()
    name = name.replace("intri", "extri") if "intri" in name else name.replace("extri", "intri")
    others = (other for other in visible_children(path.parent) if other.name != path.name)
    return next((other for other in others if other.name.lower() == name), None)


def _calibration_in(folder: Path) -> Path:
    found, faults = [], []
    for path in visible_children(folder):
        if path.is_file() and path.suffix.lower() in _SUFFIXES:
            try:
                content = _read(path)
            except InputError as error:
                faults.append(str(error))
                continue
            if content.entries if isinstance(content, Rig) else Storage(content).has_poses:
                found.append(path)
    if len(found) > 1:
        names = ", ".join(path.name for path in found)
        raise InputError(f"The folder {folder} holds several calibrations: {names}. Name one.")
    if not found:
        raise InputError(
            " ".join([f"The folder {folder} holds no calibration. Give {_FORMATS}.", *faults[:3]])
        )
    return found[0]
