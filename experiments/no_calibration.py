"""Prints what it costs to have nothing but a height.

python -m experiments.no_calibration DATA real simulated angles lenses hopeless
"""

import dataclasses
import itertools
import logging
from pathlib import Path
from typing import Literal

import jax.numpy as jnp
import numpy as np
import tyro

import lof_jax
from experiments import filmed
from experiments.angles import SCORED, errors
from experiments.real_takes import compare, real_pairs
from experiments.self_calibration import poses_of
from experiments.virtual import errors_mm, print_table
from lof_jax import Calibration, Cameras, InputError, Motion
from lof_jax.body.rajagopal import COORDINATE_NAMES
from lof_jax.datasets.synthetic.clips import read_clips
from lof_jax.geometry.alignment import align
from lof_jax.geometry.nanmath import median

_SIZE = (1920, 1080)
_OF_LIMBS = SCORED & ~np.array([name.startswith(("pelvis", "lumbar")) for name in COORDINATE_NAMES])
# As the takes' authors state them. Otherwise any height serves, and lengths are not scored.
_HEIGHTS, _ANY_HEIGHT = {"standing": 1.96, "balancing": 1.72}, 1.75


def laid_on(motion: Motion, truth: Motion) -> tuple[Motion, float]:
    """After one rotation, shift and scale for the whole take; and its size over the truth's."""
    frames = min(motion.num_frames, truth.num_frames)
    target = np.full(motion.positions.shape, np.nan)
    is_main = truth.skeleton.is_part("shoulder", "elbow", "wrist", "hip", "knee", "ankle")
    for name in np.array(truth.joint_names)[is_main]:
        own, theirs = motion.joint_names.index(name), truth.joint_names.index(name)
        target[:frames, own] = truth.positions[:frames, theirs]
    moved = np.asarray(align(*(jnp.reshape(each, (-1, 3)) for each in (motion.positions, target))))
    moved = dataclasses.replace(motion, positions=moved.reshape(target.shape))
    return moved, median(motion.bone_lengths / moved.bone_lengths.clip(1e-9))


def focal_errors(found: Calibration, truth: Cameras) -> np.ndarray:
    """As shares of the true focal lengths."""
    return np.asarray(found.cameras.K[:, 0, 0] / truth.K[:, 0, 0]) - 1


def within_bounds(found: Calibration, truth: Cameras) -> tuple[np.ndarray, bool]:
    """Of each focal length, and of the rotation."""
    assert found.focal_length_bounds is not None
    shares = np.abs(np.asarray(truth.K[:, 0, 0] / found.cameras.K[:, 0, 0]) - 1)
    return shares < found.focal_length_bounds, degrees_off(found, truth) < found.rotation_bounds[1]


def degrees_off(found: Calibration, truth: Cameras) -> float:
    return poses_of(found.cameras).degrees_from(poses_of(truth))[1]


def tilt(found: Calibration, truth: Cameras, up: np.ndarray) -> float:
    """Degrees between the vertical that was found and the true one, as the cameras see them."""
    cosines = np.sum(np.asarray(found.cameras.R)[:, :, 2] * (np.asarray(truth.R) @ up), axis=-1)
    return float(np.degrees(np.arccos(cosines.clip(-1, 1))).mean())


def simulated(data: Path) -> None:
    rows = {}
    for rig in ("wide", "narrow", "facing"):
        found = []
        for folder in sorted(data.glob(f"simulated/{rig}_*")):
            keypoints, truth = folder / "keypoints.npz", lof_jax.read_motion(folder / "truth.npz")
            motions = [lof_jax.reconstruct(keypoints, folder / "calibration.toml", units="m")]
            try:
                motions.append(lof_jax.reconstruct(keypoints, height=_ANY_HEIGHT, image_size=_SIZE))
            except InputError:
                continue
            moved = [laid_on(motion, truth)[0].positions for motion in motions]
            found.append([np.nanmean(errors_mm(m, truth.positions[: len(m)])) for m in moved])
        given, own = np.mean(found, axis=0)
        rows[rig] = [len(found), given, own, own / given, max(b / a for a, b in found)]
    columns = [
        "Rig",
        "Accepted, of 4",
        "True calibration, mm",
        "Height alone, mm",
        "Ratio",
        "Worst",
    ]
    print_table(columns, rows, ".3g")


