"""Describes a fitted take to the prior: the main joints, and how well the cameras fix each.

It is all in body heights, and in axes that depend on no world: Y is up, by the person's own floor,
and Z leads away from one camera. Depth, which is what two cameras lack, is so always along Z.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import ndimage

from lof_jax.body.anatomy import get_skeleton
from lof_jax.body.bones import bone_vectors, median_lengths
from lof_jax.body.floor import fit_floor
from lof_jax.body.proportions import standing_height
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import interpolated, median, unit
from lof_jax.runtime.batching import spread_frames
from lof_jax.take import Motion

RATE = 30.0
SKELETON = get_skeleton("h36m17")
IS_MIDLINE = SKELETON.mirror == np.arange(SKELETON.num_joints)
FLIP = np.array([-1, 1, 1], np.float32)

_PAIRS = "hip knee", "knee ankle", "shoulder elbow", "elbow wrist", "hip shoulder"
_BONES = np.array(
    [
        [SKELETON.joint_names.index(name) for name in ends]
        for ends in (
            *(
                [f"{side}_{end}" for end in pair.split()]
                for side in ("left", "right")
                for pair in _PAIRS
            ),
            *((f"left_{joint}", f"right_{joint}") for joint in ("hip", "shoulder")),
        )
    ]
)
_TRUNK, _ANKLES = SKELETON.is_part("hip", "shoulder"), SKELETON.is_part("ankle")
_USUAL_SIGMA = 0.02
"""Body heights, for a method that gives none."""
_SLACK = 0.01
"""Against one ray's precision. It keeps the depth along a single ray finite."""
_ISOTROPIC = 0.08
_WOBBLE_SECONDS = (0.15, 0.5)
_MOST_FRAMES = 2048


@dataclasses.dataclass(frozen=True, eq=False)
class Subject:
    """What holds for a whole take."""

    slots: Int[np.ndarray, " joint"]
    """Each of the prior's joints in the motion, or -1."""
    height: float
    lengths: Float[np.ndarray, "2 bone"]
    """As they are, and mirrored."""
    up: Float[np.ndarray, "3"]
    ankle_level: float
    centres: Float[np.ndarray, "view 3"]

    @classmethod
    def of(
        cls, cameras: Cameras, motion: Motion, seen: Bool[np.ndarray, "frame view joint"]
    ) -> "Subject":
        names = motion.joint_names
        slots = np.array([names.index(n) if n in names else -1 for n in SKELETON.joint_names])
        if (slots[IS_MIDLINE] < 0).any():
            # Other skeletons mean other places by pelvis, neck and head.
            slots[IS_MIDLINE] = -1
        placed = np.isfinite(motion.positions[:, slots[_TRUNK], 0]).all(axis=1)
        in_stereo = placed & (seen[:, :, slots[_TRUNK]].sum(axis=1) > 1).any(axis=1)
        frames = np.flatnonzero(
            in_stereo if in_stereo.any() else np.isfinite(motion.positions[..., 0]).any(axis=1)
        )
        sample = _in_slots(
            motion.positions[frames[spread_frames(len(frames), _MOST_FRAMES)]], slots
        )
        floor = fit_floor(sample, SKELETON)
        if floor is None:
            spine = (
                sample[:, SKELETON.is_part("shoulder"), None]
                - sample[:, None, SKELETON.is_part("hip")]
            )
            up, level = unit(median(spine, axis=(0, 1, 2)), np.eye(3)[2]), np.nan
        else:
            up, level = floor.up, median((floor.ankles @ floor.up).min(axis=1))
        height = standing_height(SKELETON, sample) or 1.7
        lengths = np.stack([median_lengths(sample, b) for b in (_BONES, SKELETON.mirror[_BONES])])
        return cls(slots, height, lengths / height, up, level, np.asarray(cameras.centres, float))


class Description(NamedTuple):
    features: Float[np.ndarray, "2 frame feature"]
    """Of the take, and of its mirror image."""
    axes: Float[np.ndarray, "frame 3 3"]
    """As columns, in the world."""
    shapes: Float[np.ndarray, "frame joint 3 3"]
    """A joint's correction is its `sigma`, times this, times the network's pull."""


