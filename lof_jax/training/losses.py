"""The two stages' losses: squared error of the maps, then Eq. 11 to 13 of Chen et al. (2024)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lof_jax.datasets.augment import Batch
from lof_jax.fields.regression import field_norms, regress_joints
from lof_jax.fields.targets import field_targets, heatmap_targets, limb_directions
from lof_jax.geometry.numerics import safe_norm
from lof_jax.models.fusion import FusionNetwork
from lof_jax.models.network import ImageModel, Prediction
from lof_jax.models.own_module import require_model
from lof_jax.models.poses import pose_from_joints, pose_from_joints_and_limbs, predict
from lof_jax.training.config import PAPER, Experiment

Metrics = dict[str, Float[Array, ""]]


def soft_squared_error(squared: Float[Array, "*shape"], epsilon: float) -> Float[Array, "*shape"]:
    """Eq. 11: the squared error up to ε², and its tenth root beyond."""
    return jnp.where(
        squared < epsilon**2, squared, jnp.maximum(squared, epsilon**2) ** 0.1 * epsilon**1.8
    )


def field_direction_loss(
    fields: Float[Array, "*batch height width limb axis"],
    directions: Float[Array, "*batch limb axis"],
) -> Float[Array, "*batch limb"]:
    """Eq. 12: how far a field's vectors point from the truth, whatever their lengths."""
    norms, truths = field_norms(fields), jnp.unstack(directions[..., None, None, :, :], axis=-1)
    pairs = zip(truths, jnp.unstack(fields, axis=-1), strict=True)
    residuals = jnp.asarray(sum((norms * truth - field) ** 2 for truth, field in pairs))
    return residuals.sum(axis=(-3, -2)) / (jnp.sum(norms**2, axis=(-3, -2)) + 1e-12)


def training_loss(
    model: ImageModel, batch: Batch, experiment: Experiment = PAPER, end_to_end: bool = False
) -> tuple[Float[Array, ""], Metrics]:
    """The loss of one batch, and its parts and errors by name. It works under `jit` and `grad`.

    A joint without a label is left out with its limbs, and a doubtful label counts less.

    Args:
        model: From `load_model` or `as_model`.
        batch: From `training_batches`.
        experiment: Its `loss` and its `method` count. The default is that of Chen et al. (2024).
        end_to_end: The second stage's loss, through the triangulation, and not the maps' error.
    """
    settings, cameras, skeleton = experiment.loss, batch.cameras, require_model(model).skeleton
    prediction, pixels = predict(model, batch.images, cameras), cameras.project(batch.joints)
    trust = (
        jnp.ones(batch.joints.shape[:-1]) if batch.label_weights is None else batch.label_weights
    )
    seen = jnp.isfinite(pixels[..., 0]) * trust[..., None, :]
    seen_limbs = seen[..., skeleton.limbs].min(axis=-1)
    ends = pixels if model.config.fields == "paf" else cameras.to_camera_frame(batch.joints)
    directions = limb_directions(skeleton, jnp.nan_to_num(ends))

    keypoints = regress_joints(prediction.heatmaps, model.stride, model.config.inverse_temperature)
    metrics = {"keypoint_error_px": _mean(safe_norm(keypoints - jnp.nan_to_num(pixels)), seen)}
    fuses = isinstance(model, FusionNetwork)
    if fuses and not end_to_end:
        return metrics["keypoint_error_px"], metrics  # Remelli et al. 2020, Eq. 13.
    if not end_to_end or settings.map_weight:
        errors = _map_errors(model, prediction, pixels, directions, settings.sigma)
        metrics["maps"] = jnp.asarray(sum(map(_mean, errors, (seen, seen_limbs))))
    if not end_to_end:
        return metrics["maps"], metrics

    def pose_loss(name: str, pose: Array) -> Array:
        known = jnp.isfinite(pose + batch.joints).all(axis=-1)
        offsets = 1000 * jnp.where(known[..., None], pose - jnp.nan_to_num(batch.joints), 0)
        distance = metrics[f"{name}_mpjpe_mm"] = _mean(safe_norm(offsets), known * trust)
        if fuses or settings.pose == "distance":
            return distance  # Remelli et al. 2020, Eq. 14.
        squared = jnp.sum(offsets**2, axis=-1)
        return _mean(soft_squared_error(squared, settings.epsilon_mm), known * trust)

    loss = pose_loss("linear", pose_from_joints(model, cameras, prediction))
    if prediction.fields is not None:
        if experiment.method == "compound":
            loss += pose_loss("compound", pose_from_joints_and_limbs(model, cameras, prediction))
        metrics["fields"] = _mean(field_direction_loss(prediction.fields, directions), seen_limbs)
        loss += settings.field_weight * metrics["fields"]
    # A NaN in the maps would pass for an undetermined joint, and hide from the step's guard.
    loss += 0 * jax.lax.stop_gradient(keypoints).sum()
    return loss + settings.map_weight * metrics.get("maps", 0), metrics


def _map_errors(
    model: ImageModel, prediction: Prediction, pixels: Array, directions: Array, sigma: float
) -> list[Float[Array, "*batch view map"]]:
    """Of the heatmaps, and of any fields. Summed over pixels, whatever the crop's size."""
    points, (height, width, _) = pixels / model.stride, prediction.heatmaps.shape[-3:]
    residuals = (prediction.heatmaps - heatmap_targets(points, (height, width), sigma)) ** 2
    errors = [residuals.sum(axis=(-3, -2))]
    if prediction.fields is not None:
        targets = field_targets(model.skeleton, points, directions, (height, width), sigma)
        errors.append(((prediction.fields - targets) ** 2).sum(axis=(-4, -3)).mean(axis=-1))
    return errors


def _mean(values: Array, weights: Array) -> Float[Array, ""]:
    return jnp.where(weights > 0, weights * values, 0).sum() / jnp.maximum(weights.sum(), 1e-6)