def angles(data: Path) -> None:
    """On the trials of 3 s or more."""
    rows = {}
    for trial in ("run", "squat", "squat_arms"):
        found = []
        for folder in sorted(data.glob(f"angles/{trial}/seed*")):
            keypoints, rig = folder / "keypoints.npz", folder / "calibration.toml"
            given = lof_jax.reconstruct_scene(keypoints, rig, units="m", up="z")
            own = lof_jax.reconstruct_scene(keypoints, height=_ANY_HEIGHT, image_size=_SIZE)
            assert own.calibration is not None
            first, second = (np.degrees(s.kinematics[0].coordinates) for s in (given, own))
            moved = np.nanmean(np.abs(errors(second, first[: len(second)])), axis=0)
            up = tilt(own.calibration, given.cameras, np.eye(3)[2])
            found.append([moved[_OF_LIMBS].mean(), moved[_OF_LIMBS].max(), up])
        rows[f"`{trial}`"] = np.mean(found, axis=0)
    rows["All"] = np.mean(list(rows.values()), axis=0)
    print_table(
        ["Trial", "Limbs' angles move, °", "The worst of them", "Tilt of the floor"], rows, ".2f"
    )


def ten_second_clips(mocap: Path) -> list[np.ndarray]:
    with np.load(mocap) as file:
        names = sorted(set(file) - {"joint_names", "parents", "02_09", "135_07"})
    return [clip[:300] for clip in read_clips(mocap, names).values() if len(clip) >= 300]


