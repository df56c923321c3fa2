"""A limb orientation network's second pass, which reads one person in all views together.

Co-fixing needs to know who is who, so this comes after tracking.
"""

import dataclasses

import jax
import numpy as np
from flax import nnx
from jaxtyping import Array, Bool, UInt8

from lof_jax.detection.lof import box_around
from lof_jax.detection.virtual_cameras import (
    place_windows,
    sample,
    to_image_pixels,
    typical_cameras,
)
from lof_jax.fields.regression import regress_joints, regress_limbs
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.numerics import einsum
from lof_jax.io.media.video import Timeline
from lof_jax.models.network import ImageModel
from lof_jax.models.poses import co_fixed
from lof_jax.runtime.progress import with_progress
from lof_jax.take import LimbObservations, Observations


def read_with_network(
    timeline: Timeline, cameras: Cameras | None, model: ImageModel, followed: Observations
) -> Observations:
    """The network's keypoints of the person `followed`, and limb directions if it has 3D fields.

    Without cameras there is no co-fixing, and a typical lens is assumed.
    """
    sizes = np.array([video.size for video in timeline.videos])
    centres, heights = box_around(followed.keypoints, model.input_hw)
    present = heights > 0
    centres = np.where(present[..., None], centres, sizes / 2).astype(np.float32)
    heights = np.where(present, heights, 1).astype(np.float32)

    rig = typical_cameras(sizes) if cameras is None else cameras
    (graph, weights), readings = nnx.split(model), []
    for frame, images in enumerate(
        with_progress(timeline.frames(), "Reading limbs", timeline.num_frames)
    ):
        windows, pixels = place_windows(rig, centres[frame], heights[frame], model.input_hw)
        spacings = heights[frame] / model.input_hw[0]
        crops = np.stack(list(map(sample, images, np.asarray(pixels), spacings)))
        reading = _read(graph, weights, cameras is not None, rig, windows, crops, present[frame])
        readings.append(jax.device_get(reading))
    (keypoints, confidences), limbs = jax.tree.map(lambda *frames: np.stack(frames), *readings)

    def where_seen(pixels: np.ndarray, *others: np.ndarray) -> list[np.ndarray]:
        seen = present[..., None] & ((pixels >= -0.5) & (pixels < sizes[:, None])).all(axis=-1)
        return [
            np.where(seen[..., None], a, np.nan) if a.ndim == 4 else np.where(seen, a.clip(0, 1), 0)
            for a in (pixels, *others)
        ]

    keypoints, confidences = where_seen(keypoints, confidences)
    if limbs is not None:
        points, directions, limb_confidences = where_seen(*limbs)
        limbs = LimbObservations(directions, limb_confidences, points)
    return dataclasses.replace(
        followed, keypoints=keypoints, confidences=confidences, skeleton=model.skeleton, limbs=limbs
    )


@jax.jit(static_argnames=("graph", "calibrated"))
def _read(
    graph: nnx.GraphDef,
    weights: nnx.State,
    calibrated: bool,
    cameras: Cameras,
    windows: Cameras,
    crops: UInt8[Array, "view height width 3"],
    present: Bool[Array, " view"],
) -> tuple[tuple[Array, Array], tuple[Array, Array, Array] | None]:
    """Keypoints and weights, then limb points, directions and weights, for the real cameras."""
    model = nnx.merge(graph, weights)
    prediction = model(model.preprocess(crops))
    if calibrated and prediction.fields is not None:
        prediction = co_fixed(model, windows, prediction, present[:, None])
    heatmaps, fields, joint_weights, limb_weights = prediction
    stride, beta = model.stride, model.config.inverse_temperature
    keypoints = to_image_pixels(cameras, windows, regress_joints(heatmaps, stride, beta))
    if fields is None or limb_weights is None or fields.shape[-1] == 2:
        return (keypoints, joint_weights), None
    limbs = regress_limbs(fields, stride, beta)
    directions = einsum("vab,vcb,vlc->vla", cameras.R, windows.R, limbs.directions)
    points = to_image_pixels(cameras, windows, limbs.points)
    return (keypoints, joint_weights), (points, directions, limb_weights)
