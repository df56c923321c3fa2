"""What one body for all takes does to accuracy, on a squat and a drop jump of one person.

python -m experiments.same_body DATA
"""

import dataclasses
import re
import tempfile
from pathlib import Path

import numpy as np
import tyro
from tyro.conf import Positional

import lof_jax
from experiments.virtual import print_table

TRIALS = ("squat", "drop_jump")
UNSCORED = r"pelvis_t[xyz]|mtp.*|pro_sup.*"


def true_positions(trial: Path, names: tuple[str, ...]) -> np.ndarray:
    truth = np.load(trial / "truth.npz")
    return truth["positions"][:, [list(truth["joint_names"]).index(name) for name in names]]


def seen_by(rig: lof_jax.Cameras, take: Path) -> lof_jax.Observations:
    """Each trial has cameras of its own, so its keypoints' errors are carried over to `rig`."""
    seen = lof_jax.read_observations(take / "keypoints.npz")
    truth = true_positions(take.parent, seen.skeleton.joint_names)
    shifts = rig.project(truth) - lof_jax.read_calibration(take / "calibration.toml").project(truth)
    return dataclasses.replace(seen, keypoints=seen.keypoints + np.asarray(shifts))


def errors(trial: Path, result: Path) -> tuple[float, float]:
    """Millimetres and degrees."""
    motion, angles = lof_jax.read_motion(result), lof_jax.read_kinematics(result)
    misses = motion.positions - true_positions(trial, motion.joint_names)
    truth, turns = np.load(trial / "truth.npz"), []
    for name, column in zip(truth["coordinate_names"], truth["coordinates"].T, strict=True):
        if not re.fullmatch(UNSCORED, name):
            own = np.degrees(angles.coordinates[:, angles.body.coordinate_names.index(name)])
            turns.append((own - column + 180) % 360 - 180)
    return 1000 * np.linalg.norm(misses, axis=-1).mean(), np.abs(turns).mean()


def main(data: Positional[Path]) -> None:
    """Args:
    data: The folder that holds `angles`.
    """
    rows: dict[bool, list[list[float]]] = {False: [], True: []}
    trials = [data / "angles" / name for name in TRIALS]
    for first in sorted(trials[0].glob("seed*")):
        rig = lof_jax.read_calibration(first / "calibration.toml")
        with tempfile.TemporaryDirectory() as name:
            session = Path(name)
            for trial in trials:
                seen = seen_by(rig, trial / first.name)
                lof_jax.write_observations(session / f"{trial.name}.npz", seen)
            for same, row in rows.items():
                out = session / "out"
                lof_jax.reconstruct_batch(session, out, rig, formats="npz", same_body=same, up="z")
                files = [out / f"{trial.name}.npz" for trial in trials]
                lengths = [
                    np.median(motion.bone_lengths[:, np.array(motion.skeleton.rigid)], axis=0)
                    for motion in map(lof_jax.read_motion, files)
                ]
                figures = np.ravel(list(map(errors, trials, files)))
                row.append([*figures, 1000 * np.ptp(lengths, axis=0).mean()])
    columns = [f"{trial}, {unit}" for trial in TRIALS for unit in ("mm", "degrees")]
    means = {"One" if same else "Each take's": np.mean(row, axis=0) for same, row in rows.items()}
    print_table(["Body", *columns, "Bones differ by, mm"], means, ".1f")


if __name__ == "__main__":
    tyro.cli(main)
