"""Marker-based joint angles from nimblephysics: test trials with exact truth, and others."""

import contextlib
import importlib
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.interpolate import CubicSpline
from scipy.signal import butter, sosfiltfilt
from scipy.spatial.transform import Rotation

import lof_jax
from experiments.data import simulator
from experiments.data.mocap_formats import mot_columns
from experiments.data.sources import NIMBLE
from lof_jax.body.pose import BALL_AXES, IN_COORDINATES, SHOULDERS
from lof_jax.body.rajagopal import COORDINATE_NAMES, IS_ANGLE, SEGMENT_NAMES
from lof_jax.io.npz import write_arrays

Columns = dict[str, Float[np.ndarray, " frame"]]


class MarkerTrial(NamedTuple):
    model: str
    motion: str
    """Angles, or markers from which OpenSim's inverse kinematics makes them."""
    on_the_spot: bool = False
    """Takes out the mean forward speed, so that a runner stays in the pictures."""


_LAI = "LaiArnoldModified2017_poly_withArms_weldHand_scaled.osim"
_TRIALS = {
    "walk": MarkerTrial(f"LaiArnoldSubject6/{_LAI}", "LaiArnoldSubject6/walking1.mot"),
    "run": MarkerTrial(
        "Sprinter/sprinter_scaled.osim", "Sprinter/run0350cms.mot", on_the_spot=True
    ),
    "sprint": MarkerTrial(
        "Sprinter/sprinter_scaled.osim", "Sprinter/run0700cms.mot", on_the_spot=True
    ),
    "drop_jump": MarkerTrial(f"LaiArnoldSubject5/{_LAI}", "LaiArnoldSubject5/DJ2.mot"),
    "squat": MarkerTrial(f"LaiArnoldSubject5/{_LAI}", "DetectMarkerFlip/squats1.trc"),
    "squat_arms": MarkerTrial("KirstenTest/final.osim", "KirstenTest/DLS01_ik.mot"),
}
_FPS, _MOST_FRAMES, _RIGS_A_TRIAL = 60.0, 360, 3
_SQUAT_SECONDS = 3, 9

# Each joint's centre, by the segment that hangs from it.
_CENTRES = {"hip": "femur", "knee": "tibia", "ankle": "talus"}
_CENTRES |= {"shoulder": "humerus", "elbow": "ulna", "wrist": "hand"}
# Metres on the right side of the unscaled body, rounded from Pose2Sim's Halpe-26 marker set.
_ON_FOOT = {
    "heel": ("calcn", (0.014, 0.023, -0.002)),
    "big_toe": ("toes", (0.065, 0.01, -0.015)),
    "small_toe": ("toes", (0.027, 0.01, 0.029)),
}
_ON_TORSO = {"nose": (0.116, 0.524, 0), "head": (0.016, 0.676, 0), "neck": (0, 0.447, 0)}

_SUBJECT_4 = [
    *("STS1", "STSAsym1", "STSweakLegs1", "squats1", "squatsAsym1", "walking1", "walking2"),
    *("walking4", *(f"walking{kind}{n}" for kind in ("TI", "TO", "TS") for n in "123")),
]
_OF_ARMS = np.array([name.startswith(("arm", "elbow", "pro_sup")) for name in COORDINATE_NAMES])
# None of these people is in the test trials.
_OTHERS = {
    **{
        f"OpenCapUnfiltered__{name}": f"grf/OpenCapUnfiltered/IK/{name}_ik.mot"
        for name in ("DJ1", "DJ4", "DJ5", "walking2", "walking3", "walking4")
    },
    **{
        f"Subject4__{kind}{n}": f"grf/Subject4/IK/{kind}{n}_ik.mot"
        for kind in ("DJ", "DJAsym")
        for n in "123"
    },
    **{f"Subject4__{name}": f"grf/Subject4/IK/{name}_manual_scaling_ik.mot" for name in _SUBJECT_4},
    "S01__DN603": "osim/Rajagopal2015_v3_scaled/S01DN603_ik.mot",
    "welk002__running": "osim/welk002/manual_ik.mot",
    **{
        f"welk007__{name[:-1]}": f"osim/welk007/c3d_Trimmed_{name}_manual_scaling_ik.mot"
        for name in ("running_exotendon3", "running_natural2")
    },
}


def write_trials(clones: Path, data: Path, seed: int) -> None:
    """Writes angles/. A trial's points are OpenSim's forward kinematics of its angles."""
    for name, trial in _TRIALS.items():
        with tempfile.TemporaryDirectory() as scratch:
            model, motion = (
                NIMBLE.copy(clones, f"osim/{file}", Path(scratch, Path(file).name))
                for file in (trial.model, trial.motion)
            )
            # OpenSim writes its log into the working folder.
            with contextlib.chdir(scratch):
                truth, extras = _truth(model, motion, trial.on_the_spot)
        arrays = {"positions": truth.positions, "joint_names": np.array(truth.joint_names)}
        write_arrays(data / "angles" / name / "truth.npz", arrays | extras)
        for rig in range(_RIGS_A_TRIAL):
            random = simulator.generator(seed, take := f"{name}/seed{rig}")
            cameras = simulator.stereo_rig(random, simulator.RIGS["wide"])
            seen = simulator.noisy_detections(random, cameras, truth)
            simulator.write_take(data / "angles" / take, cameras, seen)


