"""Prints the error of the joint angles, beside OpenSim's IK and without each term of the fit.

python -m experiments.angles DATA terms sigma stiff-knee rigs walk
"""

import dataclasses
import logging
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import tyro
from scipy.spatial.transform import Rotation

import lof_jax
from experiments.data.mocap_formats import mot_columns
from experiments.data.opencap import WALK_FIRST_FRAME
from experiments.data.simulator import DRIFT_PX, JITTER_PX, drift
from experiments.hard_takes import level_rig
from experiments.opensim_ik import inverse_kinematics
from experiments.virtual import print_table
from lof_jax import Body, Cameras, Kinematics, LimbObservations, Observations, Scene
from lof_jax.body.pose import BALL_AXES, IN_COORDINATES, SHOULDERS, UNSEEN, ball_angles
from lof_jax.body.rajagopal import COORDINATE_NAMES, IS_ANGLE
from lof_jax.fields.targets import limb_directions
from lof_jax.geometry.axes import y_up_rotation
from lof_jax.geometry.nanmath import unit
from lof_jax.kinematics.body_fit.coordinates import continuous
from lof_jax.kinematics.body_fit.options import DEFAULTS, BodyOptions
from lof_jax.kinematics.fit import fit_body

SCORED = IS_ANGLE & ~np.isin(COORDINATE_NAMES, list(UNSEEN))
_GROUPS = {
    "Pelvis tilt": "pelvis_tilt",
    "Hip flexion": "hip_flexion",
    "Hip rotation": "hip_rotation",
    "Knee": "knee_angle",
    "Ankle": "ankle_angle",
    "Subtalar": "subtalar_angle",
    "Lumbar extension": "lumbar_extension",
    "Arm rotation": "arm_rot",
    "All 26": "",
}
COLUMNS = {
    title: SCORED & np.char.startswith(COORDINATE_NAMES, start) for title, start in _GROUPS.items()
}
_TERMS = ("reprojection", "prior", "limits", "smoothness")


class Trial(NamedTuple):
    folder: Path
    scene: Scene
    truth: np.ndarray
    """(frame, 33) degrees and metres."""


def read_trials(angles: Path) -> list[Trial]:
    trials = []
    for folder in sorted(angles.glob("*/seed*")):
        with np.load(folder.parent / "truth.npz") as truth:
            columns = list(map(truth["coordinate_names"].tolist().index, COORDINATE_NAMES))
            inputs = folder / "keypoints.npz", folder / "calibration.toml"
            scene = lof_jax.reconstruct_scene(*inputs, units="m", up="z")
            trials.append(Trial(folder, scene, truth["coordinates"][:, columns]))
    return trials


def fitted(scene: Scene, options: BodyOptions = DEFAULTS) -> Kinematics:
    return fit_body(scene.cameras, scene.observations[0], scene.people[0], scene.up, options)


