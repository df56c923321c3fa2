"""What OpenSim makes of our files.

It runs as a program of its own, in the files' folder: OpenSim brings its own BLAS and C++ runtime,
writes `opensim.log` into the working directory, and can end the process on a bad file.
"""

import importlib.util
import json
import subprocess
import sys


def ask_opensim(folder, question, *files):
    """The answer of the function below that has this name, for files in the folder."""
    from tests.conftest import without_wheel

    if importlib.util.find_spec("opensim") is None:
        without_wheel("OpenSim")
    command = [sys.executable, "-P", __file__, question, *files]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stdout + run.stderr
    *log, answer = run.stdout.splitlines()
    assert [line for line in log if "[warning]" in line or "[error]" in line] == []
    return json.loads(answer)


def tables(opensim, *motions):
    """For each file, the labels and the rows that each of the two readers finds."""
    return [[_by_storage(opensim, name), _by_table(opensim, name)] for name in motions]


def _by_storage(opensim, name):
    storage = opensim.Storage(name)
    assert storage.isInDegrees()
    states = [storage.getStateVector(row) for row in range(storage.getSize())]
    rows = [[state.getTime(), *_listed(state.getData())] for state in states]
    return _listed(storage.getColumnLabels()), rows


def _by_table(opensim, name):
    table = opensim.TimeSeriesTable(name)
    rows = zip(table.getIndependentColumn(), table.getMatrix().to_numpy().tolist(), strict=True)
    return ["time", *table.getColumnLabels()], [[time, *row] for time, row in rows]


def _listed(array):
    return [array.get(index) for index in range(array.getSize())]


def markers(opensim, model_file, motion_file):
    """Each marker's track, with OpenSim's own conversion of the degrees."""
    model, table = opensim.Model(model_file), opensim.TimeSeriesTable(motion_file)
    state = model.initSystem()
    model.getSimbodyEngine().convertDegreesToRadians(table)
    tracks = {marker.getName(): [] for marker in model.getMarkerSet()}
    for row in table.getMatrix().to_numpy().tolist():
        for name, value in zip(table.getColumnLabels(), row, strict=True):
            model.getCoordinateSet().get(name).setValue(state, value, False)
        model.realizePosition(state)
        for marker in model.getMarkerSet():
            tracks[marker.getName()].append(marker.getLocationInGround(state).to_numpy().tolist())
    return tracks


def description(opensim, model_file):
    """Of the model in its default pose."""
    model = opensim.Model(model_file)
    state = model.initSystem()
    model.realizeAcceleration(state)
    shapes = [opensim.Ellipsoid.safeDownCast(part) for part in model.getComponentsList()]
    return {
        "mass": model.getTotalMass(state),
        "centre": model.calcMassCenterPosition(state).to_numpy().tolist(),
        "acceleration": model.calcMassCenterAcceleration(state).to_numpy().tolist(),
        "moments": {
            body.getName(): body.getInertia().getMoments().to_numpy().tolist()
            for body in model.getBodySet()
        },
        "coordinates": {
            each.getName(): [each.getRangeMin(), each.getRangeMax(), each.getDefaultClamped()]
            for each in model.getCoordinateSet()
        },
        "shapes": [
            [
                shape.getFrame().getPositionInGround(state).to_numpy().tolist(),
                shape.get_radii().to_numpy().tolist(),
            ]
            for shape in shapes
            if shape
        ],
    }


def inverse_kinematics(opensim, model_file, marker_file):
    """The labels and the rows of the tool's result, with every marker weighed alike."""
    model, tool = opensim.Model(model_file), opensim.InverseKinematicsTool()
    tool.setModel(model)
    tool.set_accuracy(1e-8)
    tool.setMarkerDataFileName(marker_file)
    tool.setOutputMotionFileName("inverse.mot")
    assert tool.run()
    return _by_table(opensim, "inverse.mot")


if __name__ == "__main__":
    question, *files = sys.argv[1:]
    print(json.dumps(globals()[question](importlib.import_module("opensim"), *files)))
