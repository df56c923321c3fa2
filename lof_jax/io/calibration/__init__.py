"""Reads a calibration, whose format is recognised by its content."""

import re
from pathlib import Path
from typing import Any

from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.calibration.anipose import parse_anipose, parse_lenses, with_project_offsets
from lof_jax.io.calibration.caliscope import caliscope_tables, parse_caliscope
from lof_jax.io.calibration.opencap import opencap_files, read_opencap
from lof_jax.io.calibration.opencv import Storage, parse_storage, xml_entries
from lof_jax.io.calibration.panoptic import parse_panoptic
from lof_jax.io.calibration.qualisys import parse_qualisys
from lof_jax.io.calibration.rig import LENSES_ONLY, Rig
from lof_jax.io.documents import blaming, parse_json, parse_toml, parse_xml, parse_yaml
from lof_jax.io.files import PathLike, read_text, visible_children
from lof_jax.io.units import Unit, as_unit

_FORMATS = (
    "the TOML of Anipose, Pose2Sim, FreeMoCap or Caliscope, a Qualisys .qca.txt, the YAML or XML "
    "of OpenCV or EasyMocap, Panoptic's JSON, or an OpenCap session's folder"
)
CALIBRATION_SUFFIXES = (".toml", ".txt", ".qca", ".xml", ".yml", ".yaml", ".json")
_BOTH_HALVES = "both halves in one folder, as intrinsics and extrinsics, or as intri and extri"


def read_calibration(path: PathLike, units: Unit | None = None) -> Cameras:
    """The cameras of a calibration, in metres.

    Args:
        path: A file of Anipose, Pose2Sim, FreeMoCap, Caliscope, Qualisys, OpenCV, EasyMocap or
            Panoptic, or a folder that holds one; or OpenCap's session, cameras' folders or file.
        units: The file's unit of length: "m", "cm" or "mm". Where neither it nor the format tells,
            lengths are kept as written; `reconstruct`, given the path, then takes the unit from the
            body's size.
    """
    rig = read_rig(Path(path))
    unit = as_unit(units or rig.units or rig.customary_units or "m", "`units`")
    with blaming(Path(path)):
        return rig.cameras(unit)


def read_rig(path: Path, with_poses: bool = True) -> Rig:
    """Without `with_poses` the file need have none, and those of the result mean nothing."""
    if path.is_dir() and (found := _calibration_in(path, with_poses)):
        path = found
    if files := opencap_files(path):
        return read_opencap(files, with_poses)
    content = _read(path, with_poses)
    if isinstance(content, Rig):
        rig = with_project_offsets(content, path)
    else:
        rig = _complete_storage(path, content, with_poses)
    if not rig.entries:
        raise InputError(f"{path}: no calibrated video camera was found in it. Give {_FORMATS}.")
    return rig


def _read(path: Path, with_poses: bool) -> Rig | dict[str, Any]:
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
        if opening := re.match(r"((?:\s*+#.*+)*+)\s*+(%YAML|---|\w+:)", text):
            # OpenCV's directive is not YAML's, and is only passed over if no comment precedes it.
            document = parse_yaml("\n" * opening[1].count("\n") + text[opening.end(1) :])
            return document if isinstance(document, dict) else {}
        document = parse_toml(text)
        tables = caliscope_tables(document)
        if not with_poses:
            return parse_lenses(tables or document, document.get("metadata"))
        return parse_caliscope(tables) if tables else parse_anipose(document)


def _complete_storage(path: Path, entries: dict[str, Any], with_poses: bool) -> Rig:
    storage, source = Storage(entries), str(path)
    if not (storage.has_lenses or storage.has_poses):
        return Rig([])
    if not (storage.has_lenses and storage.has_poses):
        other = _other_half(path)
        if other is not None and not isinstance(more := _read(other, with_poses), Rig):
            halves = (more, entries) if storage.has_lenses else (entries, more)
            storage, source = Storage(*halves), f"{path} with {other.name}"
        elif not storage.has_lenses:
            raise InputError(f"{path} holds the poses only. Keep {_BOTH_HALVES}.")
        elif with_poses:
            raise InputError(f"{path}: {LENSES_ONLY} If it has poses too, keep {_BOTH_HALVES}.")
    with blaming(source):
        return parse_storage(storage, path.stem, with_poses)


def _other_half(path: Path) -> Path | None:
    name = path.name.lower()
    name = name.replace("intri", "extri") if "intri" in name else name.replace("extri", "intri")
    others = (other for other in visible_children(path.parent) if other.name != path.name)
    return next((other for other in others if other.name.lower() == name), None)


def _calibration_in(folder: Path, with_poses: bool) -> Path | None:
    """None for a folder whose cameras are OpenCap's, in several files."""
    found, faults = [], []
    for path in visible_children(folder):
        if path.is_file() and path.suffix.lower() in CALIBRATION_SUFFIXES:
            try:
                content = _read(path, with_poses)
            except InputError as error:
                faults.append(str(error))
                continue
            if isinstance(content, Rig):
                found += [path] if content.entries else []
            elif Storage(content).has_poses if with_poses else Storage(content).has_lenses:
                found.append(path)
            elif Storage(content).has_lenses:
                faults.append(f"{path}: {LENSES_ONLY}")
    if len(found) > 1:
        names = ", ".join(path.name for path in found)
        raise InputError(f"The folder {folder} holds several calibrations: {names}. Name one.")
    if not found and not opencap_files(folder):
        raise InputError(
            " ".join([f"The folder {folder} holds no calibration. Give {_FORMATS}.", *faults[:3]])
        )
    return next(iter(found), None)
