"""Recorded motion as both points and angles, and variations of it."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import maximum_filter1d
from scipy.spatial.transform import Rotation

from lof_jax.body.forward_kinematics import forward_kinematics
from lof_jax.body.pose import POSE_NAMES, SHOULDERS, STANDING, ball_angles, poses_of
from lof_jax.body.rajagopal import IS_ANGLE, SEGMENT_NAMES
from lof_jax.datasets.synthetic.clips import read_clips
from lof_jax.geometry.axes import y_up_rotation
from lof_jax.geometry.nanmath import median, unit
from lof_jax.kinematics.closed_form import axes_from, with_limbs_aimed
from lof_jax.motion.prior.features import IS_MIDLINE, SKELETON

_SEGMENT_AT = {"hip": "femur", "knee": "tibia", "ankle": "talus"}
_SEGMENT_AT |= {"shoulder": "humerus", "elbow": "ulna", "wrist": "hand"}
_TO_Y_UP = y_up_rotation(np.eye(3)[2])
_BACK_FROM_HIPS = np.array([-0.0444, 0.16, 0])
_ARMS = SKELETON.is_part("elbow", "wrist")
_OF_ARMS = np.array([name.startswith(("arm", "elbow")) for name in POSE_NAMES])
_LEAST_BEND, _UPRIGHT = np.radians([18, 28])
_MOST_RISE = 0.012
"""Metres in a frame."""
_ZEROED = [
    POSE_NAMES.index(f"{a}_{s}")
    for a in ("hip_flexion", "hip_rotation", "ankle_angle")
    for s in "rl"
]

at = SKELETON.joint_names.index


class Clip(NamedTuple):
    person: str
    points: np.ndarray
    """(frame, joint, 3) of `h36m17`, with Y up, at 30 Hz. NaN where nothing was recorded."""
    poses: np.ndarray
    """(frame, 23), likewise."""


def marker_clips(path: Path) -> list[Clip]:
    """Of angles_30fps.npz. The points are those of the unscaled body."""
    clips = []
    with np.load(path) as archive:
        for name in (name for name in archive if "__" in name):
            coordinates = np.where(IS_ANGLE, np.radians(archive[name]), archive[name])
            filled = np.where(np.isnan(coordinates), STANDING, coordinates)
            origins = np.asarray(forward_kinematics(filled).origins)
            points = np.full((len(filled), SKELETON.num_joints, 3), np.nan)
            for joint in np.flatnonzero(~IS_MIDLINE):
                side, part = SKELETON.joint_names[joint].split("_")
                points[:, joint] = origins[:, SEGMENT_NAMES.index(f"{_SEGMENT_AT[part]}_{side[0]}")]
            poses = poses_of(coordinates)
            if np.isnan(poses[:, _OF_ARMS]).all():
                points[:, _ARMS] = np.nan
            clips.append(Clip(name.partition("__")[0], points, poses))
    return _level_when_upright(clips)


def cmu_clips(paths: list[Path], wanted: Callable[[str], bool], markers: list[Clip]) -> list[Clip]:
    """CMU's pelvis and feet have other zeros than the body's. For each person, those are set so
    that their upright frames agree with the upright frames of `markers`."""
    clips = []
    for path in paths:
        with np.load(path) as archive:
            names = [name for name in archive if name[0].isdigit() and wanted(name)]
            joints = archive["joint_names"].tolist()
            toes, ankles = ([joints.index(s + part) for s in "rl"] for part in ("foot", "tibia"))
            for name, points in (read_clips(path, names) if names else {}).items():
                feet = archive[name][:, toes] - archive[name][:, ankles]
                clips.append((name.split("_")[0], points @ _TO_Y_UP.T, feet))
    usual = np.nanmedian(list(_when_upright(markers).values()), axis=0)
    own = _when_upright(
        [Clip(who, points, _cmu_poses(points, feet, 0)) for who, points, feet in clips]
    )
    typical, found = np.nanmedian(list(own.values()), axis=0), []
    for person, points, feet in clips:
        flexion, *others = usual - np.where(np.isnan(own[person]), typical, own[person])
        poses = _cmu_poses(points, feet, -flexion)
        poses[:, _ZEROED[2:]] += np.repeat(others, 2)
        found.append(Clip(person, points, poses))
    return found


def _when_upright(clips: list[Clip]) -> dict[str, np.ndarray]:
    """For each person: the pelvis's forward tilt, the hips' rotation and the ankles' angle."""
    found = {}
    parts = ("ankle", "knee", "hip", "shoulder")
    ends = [[at(f"{side}_{part}") for side in ("right", "left")] for part in parts]
    for person in sorted({clip.person for clip in clips}):
        points, poses = (
            np.concatenate([c[i] for c in clips if c.person == person]) for i in (1, 2)
        )
        rises = unit(np.diff(points[:, ends], axis=1))
        upright = (rises[..., 1] > np.cos(_UPRIGHT)).all(axis=(1, 2))
        # Not in a jump or a run, where the pelvis tilts further.
        heights = points[:, ends[2], 1].mean(axis=1)
        upright &= maximum_filter1d(np.abs(np.gradient(heights)), 7) < _MOST_RISE
        forward = unit(np.cross([0, 1, 0], points[:, ends[2][0]] - points[:, ends[2][1]]))
        angles = poses[:, _ZEROED]
        # Hip flexion less the thigh's lean.
        angles[:, :2] += np.arcsin(np.vecdot(rises[:, 1], forward[:, None]))
        values = angles[upright].reshape(-1, 3, 2).swapaxes(0, 1).reshape(3, -1)
        found[person] = np.where(
            np.isfinite(values).sum(axis=1) > 20, median(values, axis=1), np.nan
        )
    return found