def errors(degrees: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Whole turns do not count."""
    return (degrees - truth + 180) % 360 - 180


def scores(found: list[np.ndarray], trials: list[Trial]) -> list[float]:
    means = [
        np.abs(errors(own, t.truth)).mean(axis=0) for own, t in zip(found, trials, strict=True)
    ]
    return [float(np.mean(means, axis=0)[columns].mean()) for columns in COLUMNS.values()]


def our_scores(trials: list[Trial], options: BodyOptions = DEFAULTS) -> list[float]:
    return scores([np.degrees(fitted(t.scene, options).coordinates) for t in trials], trials)


def by_opensim(trial: Trial) -> np.ndarray:
    """Its shoulders get the same choice between their two sets of angles as ours."""
    (motion,) = trial.scene.people
    degrees = inverse_kinematics(motion, fitted(trial.scene))[0]
    for columns in IN_COORDINATES[SHOULDERS]:
        turns = Rotation.from_euler(BALL_AXES, degrees[:, columns], degrees=True)
        degrees[:, columns] = np.degrees(continuous(ball_angles(turns.as_matrix()), motion.fps))
    return degrees


def terms(trials: list[Trial]) -> None:
    of_opensim = list(map(by_opensim, trials))
    rows = {"lof-jax": our_scores(trials), "OpenSim's IK": scores(of_opensim, trials)}
    for term in _TERMS:
        rows[f"Without `{term}`"] = our_scores(trials, dataclasses.replace(DEFAULTS, **{term: 0.0}))
    for name in sorted({trial.folder.parent.name for trial in trials}):
        rows[f"`{name}` alone"] = our_scores([t for t in trials if t.folder.parent.name == name])
    print_table(["Degrees", *COLUMNS], rows, ".2f")


def sigma(trials: list[Trial]) -> None:
    found = [fitted(trial.scene) for trial in trials]
    ratios = [
        np.abs(errors(np.degrees(own.coordinates), trial.truth)) / np.degrees(own.sigma)
        for own, trial in zip(found, trials, strict=True)
    ]
    rows = {
        f"Within {k} `sigma`, %": [
            100 * np.mean([(r[:, c] < k).mean() for r in ratios]) for c in COLUMNS.values()
        ]
        for k in (1, 2)
    }
    print_table(["", *COLUMNS], rows, ".0f")


def refilmed(
    trial: Trial, body: Body, degrees: np.ndarray, cameras: Cameras, limbs: bool = False
) -> Observations:
    """`body` in these coordinates, with the benchmark's kind of noise, the same each time."""
    points = body.markers(np.where(IS_ANGLE, np.radians(degrees), degrees))
    points, random = points @ y_up_rotation(trial.scene.up), np.random.default_rng(0)

    (seen,) = trial.scene.observations

    def noisy(values: Any, white: float, slow: float) -> np.ndarray:
        errors = slow * drift(random, values.shape, seen.rate)
        return np.asarray(values) + errors + random.normal(0, white, values.shape)

    seen = dataclasses.replace(
        seen,
        keypoints=noisy(cameras.project(points), JITTER_PX, DRIFT_PX),
        camera_names=cameras.names,
    )
    if not limbs:
        return seen
    directions = limb_directions(seen.skeleton, cameras.to_camera_frame(points))
    directions = unit(noisy(directions, 0.1, 0.14))
    return dataclasses.replace(
        seen, limbs=LimbObservations(directions, np.ones(directions.shape[:-1]))
    )


def stiff_knee(trials: list[Trial]) -> None:
    """Each trial is filmed as it is, and with its right knee changed by 20°."""
    knee, rows = COORDINATE_NAMES.index("knee_angle_r"), {}

    def measured(trial: Trial, body: Body, bends: np.ndarray) -> np.ndarray:
        degrees, cameras = trial.truth.copy(), trial.scene.cameras
        degrees[:, knee] = bends
        scene = lof_jax.reconstruct_scene(refilmed(trial, body, degrees, cameras), cameras, up="z")
        return np.degrees(fitted(scene).coordinates[:, knee])

    for trial in (trial for trial in trials if trial.folder.name == "seed0"):
        body, bend = fitted(trial.scene).body, trial.truth[:, knee]
        usual, less, short, more = (
            measured(trial, body, bends)
            for bends in (bend, (bend - 20).clip(0), bend.clip(max=bend.max() - 20), bend + 20)
        )
        found = (
            (usual - less)[bend > 20].mean(),
            (usual - short)[bend.argmax()],
            (more - usual).mean(),
        )
        rows[f"`{trial.folder.parent.name}`"] = found
    rows["Mean"] = np.mean(list(rows.values()), axis=0).tolist()
    print_table(["Degrees found of 20", "Bends less", "Stops short", "Bends more"], rows, ".1f")


def rigs(trials: list[Trial]) -> None:
    """The trials again, through cameras that show less depth."""
    trials, rows = [trial for trial in trials if trial.folder.name == "seed0"], {}
    changes = {"lof-jax": {}} | {f"Without `{t}`": {t: 0.0} for t in ("prior", "limb_directions")}
    for title, apart, limbs, blind in (
        ("20° apart", 20, False, False),
        ("The same, with limb directions", 20, True, False),
        ("90° apart, one blind for the middle half", 90, False, True),
    ):
        cameras, again = level_rig(apart, 45, 5.5), []
        for trial in trials:
            seen = refilmed(trial, fitted(trial.scene).body, trial.truth, cameras, limbs)
            hidden = np.zeros((seen.num_frames, 2), bool)
            hidden[seen.num_frames // 4 : -seen.num_frames // 4, 1] = blind
            scene = lof_jax.reconstruct_scene(seen.without(hidden), cameras, up="z", sync=False)
            again.append(trial._replace(scene=scene))
        rows[title] = [
            our_scores(again, dataclasses.replace(DEFAULTS, **c))[-1] for c in changes.values()
        ]
    print_table(["All 26, degrees", *changes], rows, ".2f")


def walk(folder: Path, keypoints: Path | None = None) -> None:
    scene = lof_jax.reconstruct_scene(
        keypoints or folder / "keypoints.npz", folder / "calibration.toml", units="m"
    )
    columns = mot_columns((folder / "opencap_angles.mot").read_text(encoding="utf-8"))
    theirs = np.degrees(np.stack([columns[name] for name in COORDINATE_NAMES], axis=1))
    ours = np.degrees(fitted(scene).coordinates)[WALK_FIRST_FRAME:][: len(theirs)]
    differences = errors(ours, theirs[: len(ours)])
    offsets = np.nanmean(differences, axis=0)
    rest = differences - offsets
    rows = {
        f"`{name}`": [
            np.nanmean(np.abs(rest[:, i])),
            np.sqrt(np.nanmean(rest[:, i] ** 2)),
            offsets[i],
        ]
        for i, name in enumerate(COORDINATE_NAMES)
        if SCORED[i]
    }
    print_table(
        ["Degrees from OpenCap", "Mean, less the offset", "RMS, likewise", "Offset"], rows, ".1f"
    )


def main(
    data: Path,
    tables: list[Literal["terms", "sigma", "stiff-knee", "rigs", "walk"]],
    /,
    keypoints: Path | None = None,
) -> None:
    """`data` holds angles/ and takes/. The table of terms needs the `opensim` package.

    `keypoints` are other detections of the walk.
    """
    logging.getLogger("lof_jax").setLevel(logging.ERROR)
    of_trials = {"terms": terms, "sigma": sigma, "stiff-knee": stiff_knee, "rigs": rigs}
    trials = read_trials(data / "angles") if set(tables) & set(of_trials) else []
    for table in tables:
        if table == "walk":
            walk(data / "takes" / "walk", keypoints)
        else:
            of_trials[table](trials)


if __name__ == "__main__":
    tyro.cli(main)
