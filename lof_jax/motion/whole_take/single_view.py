"""A start for the frames in which one camera alone sees a person.

Their apparent size gives the distance. Limb directions, where there are any, give each joint's
depth from its parent's; without them the start is flat, and the learned prior supplies the depths.
"""

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage

from lof_jax.body.bones import bone_lengths
from lof_jax.body.size import usual_radius
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import interpolated, median, unit
from lof_jax.motion.options import DEFAULTS, EstimatorOptions
from lof_jax.motion.whole_take.initialise import (
    Start,
    bridge_short_gaps,
    distances_to,
    without_spikes,
)
from lof_jax.runtime.batching import in_batches
from lof_jax.take import Observations

_LEAST_LENGTH_SEEN = 0.5
"""Of all limbs together. Less of a body says too little of its distance."""
_SIZE_SECONDS, _SHARPNESS = 0.3, 10
_FLAT_ERROR = 0.25
"""In body radii: the error of a joint's depth that one view leaves open."""


def continued_in_one_view(
    cameras: Cameras,
    observations: Observations,
    start: Start,
    lengths: Float[np.ndarray, " limb"],
    options: EstimatorOptions = DEFAULTS,
) -> Start:
    fps, of_trunk = observations.rate, observations.skeleton.is_part("hip", "shoulder")
    in_stereo = observations.view_counts[:, of_trunk].max(axis=-1) > 1
    lost = ~bridge_short_gaps(in_stereo, fps, options)
    if not lost.any() or not in_stereo.any():
        return start
    seen = observations.weights > 0
    shown = seen[:, :, observations.skeleton.limbs].all(axis=-1) @ np.nan_to_num(lengths)
    usable = lost & (shown.max(axis=1) > _LEAST_LENGTH_SEEN * np.nansum(lengths))
    found = np.where(lost[:, None, None], np.nan, start.positions)
    for view in np.unique(shown[usable].argmax(axis=1)):
        frames = usable & (shown.argmax(axis=1) == view)
        own = cameras.select([view]), observations.select_views([view])
        found[frames] = _along_rays(*own, start.positions, in_stereo, lengths)[frames]

    placed = usable[:, None] & np.isfinite(found[..., 0])
    positions, supported, ambiguity = (array.copy() for array in start[:3])
    radius = usual_radius(start.positions[in_stereo][:, start.supported.any(axis=0)])
    spike = 2 * radius * options.spike_size, options.longest_spike_seconds * fps
    middle = interpolated(median(found[:, of_trunk], axis=1))
    for joint in np.flatnonzero(placed.any(axis=0)):
        track = without_spikes(middle + interpolated(found[:, joint] - middle), *spike)
        positions[lost, joint] = track[lost]
        known = supported[:, joint] | placed[:, joint]
        supported[lost, joint] = bridge_short_gaps(known, fps, options)[lost]
    waited = np.minimum(*distances_to(in_stereo))[lost] / fps / options.depth_memory_seconds
    ambiguity[lost] = _FLAT_ERROR * radius * np.sqrt(1 - np.exp(-(waited[:, None] ** 2)))
    return Start(positions, supported, ambiguity, usable)


def _along_rays(
    camera: Cameras,
    observations: Observations,
    positions: Float[np.ndarray, "frame joint 3"],
    in_stereo: Bool[np.ndarray, " frame"],
    lengths: Float[np.ndarray, " limb"],
) -> Float[np.ndarray, "frame joint 3"]:
    """Every frame as this one camera sees it, joined to the `positions` that are `in_stereo`."""
    skeleton, centre = observations.skeleton, np.asarray(camera.centres)[0]
    rays = in_batches(camera.rays, observations.pixels)[:, 0]
    rays[observations.weights[:, 0] == 0] = np.nan
    depths, across = (
        np.zeros(rays.shape[:2], np.float32),
        np.broadcast_to(lengths, (len(rays), len(lengths))),
    )
    if observations.limbs is not None:
        directions = unit(observations.limbs.directions[:, 0] @ np.asarray(camera.R)[0])
        towards = unit(median(rays, axis=1))[:, None]
        along = np.vecdot(directions, towards) * lengths * (observations.limbs.weights[:, 0] > 0)
        along = np.nan_to_num(along)
        across = np.sqrt((lengths**2 - along**2).clip(0))
        children = skeleton.limbs[:, 1].tolist()
        for joint in skeleton.roots_first:
            if joint in children:
                depths[:, joint] = (
                    depths[:, skeleton.parents[joint]] + along[:, children.index(joint)]
                )
        depths -= depths.mean(axis=1, keepdims=True)

    distance = _distance_by_size(bone_lengths(rays, skeleton.limbs), across, observations.rate)
    # Foreshortening is measured while two cameras see the person, and carried across the stretch.
    ratio = np.linalg.norm(positions - centre, axis=-1).mean(axis=1) / distance
    known = in_stereo & np.isfinite(ratio)
    usual = median(ratio[known]) if known.any() else 1.0
    nearness = np.exp(-np.minimum(*distances_to(known)) / observations.rate)
    carried = interpolated(np.where(known, ratio - usual, np.nan)[:, None])[:, 0]
    distance = distance * (usual + nearness * carried)
    return centre + rays * (distance[:, None] + depths)[..., None]


def _distance_by_size(
    angles: Float[np.ndarray, "frame limb"], lengths: Float[np.ndarray, "frame limb"], fps: float
) -> Float[np.ndarray, " frame"]:
    """A limb looks shorter when it turns, and never longer, so those that look longest count."""
    weights = np.nan_to_num(lengths) ** 2 * np.isfinite(angles)
    nearness = np.nan_to_num(angles / lengths.clip(1e-3))
    nearness = ndimage.median_filter(nearness, (int(_SIZE_SECONDS * fps) | 1, 1), mode="nearest")
    nearness = np.minimum(nearness, 1.1 * np.quantile(nearness, 0.75, axis=1, keepdims=True))
    total, weight = (
        ndimage.gaussian_filter1d(each.sum(axis=1), _SIZE_SECONDS * fps)
        for each in (weights * nearness.astype(float) ** _SHARPNESS, weights)
    )
    return (weight / np.where(total > 0, total, np.nan)) ** (1 / _SHARPNESS)