def describe(
    subject: Subject,
    positions: Float[np.ndarray, "frame any_joint 3"],
    sigma: Float[np.ndarray, "frame any_joint"] | None,
    seen: Bool[np.ndarray, "frame view any_joint"],
    view: int,
) -> Description:
    """The frames are at `RATE`. Z leads away from the camera `view`."""
    height, slots = subject.height, subject.slots
    points = (_in_slots(positions, slots) / height).astype(np.float32)
    sigma = np.full(points.shape[:2], _USUAL_SIGMA) if sigma is None else sigma[:, slots] / height
    seen, centres = seen[:, :, slots], (subject.centres / height).astype(np.float32)
    middle = interpolated(points[:, _TRUNK].mean(axis=1)).astype(np.float32)

    sight = unit(middle - centres[view], 0)
    sideways = unit(np.cross(subject.up, sight), unit(np.cross(subject.up, [0.48, 0.6, 0.64])))
    upward = np.broadcast_to(subject.up, sideways.shape)
    axes = np.stack([sideways, upward, np.cross(sideways, upward)], axis=-1).astype(np.float32)

    rays = np.nan_to_num(points[:, None] - centres[:, None]) @ axes[:, None]
    shapes = _shapes(rays, seen)
    local = (points - middle[:, None]) @ axes
    steps = np.diff(points, axis=0, prepend=points[:1]) @ axes
    pitch = (sight @ subject.up).astype(np.float32)
    above_floor = points[:, _ANKLES] @ subject.up - subject.ankle_level / height
    alone = seen.sum(axis=1) < 2
    nearness = 1 / np.linalg.norm(middle - centres[view], axis=-1).clip(0.3)

    wobbles = np.stack([_wobble(points, seconds) @ axes for seconds in _WOBBLE_SECONDS], axis=-2)
    own = local, steps, wobbles, sigma, alone, shapes.mean(axis=1), above_floor, subject.lengths[0]
    twins = SKELETON.mirror
    mirrored = (
        *(local[:, twins] * FLIP, steps[:, twins] * FLIP, wobbles[:, twins] * FLIP),
        *(sigma[:, twins], alone[:, twins]),
        *(own[5] * FLIP * FLIP[:, None], above_floor[:, ::-1], subject.lengths[1]),
    )
    features = np.stack([_features(*each, pitch, nearness) for each in (own, mirrored)])
    return Description(features, axes, shapes)


def _in_slots(positions: np.ndarray, slots: np.ndarray) -> Float[np.ndarray, "frame joint 3"]:
    return np.where(slots[:, None] < 0, np.nan, positions[:, slots])


def _wobble(
    points: Float[np.ndarray, "frame joint 3"], seconds: float
) -> Float[np.ndarray, "frame joint 3"]:
    """About their mean over so long. A planted foot's wobble is all error."""
    known = np.isfinite(points[..., :1]).astype(np.float32)
    total, weight = (
        ndimage.gaussian_filter1d(each, seconds * RATE, axis=0, mode="nearest", truncate=2.5)
        for each in (np.nan_to_num(points), known)
    )
    return points - total / weight.clip(1e-6)


def _shapes(
    rays: Float[np.ndarray, "frame view joint 3"], seen: Bool[np.ndarray, "frame view joint"]
) -> Float[np.ndarray, "frame joint 3 3"]:
    """The covariance that the rays leave, with a trace of about 1."""
    squared = np.vecdot(rays, rays).clip(1e-6)
    weights = seen / squared
    weights /= weights.max(axis=1, keepdims=True).clip(1e-12)
    precision = np.eye(3, dtype=np.float32) * (weights.sum(axis=1) + _SLACK)[..., None, None]
    scaled = (rays * (weights / squared)[..., None]).transpose(0, 2, 3, 1)
    precision -= scaled @ rays.transpose(0, 2, 1, 3)
    # The adjugate is the inverse up to a factor, which the trace takes out.
    adjugate = np.cross(precision[..., [1, 2, 0], :], precision[..., [2, 0, 1], :])
    trace = np.trace(adjugate, axis1=-2, axis2=-1)[..., None, None]
    return adjugate / trace + _ISOTROPIC * np.eye(3, dtype=np.float32)


def _features(
    local: Float[np.ndarray, "frame joint 3"],
    steps: Float[np.ndarray, "frame joint 3"],
    wobbles: Float[np.ndarray, "frame joint scale 3"],
    sigma: Float[np.ndarray, "frame joint"],
    alone: Bool[np.ndarray, "frame joint"],
    shape: Float[np.ndarray, "frame 3 3"],
    above_floor: Float[np.ndarray, "frame 2"],
    lengths: Float[np.ndarray, " bone"],
    pitch: Float[np.ndarray, " frame"],
    nearness: Float[np.ndarray, " frame"],
) -> Float[np.ndarray, "frame feature"]:
    """Each is of about unit size, and 0 where it is not known."""
    present, bones = np.isfinite(local[..., 0]), bone_vectors(local, _BONES)
    usual_sigma = median(np.where(present, sigma, np.nan), axis=1)[:, None].clip(1e-4)
    parts = [
        5 * local,
        np.arcsinh(steps / 0.004) / 1.5,
        2 * np.log(sigma.clip(1e-4) / usual_sigma) * present,
        np.log(usual_sigma / 0.025),
        present,
        np.arcsinh(2 * wobbles[..., 2] / usual_sigma[..., None]) / 1.5,
        np.arcsinh(3 * median(wobbles, axis=1) / usual_sigma[..., None]) / 1.5,
        alone & present,
        2 * bones / lengths[:, None],
        np.arcsinh((np.linalg.norm(bones, axis=-1) - lengths) / 0.008),
        np.broadcast_to(10 * lengths - 2, (len(local), len(lengths))),
        2 * shape[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]],
        np.arcsinh(above_floor / 0.015) / 1.5,
        4 * pitch,
        3 * nearness - 1,
        # How far along the line of sight the lower ankle is from the floor.
        np.arcsinh(above_floor.min(axis=1) / (0.15 - pitch).clip(0.1) / 0.05) / 1.5,
        np.isfinite(above_floor).all(axis=1),
        np.arcsinh(median(steps, axis=1) / 0.004) / 1.5,
    ]
    columns = [np.reshape(part, (len(local), -1)).astype(np.float32) for part in parts]
    return np.nan_to_num(np.concatenate(columns, axis=1), posinf=0, neginf=0).clip(-8, 8)