def _level_when_upright(clips: list[Clip]) -> list[Clip]:
    """Where the pelvis's markers sit shifts its tilt by up to 20°. No point shows that, so the
    prior would learn to tell the people apart. The model's own pelvis is level when it stands."""
    tilts = {person: angles[0] for person, angles in _when_upright(clips).items()}
    tilted = np.char.startswith(POSE_NAMES, "hip_flexion") | np.isin(POSE_NAMES, "lumbar_extension")
    return [
        clip._replace(poses=clip.poses - tilted * np.nan_to_num(tilts[clip.person]))
        for clip in clips
    ]


def _cmu_poses(points: np.ndarray, feet: np.ndarray, tilt: float) -> np.ndarray:
    """`feet` are the right and the left, each as a vector from its ankle."""
    named = {name: points[:, joint] for joint, name in enumerate(SKELETON.joint_names)}
    hips = (named["left_hip"] + named["right_hip"]) / 2
    pelvis = axes_from(named["pelvis"] - hips, named["right_hip"] - named["left_hip"])
    pelvis = pelvis @ Rotation.from_euler("z", tilt).as_matrix()
    spine = (named["left_shoulder"] + named["right_shoulder"]) / 2 - hips - pelvis @ _BACK_FROM_HIPS
    torso = axes_from(spine, named["right_shoulder"] - named["left_shoulder"])
    poses = with_limbs_aimed(np.zeros((len(points), len(POSE_NAMES))), named, pelvis, torso)
    column = POSE_NAMES.index
    poses[:, column("lumbar_extension") + np.arange(3)] = ball_angles(pelvis.mT @ torso)
    for index, side in enumerate(("right", "left")):
        shank = unit(named[f"{side}_knee"] - named[f"{side}_ankle"])
        s = side[0]
        poses[:, column(f"ankle_angle_{s}")] = np.arcsin(np.vecdot(shank, unit(feet[:, index])))
        poses[:, column(f"subtalar_angle_{s}")] = np.nan
        # A straight limb shows no twist.
        poses[poses[:, column(f"knee_angle_{s}")] < _LEAST_BEND, column(f"hip_rotation_{s}")] = (
            np.nan
        )
        poses[np.ix_(poses[:, column(f"elbow_flex_{s}")] < _LEAST_BEND, SHOULDERS[index])] = np.nan
    return poses


