"""Caliscope's `camera_array.toml`, and the `config.toml` of its older projects."""

import dataclasses
import re
from typing import Any

from lof_jax.errors import InputError
from lof_jax.io.calibration.anipose import parse_camera_table
from lof_jax.io.calibration.rig import Rig
from lof_jax.io.documents import blaming, flag, numbers
from lof_jax.io.names import natural_order


def caliscope_tables(document: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Each camera's table, by the name that Caliscope exports. Empty for another program's file."""
    nested = document.get("cameras")
    if isinstance(nested, dict):
        tables = {f"cam_{key}": table for key, table in nested.items()}
    else:
        tables = {key: table for key, table in document.items() if re.fullmatch(r"cam_\d+", key)}
    return {
        name: tables[name]
        for name in sorted(tables, key=natural_order)
        if isinstance(tables[name], dict)
        and {"cam_id", "port", "rotation_count"} & tables[name].keys()
    }


def parse_caliscope(tables: dict[str, dict[str, Any]]) -> Rig:
    entries, left_out = [], {}
    for name, table in tables.items():
        with blaming(name):
            if flag(table, "ignore"):
                left_out[name] = "is marked `ignore`"
            elif any(table.get(key, "null") == "null" for key in ("rotation", "translation")):
                left_out[name] = "has no pose"
            else:
                turns = numbers(table.get("rotation_count", 0), "rotation_count", 1).item()
                entry = parse_camera_table(table, name)
                entries.append(dataclasses.replace(entry, quarter_turns=round(turns) % 4))
    if left_out and len(entries) < 2:
        reasons = ", ".join(f"{name} {reason}" for name, reason in left_out.items())
        raise InputError(
            f"fewer than two cameras are calibrated: {reasons}. Finish the extrinsic calibration "
            "in Caliscope, or give this file to `lof-jax calibrate --intrinsics`."
        )
    return Rig(entries, units="m", left_out=left_out)
