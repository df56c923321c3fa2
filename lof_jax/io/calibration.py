"""Reads a calibration, whose format is recognised by its content."""

from pathlib import Path

from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.anipose import parse_anipose
from lof_jax.io.documents import blaming, parse_toml, parse_xml
from lof_jax.io.files import PathLike, read_text
from lof_jax.io.qualisys import parse_qualisys
from lof_jax.io.rig import Rig
from lof_jax.io.units import Unit, as_unit

_FORMATS = "Anipose, Pose2Sim or FreeMoCap TOML, or Qualisys .qca.txt"


def read_calibration(path: PathLike, units: Unit | None = None) -> Cameras:
    """The cameras in a calibration file, in metres.

    `units` is the file's unit of length. Where neither it nor the format tells, lengths are kept
    as written; `reconstruct`, given the path, then takes the unit from the body's size.
    """
    rig = read_rig(Path(path))
    unit = as_unit(units or rig.units or rig.customary_units or "m", "`units`")
    with blaming(Path(path)):
        return rig.cameras(unit)


def read_rig(path: Path) -> Rig:
    text = read_text(path)
    with blaming(path):
        rig = _parse(text)
        if not rig.entries:
            raise InputError(f"no calibrated video camera was found in it. Give {_FORMATS}.")
        return rig


def _parse(text: str) -> Rig:
    if text.lstrip().startswith("<"):
        return parse_qualisys(parse_xml(text))
    if text.lstrip().startswith(("{", "%YAML")):
        return Rig([])
    return parse_anipose(parse_toml(text))
