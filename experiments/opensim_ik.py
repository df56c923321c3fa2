"""OpenSim's inverse kinematics as a peer, on our scaled body and our positions.

It runs in a process of its own, and so imports nothing of lof-jax but in `inverse_kinematics`.
"""

import importlib
import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np


def inverse_kinematics(motion: Any, kinematics: Any) -> tuple[np.ndarray, float]:
    """(frame, 33) degrees and metres, and the seconds that OpenSim's tool took."""
    import lof_jax

    with tempfile.TemporaryDirectory() as folder:
        lof_jax.write_trc(Path(folder, "take.trc"), motion, kinematics.up)
        lof_jax.write_osim(Path(folder, "take.osim"), kinematics.body, mass=70)
        # From our first frame, since from the model's own pose it can miss a person who faces away.
        start = zip(
            kinematics.body.coordinate_names, kinematics.coordinates[0].tolist(), strict=True
        )
        given = [json.dumps(dict(start)), *kinematics.held]
        subprocess.run(
            [sys.executable, "-P", __file__, *given], cwd=folder, check=True, capture_output=True
        )
        with np.load(Path(folder, "found.npz")) as found:
            columns = [found[name] for name in kinematics.body.coordinate_names]
            return np.stack(columns, axis=-1), float(found["seconds"])


def _solve(start: dict[str, float], held: list[str]) -> None:
    """Holding what no point shows is OpenSim's most accurate route."""
    opensim: Any = importlib.import_module("opensim")
    opensim.Logger.setLevelString("error")
    model, tool = opensim.Model("take.osim"), opensim.InverseKinematicsTool()
    for name, value in start.items():
        model.updCoordinateSet().get(name).setDefaultValue(value)
    # Locking them instead would make OpenSim three times as slow.
    for name in held:
        task = opensim.IKCoordinateTask()
        task.setName(name)
        task.setValueType(opensim.IKCoordinateTask.DefaultValue)
        task.setWeight(1.0)
        tool.getIKTaskSet().cloneAndAppend(task)
    for marker in model.getMarkerSet():
        task = opensim.IKMarkerTask()
        task.setName(marker.getName())
        task.setWeight(1.0)
        tool.getIKTaskSet().cloneAndAppend(task)
    tool.setEndTime(math.inf)
    tool.setModel(model)
    tool.set_report_errors(False)
    tool.setMarkerDataFileName("take.trc")
    tool.setOutputMotionFileName("take.mot")
    began = time.perf_counter()
    tool.run()
    seconds, table = time.perf_counter() - began, opensim.TimeSeriesTable("take.mot")
    columns: Any = dict(zip(table.getColumnLabels(), table.getMatrix().to_numpy().T, strict=True))
    np.savez("found.npz", seconds=seconds, **columns)


if __name__ == "__main__":
    _solve(json.loads(sys.argv[1]), sys.argv[2:])