def varied(clip: Clip, others: list[Clip], random: np.random.Generator) -> Clip:
    """At another speed, with another build, and at times with the arms of one of `others`."""
    frames = len(clip.points)
    times = np.arange(random.random(), frames - 1, np.exp(random.normal(0, 0.17)))
    points, poses = (
        CubicSpline(np.arange(frames), np.nan_to_num(each))(times)
        + 0 * (each[times.astype(int)] + each[times.astype(int) + 1])
        for each in clip[1:]
    )
    points = points.copy()
    trunk = _trunk_axes(points)
    if np.isnan(points[:, _ARMS]).any() or random.random() < 0.25:
        donor = others[random.integers(len(others))]
        # To and fro, so that a short clip lasts.
        swing = (random.integers(len(donor.points)) + np.arange(len(points))) % (
            2 * len(donor.points) - 2
        )
        swing = np.minimum(swing, 2 * len(donor.points) - 2 - swing)
        shoulders = [
            at(SKELETON.joint_names[j].split("_")[0] + "_shoulder") for j in np.flatnonzero(_ARMS)
        ]
        arms = (donor.points[:, _ARMS] - donor.points[:, shoulders]) @ _trunk_axes(donor.points)
        turn = Rotation.from_rotvec(random.normal(0, 0.2, 3)).as_matrix()
        points[:, _ARMS] = points[:, shoulders] + arms[swing] @ turn @ trunk.mT
        poses[:, _OF_ARMS] = np.nan
    return Clip(clip.person, _rebuilt(points, trunk, random), poses)


def _trunk_axes(points: np.ndarray) -> np.ndarray:
    hips, shoulders = (
        points[:, SKELETON.is_part(part)].mean(axis=1) for part in ("hip", "shoulder")
    )
    return axes_from(
        shoulders - hips, points[:, at("right_shoulder")] - points[:, at("left_shoulder")]
    )


def _rebuilt(points: np.ndarray, trunk: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Detectors and people differ in where the trunk's points lie, and in their limbs' lengths."""
    built = points.copy()
    for part, spread in (("hip", 0.18), ("shoulder", 0.08)):
        pair = points[:, SKELETON.is_part(part)]
        middle = pair.mean(axis=1, keepdims=True)
        shift = trunk @ random.normal(0, [0.01, 0.035 * (part == "shoulder"), 0])
        if part == "shoulder":
            built[:, IS_MIDLINE & (np.arange(SKELETON.num_joints) != at("pelvis"))] += (
                0.8 * shift[:, None]
            )
        built[:, SKELETON.is_part(part)] = (
            middle + shift[:, None] + (pair - middle) * np.exp(random.normal(0, spread))
        )
    for joint in np.flatnonzero(IS_MIDLINE):
        built[:, joint] += trunk @ random.normal(0, [0.015, 0.02, 0])
    for parent, child, spread in (
        ("hip", "knee", 0.04),
        ("knee", "ankle", 0.04),
        ("shoulder", "elbow", 0.07),
        ("elbow", "wrist", 0.12),
    ):
        factor = np.exp(random.normal(0, spread))
        for side in ("left", "right"):
            start, end = at(f"{side}_{parent}"), at(f"{side}_{child}")
            built[:, end] = built[:, start] + factor * np.exp(random.normal(0, 0.01)) * (
                points[:, end] - points[:, start]
            )
    for part in ("knee", "elbow"):
        outward = trunk[..., 2] * random.normal(0, 0.008)
        for side, sign in (("right", 1), ("left", -1)):
            built[:, at(f"{side}_{part}")] += sign * outward + trunk @ random.normal(0, 0.004, 3)
    # The feet keep their footing, and the body moves instead.
    ankles = SKELETON.is_part("ankle")
    heights = points[:, ankles, 1:2]
    loads = np.exp((heights.min(axis=1, keepdims=True) - heights) / 0.2)
    slip = ((built - points)[:, ankles] * loads).sum(axis=1) / loads.sum(axis=1)
    return (built - slip[:, None]) * np.exp(random.normal(0, 0.06))


def pieces(clip: Clip, most_frames: int) -> Iterator[Clip]:
    count = -(-len(clip.points) // most_frames)
    for frames in np.array_split(np.arange(len(clip.points)), count):
        yield Clip(clip.person, clip.points[frames], clip.poses[frames])
