"""Runs a network over a dataset, and each method over subsets of its views, for every error."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Bool, Float, Int

from lof_jax.datasets.augment import Batch, to_input
from lof_jax.datasets.example import Source
from lof_jax.evaluation import metrics
from lof_jax.evaluation.metrics import PoseErrors
from lof_jax.fields.regression import pool_field, regress_joints
from lof_jax.fields.targets import limb_directions
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.numerics import einsum, safe_unit
from lof_jax.models.fusion import FusionNetwork
from lof_jax.models.network import ImageModel, Prediction
from lof_jax.models.poses import co_fixed, pose_from_joints_and_limbs, predict
from lof_jax.models.stochastic import triangulate_stochastic
from lof_jax.runtime.progress import with_progress
from lof_jax.triangulation.dlt import triangulate_dlt
from lof_jax.triangulation.linear import triangulate_linear
from lof_jax.triangulation.sii import triangulate_dlt_sii
from lof_jax.triangulation.structural import triangulate_structural

LIMB_METHODS = ("compound", "compound+co-fixing")
METHODS = ("linear", "dlt", "dlt-sii", "structural", "stochastic", *LIMB_METHODS)

_BATCH = 8
_OF_RAYS = {"linear": triangulate_linear, "dlt": triangulate_dlt, "dlt-sii": triangulate_dlt_sii}


class FieldAngles(NamedTuple):
    """Degrees between the fields' limbs and the true ones (Chen et al. 2024, Fig. 6)."""

    single_view: Float[np.ndarray, "example subset view limb"]
    all_view: Float[np.ndarray, "example subset limb"]
    """Of the mean over the views of a limb's direction in the world."""


class Measurements(NamedTuple):
    errors: dict[str, PoseErrors]
    """By method, each (example, subset, joint or limb)."""
    field_angles: FieldAngles | None
    actions: np.ndarray
    absolute: Bool[np.ndarray, " example"]
    axes: Float[np.ndarray, "example subset view 3"]
    """The way that each camera looks."""
    hidden_views: Int[np.ndarray, "example subset joint"] | None
    """From how many of the subset's views each joint is hidden, if the dataset knows."""


def measure(
    model: ImageModel,
    source: Source,
    indices: Sequence[int],
    subsets: Int[np.ndarray, "subset view"],
    methods: tuple[str, ...],
) -> Measurements:
    (model := nnx.clone(model)).eval()
    (graph, weights), virtual = nnx.split(model), model.config.virtual_cameras
    results, facts = [], []
    for start in with_progress(range(0, len(indices), _BATCH), "Evaluating"):
        examples = [source[index] for index in indices[start : start + _BATCH]]
        inputs = [
            to_input(e, model.skeleton, model.input_hw, virtual_cameras=virtual) for e in examples
        ]
        for example in examples:
            hidden = None if example.hidden is None else example.hidden[subsets].sum(axis=1)
            facts.append(
                (example.action, example.absolute, np.asarray(example.R)[subsets, 2], hidden)
            )
        inputs += inputs[-1:] * (_BATCH - len(inputs))
        batch = jax.tree.map(lambda *each: np.stack(each), *inputs)
        results.append(_measure_batch(graph, weights, batch, subsets, methods))
    errors, angles = jax.tree.map(lambda *each: np.concatenate(each)[: len(indices)], *results)
    *known, hidden = zip(*facts, strict=True)
    hidden_views = None if any(each is None for each in hidden) else np.array(hidden)
    actions, absolute, axes = map(np.array, known)
    return Measurements(errors, angles, actions, absolute, axes, hidden_views)


@functools.partial(jax.jit, static_argnames=("graph", "methods"))
def _measure_batch(
    graph: Any, weights: Any, batch: Batch, subsets: Array, methods: tuple[str, ...]
) -> tuple[dict[str, PoseErrors], FieldAngles | None]:
    model, truth = nnx.merge(graph, weights), jnp.asarray(batch.joints)
    # A fusing network must not see the views that a subset leaves out; any other runs once.
    fuses = isinstance(model, FusionNetwork)
    shared = None if fuses else predict(model, batch.images, batch.cameras)

    def of_subset(subset: Array) -> tuple[dict[str, PoseErrors], FieldAngles | None]:
        cameras = batch.cameras.select(subset)
        if shared is None:
            prediction = predict(model, jnp.asarray(batch.images)[:, subset], cameras)
        else:
            prediction = jax.tree.map(lambda array: array[:, subset], shared)
        errors = jax.vmap(functools.partial(metrics.pose_errors, model.skeleton))
        poses = {name: _pose(name, model, cameras, prediction, truth) for name in methods}
        angles = _field_angles(model, cameras, prediction, truth)
        return {name: errors(pose, truth) for name, pose in poses.items()}, angles

    return jax.tree.map(lambda array: array.swapaxes(0, 1), jax.lax.map(of_subset, subsets))


def _pose(
    method: str, model: ImageModel, cameras: Cameras, prediction: Prediction, truth: Array
) -> Float[Array, "example joint 3"]:
    if method in LIMB_METHODS:
        fixed = prediction if method == "compound" else co_fixed(model, cameras, prediction)
        return pose_from_joints_and_limbs(model, cameras, fixed)
    keypoints = regress_joints(prediction.heatmaps, model.stride, model.config.inverse_temperature)
    skeleton, weights = model.skeleton, prediction.joint_weights
    if method == "structural":
        parents, children = skeleton.limbs.T
        lengths = jnp.linalg.norm(truth[:, children] - truth[:, parents], axis=-1)
        return triangulate_structural(cameras, skeleton, keypoints, weights, lengths)
    if method == "stochastic":
        return triangulate_stochastic(cameras, skeleton, keypoints, weights)
    return _OF_RAYS[method](cameras, keypoints, weights)


def _field_angles(
    model: ImageModel, cameras: Cameras, prediction: Prediction, truth: Array
) -> FieldAngles | None:
    if prediction.fields is None or model.config.fields != "lof":
        return None
    found = einsum("evab,evla->evlb", cameras.R, safe_unit(pool_field(prediction.fields)))
    wanted = limb_directions(model.skeleton, truth)
    single = metrics.angles_between(found, wanted[:, None])
    return FieldAngles(single, metrics.angles_between(found.mean(axis=1), wanted))  # pyright: ignore[reportArgumentType]
