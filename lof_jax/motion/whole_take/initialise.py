"""A first position for every joint in every frame, and which of them the take supports."""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage

from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import interpolated, median
from lof_jax.motion.options import DEFAULTS, EstimatorOptions
from lof_jax.runtime.batching import in_batches
from lof_jax.take import Observations


class Start(NamedTuple):
    positions: Float[np.ndarray, "frame joint 3"]
    """Finite everywhere."""
    supported: Bool[np.ndarray, "frame joint"]
    ambiguity: Float[np.ndarray, "frame joint"]
    """The error to expect from taking the wrong one of a single view's two depths."""
    in_one_view: Bool[np.ndarray, " frame"] | None = None
    """The frames in which one camera alone places the whole person."""


def find_start(
    cameras: Cameras,
    observations: Observations,
    triangulated: Float[np.ndarray, "frame joint 3"],
    lengths: Float[np.ndarray, " limb"],
    size: float,
    options: EstimatorOptions = DEFAULTS,
) -> Start:
    """Works outwards from the root, so that a missing joint moves with the one that it hangs on."""
    skeleton, fps = observations.skeleton, observations.rate
    placed = np.isfinite(triangulated[..., 0])
    positions, supported = np.zeros_like(triangulated), placed.copy()
    ambiguity = np.zeros(placed.shape, np.float32)
    limb_of = dict(zip(skeleton.limbs[:, 1].tolist(), range(skeleton.num_limbs), strict=True))
    weights, spike = observations.weights, options.spike_size * size
    for joint in skeleton.roots_first:
        parent = skeleton.parents[joint]
        origin = _body_centre(triangulated, skeleton, joint) if parent < 0 else positions[:, parent]
        bone = triangulated[:, joint] - origin
        if parent >= 0:
            single = ~placed[:, joint] & weights[:, :, joint].any(axis=1) & supported[:, parent]
            length = lengths[limb_of[joint]]
            bone[_is_overstretched(bone, length, spike)] = np.nan
            if single.any() and length > 0:
                depths = _two_depths(
                    cameras,
                    observations.keypoints[single, :, joint],
                    weights[single, :, joint],
                    origin[single],
                    length,
                )
                single[single] = usable = np.isfinite(depths).all(axis=(1, 2))
                bone[single], ambiguity[single, joint] = _choose_depths(
                    bone, single, depths[usable], fps, options.depth_memory_seconds
                )
                supported[:, joint] |= single
            ambiguity[:, joint] = np.hypot(
                ambiguity[:, joint], ambiguity[:, parent] * ~placed[:, joint]
            )
        supported[:, joint] = bridge_short_gaps(supported[:, joint], fps, options)
        track = origin + interpolated(bone)
        positions[:, joint] = without_spikes(track, spike, options.longest_spike_seconds * fps)
    return Start(positions, supported, ambiguity)


def _is_overstretched(
    bones: Float[np.ndarray, "frame 3"], length: float, spike: float
) -> Bool[np.ndarray, " frame"]:
    """A keypoint that slid along its epipolar line fits both views. Only its bone gives it away."""
    residuals = np.abs(np.linalg.norm(bones, axis=-1) - length)
    return residuals > spike / 3 + 6 * median(residuals)


def _body_centre(
    positions: np.ndarray, skeleton: Skeleton, root: int
) -> Float[np.ndarray, "frame 3"]:
    """The root's nearest relatives, which carry it through its gaps."""
    family = [root, *(joint for joint, parent in enumerate(skeleton.parents) if parent == root)]
    for joints in (family, list(range(skeleton.num_joints))):
        if tracks := [
            interpolated(positions[:, j]) for j in joints if np.isfinite(positions[:, j]).any()
        ]:
            return np.mean(tracks, axis=0)
    return np.zeros_like(positions[:, root])


