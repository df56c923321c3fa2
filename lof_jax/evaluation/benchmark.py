"""Measures a network on a dataset's test split, over every choice of some of its views."""

import functools
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array

from lof_jax.datasets.augment import Batch, to_input
from lof_jax.datasets.example import Source
from lof_jax.errors import InputError
from lof_jax.evaluation import metrics
from lof_jax.evaluation.metrics import PoseErrors
from lof_jax.fields.regression import pool_field
from lof_jax.fields.targets import limb_directions
from lof_jax.geometry.cameras import Cameras
from lof_jax.models.fusion import FusionNetwork
from lof_jax.models.network import ImageModel, Prediction
from lof_jax.models.poses import co_fixed, pose_from_joints, pose_from_joints_and_limbs, predict
from lof_jax.runtime.batching import spread_frames
from lof_jax.runtime.progress import with_progress

_BATCH = 8
_ANGLE_EDGES = (0, 30, 60, 120, 150, 180)


def evaluate(
    model: ImageModel,
    source: Source,
    views: int | None = None,
    *,
    ablation: bool = False,
    limit: int | None = None,
) -> dict[str, Any]:
    """Each metric by method, as `lof-jax evaluate --json` prints it.

    With fewer `views` than the dataset has, a figure is the mean over all such subsets.
    """
    available = len(source[0].images)
    views = available if views is None else views
    _check(model, source, views, available)
    methods = (
        ("linear", "compound", "compound+co-fixing") if model.config.field_axes else ("linear",)
    )
    methods = ("dlt-sii",) if isinstance(model, FusionNetwork) else methods
    methods = methods if ablation else methods[-1:]
    subsets = np.array(list(itertools.combinations(range(available), views)))
    graph, weights = nnx.split(model)

    indices = spread_frames(len(source), limit or len(source)).tolist()
    count = len(indices)
    results, actions, absolute, axes = [], [], [], []
    for start in with_progress(range(0, count, _BATCH), "Evaluating"):
        examples = [source[index] for index in indices[start : start + _BATCH]]
        actions += [example.action for example in examples]
        absolute += [example.absolute for example in examples]
        axes += [example.R[subsets, 2] for example in examples]
        inputs = [to_input(example, source.skeleton, model.input_hw) for example in examples]
        inputs += inputs[-1:] * (_BATCH - len(inputs))
        batch = jax.tree.map(lambda *each: np.stack(each), *inputs)
        results.append(_measure(graph, weights, batch, subsets, methods))
    errors, field_angles = jax.tree.map(lambda *each: np.concatenate(each)[:count], *results)

    report: dict[str, Any] = {"examples": count, "views": views, "view_subsets": len(subsets)}
    for method in methods:
        figures = _figures(errors[method], np.array(actions), np.array(absolute))
        if views == 2:
            placed = np.array(absolute)
            figures["mpjpe_mm_by_angle"] = _by_angle(
                errors[method].absolute[placed], np.array(axes)[placed]
            )
        for name, value in figures.items():
            report.setdefault(name, {})[method] = value
    if field_angles is not None:
        report["field_angle_degrees"] = metrics.mean_error(field_angles)
    return report


def _check(model: ImageModel, source: Source, views: int, available: int) -> None:
    if model.config.encoder_only:
        raise InputError(
            "This model is only an encoder. Train it, as an experiment's `start_from`."
        )
    if model.skeleton.joint_names != source.skeleton.joint_names:
        raise InputError(
            f"The model knows the skeleton {model.skeleton.name}, and the dataset has "
            f"{source.skeleton.name}. Choose a dataset with the model's joints."
        )
    if not 2 <= views <= available:
        raise InputError(f"--views is {views}. This dataset allows 2 to {available}.")


@functools.partial(jax.jit, static_argnames=("graph", "methods"))
def _measure(
    graph: Any, weights: Any, batch: Batch, subsets: Array, methods: tuple[str, ...]
) -> tuple[dict[str, PoseErrors], Array | None]:
    """Errors as (example, subset, joint), and the fields' own as (example, view, limb)."""
    model = nnx.merge(graph, weights)
    # A fusing network must not see the views that a subset leaves out; any other runs once.
    fuses = isinstance(model, FusionNetwork)
    shared = None if fuses else predict(model, batch.images, batch.cameras)

    def of_subset(subset: Array) -> dict[str, PoseErrors]:
        cameras = batch.cameras.select(subset)
        if shared is None:
            prediction = predict(model, jnp.asarray(batch.images)[:, subset], cameras)
        else:
            prediction = jax.tree.map(lambda array: array[:, subset], shared)
        errors = jax.vmap(functools.partial(metrics.pose_errors, model.skeleton))
        truth = jnp.asarray(batch.joints)
        return {name: errors(_pose(name, model, cameras, prediction), truth) for name in methods}

    errors = jax.tree.map(lambda array: array.swapaxes(0, 1), jax.lax.map(of_subset, subsets))
    if shared is None or shared.fields is None or model.config.fields != "lof":
        return errors, None
    truth = limb_directions(model.skeleton, batch.cameras.to_camera_frame(batch.joints))
    return errors, metrics.angles_between(pool_field(shared.fields), truth)


def _pose(method: str, model: ImageModel, cameras: Cameras, prediction: Prediction) -> Array:
    if not method.startswith("compound"):
        return pose_from_joints(model, cameras, prediction)
    if method.endswith("co-fixing"):
        prediction = co_fixed(model, cameras, prediction)
    return pose_from_joints_and_limbs(model, cameras, prediction)


def _by_angle(errors: np.ndarray, axes: np.ndarray) -> dict[str, float | None]:
    """By the degrees between a pair's optical axes, which decides how much limbs can help."""
    angles = np.degrees(np.arccos((axes[:, :, 0] * axes[:, :, 1]).sum(axis=-1).clip(-1, 1)))
    bands = np.digitize(angles, _ANGLE_EDGES[1:-1])
    return {
        f"{low}-{high}": metrics.mean_error(errors[bands == band])
        for band, (low, high) in enumerate(itertools.pairwise(_ANGLE_EDGES))
    }


def _figures(errors: Any, actions: np.ndarray, has_place: np.ndarray) -> dict[str, Any]:
    absolute = np.where(has_place[:, None, None], errors.absolute, np.nan)

    def by_action(values: np.ndarray) -> dict[str, float | None]:
        return {
            str(name): metrics.mean_error(values[actions == name]) for name in np.unique(actions)
        }

    def by_threshold(values: np.ndarray) -> dict[str, float]:
        return {str(mm): metrics.pck(values, mm) for mm in metrics.PCK_THRESHOLDS_MM}

    return {
        "mpjpe_mm": metrics.mean_error(absolute),
        "relative_mpjpe_mm": metrics.mean_error(errors.relative),
        "procrustes_mpjpe_mm": metrics.mean_error(errors.procrustes),
        "limb_angle_degrees": metrics.mean_error(errors.limb_angles),
        "placed_percent": metrics.pck(errors.absolute, np.inf),
        "pck_percent": by_threshold(absolute),
        "ppck_percent": by_threshold(errors.procrustes),
        "mpjpe_mm_by_action": by_action(absolute),
        "relative_mpjpe_mm_by_action": by_action(errors.relative),
    }