def write_others(clones: Path, data: Path) -> None:
    """Writes mocap/angles_30fps.npz, in degrees and metres. What never moves is NaN."""
    arrays = {"coordinate_names": np.array(COORDINATE_NAMES)}
    for name, file in _OTHERS.items():
        columns = mot_columns(NIMBLE.text(clones, file))
        times, values = columns["time"], np.stack([columns[c] for c in COORDINATE_NAMES], axis=1)
        found = _resampled(times, values, 12, 30)
        # With the arms overhead, the shoulders' angles jump while the arms turn smoothly.
        for shoulder in IN_COORDINATES[SHOULDERS]:
            turns = Rotation.from_euler(BALL_AXES, values[:, shoulder]).as_matrix()
            smooth = Rotation.from_matrix(_resampled(times, turns, 12, 30))
            found[:, shoulder] = smooth.as_euler(BALL_AXES)
        is_still = np.ptp(values, axis=0) < 1e-4
        # An arm that no marker tracks does not swing, though its other angles may wander.
        is_untracked = _OF_ARMS & is_still[COORDINATE_NAMES.index("arm_flex_r")]
        found[:, is_still | is_untracked] = np.nan
        arrays[name] = np.where(IS_ANGLE, np.degrees(found), found).astype(np.float32)
    write_arrays(data / "mocap" / "angles_30fps.npz", arrays)


def _resampled(
    times: Float[np.ndarray, " row"], values: Float[np.ndarray, "row *rest"], hz: float, fps: float
) -> Float[np.ndarray, "frame *rest"]:
    """Low-passed at `hz` against aliasing."""
    rate = (len(times) - 1) / (times[-1] - times[0])
    smooth = sosfiltfilt(butter(4, hz, fs=rate, output="sos"), values, axis=0)
    frames = np.arange(int((times[-1] - times[0]) * fps + 1e-6) + 1)
    return CubicSpline(times, smooth)(times[0] + frames / fps)


def _truth(
    model_file: Path, motion: Path, on_the_spot: bool
) -> tuple[lof_jax.Motion, dict[str, np.ndarray]]:
    """The points with Z up, and the angles and the body's scales as arrays by name."""
    opensim: Any = importlib.import_module("opensim")
    opensim.Logger.removeFileSink()
    opensim.Logger.setLevelString("off")
    if motion.suffix == ".trc":
        motion = _inverse_kinematics(opensim, model_file, motion)
    given = mot_columns(motion.read_text(encoding="utf-8"))
    times = given.pop("time")
    columns = {name: _resampled(times, v, 20, _FPS)[:_MOST_FRAMES] for name, v in given.items()}
    if on_the_spot:
        frames = np.arange(len(columns["pelvis_tx"]))
        columns["pelvis_tx"] -= np.polyfit(frames, columns["pelvis_tx"], 1)[0] * frames
    for name in ("pelvis_tx", "pelvis_tz"):
        columns[name] -= columns[name].mean()

    model = opensim.Model(str(model_file))
    scales = {
        name: model.getBodySet().get(name).get_attached_geometry(0).get_scale_factors().to_numpy()
        for name in SEGMENT_NAMES
    }
    names, points = _points(opensim, model, scales, columns)
    values = np.stack([columns[name] for name in COORDINATE_NAMES], axis=1)
    extras = {
        "fps": np.array(_FPS),
        "coordinate_names": np.array(COORDINATE_NAMES),
        "coordinates": np.where(IS_ANGLE, np.degrees(values), values),
        "body_names": np.array(SEGMENT_NAMES),
        "body_scales": np.array(list(scales.values())),
    }
    z_up = points[..., [0, 2, 1]] * [1, -1, 1]
    return lof_jax.Motion(z_up, lof_jax.skeleton_for(names), _FPS), extras


def _inverse_kinematics(opensim: Any, model_file: Path, markers: Path) -> Path:
    """Every marker of the model that was recorded has the same weight."""
    tool, model = opensim.InverseKinematicsTool(), opensim.Model(str(model_file))
    for marker in model.getMarkerSet():
        task = opensim.IKMarkerTask()
        task.setName(marker.getName())
        task.setWeight(1.0)
        tool.getIKTaskSet().cloneAndAppend(task)
    tool.setModel(model)
    tool.setStartTime(_SQUAT_SECONDS[0])
    tool.setEndTime(_SQUAT_SECONDS[1])
    tool.set_report_errors(False)
    tool.setMarkerDataFileName(str(markers))
    tool.setOutputMotionFileName(str(angles := markers.with_suffix(".mot")))
    tool.run()
    return angles


def _points(
    opensim: Any, model: Any, scales: dict[str, Float[np.ndarray, "3"]], columns: Columns
) -> tuple[list[str], Float[np.ndarray, "frame joint 3"]]:
    coordinates = [each for each in model.getCoordinateSet() if each.getName() in columns]
    for coordinate in coordinates:
        coordinate.set_clamped(False)
        coordinate.set_locked(False)
    state, bodies = model.initSystem(), model.getBodySet()
    joints = {j.getChildFrame().findBaseFrame().getName(): j for j in model.getJointSet()}

    stations, sides = {}, {"left": -1, "right": 1}
    for part, segment in _CENTRES.items():
        for side in sides:
            stations[f"{side}_{part}"] = joints[f"{segment}_{side[0]}"].getParentFrame(), [0, 0, 0]
    for part, (segment, place) in _ON_FOOT.items():
        for side, sign in sides.items():
            name = f"{segment}_{side[0]}"
            stations[f"{side}_{part}"] = bodies.get(name), scales[name] * place * [1, 1, sign]
    stations |= {k: (bodies.get("torso"), scales["torso"] * v) for k, v in _ON_TORSO.items()}

    points = []
    for frame in range(len(columns["pelvis_tx"])):
        for coordinate in coordinates:
            coordinate.setValue(state, columns[coordinate.getName()][frame], False)
        model.realizePosition(state)
        for body, place in stations.values():
            found = body.findStationLocationInGround(state, opensim.Vec3(*map(float, place)))
            points.append(found.to_numpy())
    return list(stations), np.reshape(points, (-1, len(stations), 3))