def lenses(mocap: Path, rigs: int, seed: int) -> None:
    """On 10 s of any movement, from cameras 40° to 140° apart."""
    clips, random, rows = ten_second_clips(mocap), np.random.default_rng(seed), {}
    kinds = {
        "0.5 to 1.5 widths": (rigs, 0.5, 1.5),
        "Fisheye, 0.42 to 0.52": (rigs // 5, 0.42, 0.52),
    }
    for kind, (count, least, most) in kinds.items():
        found, off = [], []
        for index in random.integers(len(clips), size=count):
            widths, degrees = random.uniform(least, most, 2), random.uniform(40, 140)
            cameras = filmed.phones(random, clips[index], widths, degrees, "Fisheye" in kind)
            try:
                own = lof_jax.calibrate(
                    filmed.detections(random, cameras, clips[index]), height=1.7
                )
            except InputError:
                continue
            assert own.focal_length_bounds is not None
            lens_holds, angle_holds = within_bounds(own, cameras)
            is_named = any("wide lens" in warning for warning in own.warnings)
            off += np.abs(focal_errors(own, cameras)).tolist()
            typical = (
                own.focal_length_bounds.mean(),
                degrees_off(own, cameras),
                tilt(own, cameras, np.eye(3)[2]),
            )
            found.append([lens_holds.mean(), angle_holds, is_named, *typical])
        shares, (bound, degrees, up) = np.mean(found, axis=0)[:3], np.median(found, axis=0)[3:]
        rows[kind] = [count, count - len(found), *100 * np.quantile(off, [0.5, 0.95]), 100 * bound]
        rows[kind] += [*100 * shares, degrees, up]
    columns = [
        "Lenses",
        "Rigs",
        "Refused",
        "Median focal error, %",
        "95th percentile",
        "Median bound",
    ]
    columns += ["Focal bound holds, %", "Angle's bound holds, %", "Called wide, %"]
    print_table([*columns, "Median angle error, °", "Median tilt of the floor, °"], rows, ".3g")


def hopeless(mocap: Path, rigs: int, seed: int) -> None:
    """Takes that cannot show the rig."""
    clips, random, rows = ten_second_clips(mocap), np.random.default_rng(seed), {}
    for kind, (frames, apart) in {
        "A still person": (np.full(150, 150), 80),
        "One second": (np.arange(150, 180), 80),
        "Cameras 4° apart": (np.arange(300), 4),
    }.items():
        outcomes = []
        for index in random.integers(len(clips), size=rigs // 5):
            motion = clips[index][frames]
            cameras = filmed.phones(random, motion, np.full(2, random.uniform(0.65, 0.9)), apart)
            try:
                own = lof_jax.calibrate(filmed.detections(random, cameras, motion), height=1.7)
                outcomes.append(1 if own.warnings else 2)
            except InputError:
                outcomes.append(0)
        rows[kind] = np.bincount(outcomes, minlength=3)
    print_table(["Take", "Refused", "Warned", "Accepted"], rows, "d")


def real(data: Path, detections: Path | None) -> None:
    """Each cell is a mean over the pairs that were not refused."""
    rows, pairs = {}, real_pairs(data, detections, "blazepose")
    for group, grouped in itertools.groupby(pairs, lambda pair: pair.group):
        found, own_pairs = [], list(grouped)
        height = _HEIGHTS.get(group.split("`")[1])
        for pair in own_pairs:
            given = lof_jax.reconstruct_scene(pair.seen, pair.calibration, units="m")
            size = None if pair.seen.image_sizes is not None else (1080, 1920)
            try:
                own = lof_jax.reconstruct_scene(
                    pair.seen, height=height or _ANY_HEIGHT, image_size=size
                )
            except InputError:
                continue
            assert own.calibration is not None
            assert own.calibration.focal_length_bounds is not None
            linear = lof_jax.reconstruct(pair.seen, own.cameras, method="linear", sync=True)
            motions = given.people[0], own.people[0], linear
            distances = [
                np.nanmean(compare(laid_on(m, pair.reference)[0], pair.reference)[0])
                for m in motions
            ]
            size = laid_on(own.people[0], given.people[0])[1] if height else np.nan
            lens_holds, angle_holds = within_bounds(own.calibration, given.cameras)
            shares = focal_errors(own.calibration, given.cameras)
            shares = (
                shares.mean(),
                np.abs(shares).mean(),
                own.calibration.focal_length_bounds.mean(),
                lens_holds.mean(),
                angle_holds,
                abs(size - 1),
            )
            degrees = (
                degrees_off(own.calibration, given.cameras),
                tilt(own.calibration, given.cameras, given.up),
            )
            found.append(
                [bool(own.calibration.warnings), *distances, *100 * np.array(shares), *degrees]
            )
        means = np.mean(found, axis=0) if found else np.full(12, np.nan)
        rows[group] = [
            len(own_pairs),
            len(own_pairs) - len(found),
            means[0] * len(found),
            *means[1:],
        ]
    columns = [
        "Take",
        "Pairs",
        "Refused",
        "Warned",
        "Board, mm",
        "Height alone, mm",
        "With `linear`",
    ]
    columns += [
        "Focal error, %",
        "Its size",
        "Its bound",
        "That holds, %",
        "Angle's bound holds, %",
    ]
    print_table([*columns, "Error of lengths, %", "Angle error, °", "Tilt, °"], rows, ".3g")


def main(
    data: Path,
    tables: list[Literal["simulated", "angles", "lenses", "hopeless", "real"]],
    /,
    clips: str = "cmu_more_30fps.npz",
    rigs: int = 100,
    seed: int = 1,
    detections: Path | None = None,
) -> None:
    """Measures reconstruction with no calibration.

    Args:
        data: The folder with simulated/, angles/, mocap/, takes/ and balancing/.
        tables: Those to print.
        clips: The file in mocap/ that random rigs film. Settings were chosen on cmu_30fps.npz.
        rigs: How many random rigs.
        seed: Of those rigs.
        detections: Where the videos' keypoints are kept for the next run, if not DATA/detections.
    """
    logging.getLogger("lof_jax").setLevel(logging.ERROR)
    for table in tables:
        if table in ("lenses", "hopeless"):
            (lenses if table == "lenses" else hopeless)(data / "mocap" / clips, rigs, seed)
        elif table == "real":
            real(data, detections)
        else:
            (simulated if table == "simulated" else angles)(data)


if __name__ == "__main__":
    tyro.cli(main)