def without_spikes(
    track: Float[np.ndarray, "frame 3"], spike: float, most_frames: float
) -> np.ndarray:
    """Drops short excursions that begin and end with a jump. A kick builds up over frames."""
    steps = np.diff(track, axis=0)
    speeds = np.linalg.norm(steps, axis=-1)
    if not (speeds > spike).any():
        return track
    usual = ndimage.median_filter(speeds, 7, mode="mirror")
    jumps = np.flatnonzero(speeds > np.maximum(spike, 2.5 * usual))
    track, corrected_until = track.copy(), -1
    for out, back in itertools.pairwise(jumps):
        is_short = back - out <= max(most_frames, 1)
        if out > corrected_until and is_short and steps[out] @ steps[back] < 0:
            track[out + 1 : back + 1], corrected_until = np.nan, back
    return interpolated(track)


def distances_to(known: Bool[np.ndarray, " frame"]) -> tuple[np.ndarray, np.ndarray]:
    """Frames since the last known one, and until the next; infinite where there is none."""
    frames = np.arange(len(known))
    last = np.maximum.accumulate(np.where(known, frames, -np.inf))
    following = np.minimum.accumulate(np.where(known, frames, np.inf)[::-1])[::-1]
    return frames - last, following - frames


def bridge_short_gaps(
    known: Bool[np.ndarray, " frame"], fps: float, options: EstimatorOptions
) -> Bool[np.ndarray, " frame"]:
    since, until = distances_to(known)
    frames = np.arange(len(known))
    overhang = np.where(np.isinf(since), frames + until, len(known) - 1 - frames + since)
    at_an_end = np.isinf(since + until) & (overhang <= options.longest_overhang_seconds * fps)
    return known | at_an_end | (since + until - 1 <= options.longest_gap_seconds * fps)


def _two_depths(
    cameras: Cameras,
    keypoints: Float[np.ndarray, "frame view 2"],
    weights: Float[np.ndarray, "frame view"],
    parents: Float[np.ndarray, "frame 3"],
    length: float,
) -> Float[np.ndarray, "frame 2 3"]:
    """The near and the far bone that reach from the parent to the one ray."""
    view = weights.argmax(axis=1)
    rays = in_batches(cameras.rays, keypoints[:, :, None])[np.arange(len(view)), view, 0]
    to_camera = np.asarray(cameras.centres)[view] - parents
    across = to_camera - rays * (to_camera * rays).sum(axis=-1, keepdims=True)
    along = rays * np.sqrt((length**2 - (across**2).sum(axis=-1, keepdims=True)).clip(0))
    return np.stack([across - along, across + along], axis=1)


def _choose_depths(
    bones: Float[np.ndarray, "frame 3"],
    single: Bool[np.ndarray, " frame"],
    depths: Float[np.ndarray, "single 2 3"],
    fps: float,
    memory_seconds: float,
) -> tuple[Float[np.ndarray, "single 3"], Float[np.ndarray, " single"]]:
    """The steadiest path through the two depths, between the frames in which the bone is known."""
    options = np.repeat(bones[:, None], 2, axis=1)
    options[single] = depths
    usable = np.isfinite(options[:, 0, 0])
    frames = np.flatnonzero(usable & ndimage.binary_dilation(single, iterations=int(fps) + 1))
    steps = options[frames[1:], :, None] - options[frames[:-1], None, :]
    costs = (steps**2).sum(axis=-1) / np.diff(frames)[:, None, None]
    total, came_from = np.zeros(2), []
    for cost in costs:
        came_from.append((total + cost).argmin(axis=1))
        total = (total + cost).min(axis=1)
    path = [total.argmin()]
    for before in reversed(came_from):
        path.append(before[path[-1]])
    sides = np.zeros(len(bones), int)
    sides[frames] = path[::-1]

    # A bone changes sides when it passes through the picture's plane, or it turns back there;
    # one view sees no difference. The longer since two views saw it, the likelier a wrong choice.
    waited = np.minimum(*distances_to(usable & ~single))[single] / fps
    wrong = (1 - np.exp(-((waited / memory_seconds) ** 2))) / 2
    apart = np.linalg.norm(depths[:, 1] - depths[:, 0], axis=-1)
    return options[single, sides[single]], apart * np.sqrt(wrong)
