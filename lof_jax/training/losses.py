"""The two stages' losses: squared error of the maps, then Eq. 11 to 13 of Chen et al. (2024)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lof_jax.datasets.augment import Batch
from lof_jax.fields.regression import field_norms, regress_joints
from lof_jax.fields.targets import field_targets, heatmap_targets, limb_directions
from lof_jax.geometry.numerics import safe_norm
from lof_jax.models.network import ImageModel, Prediction
from lof_jax.models.poses import pose_from_joints, pose_from_joints_and_limbs, predict
from lof_jax.training.config import Experiment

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
    model: ImageModel, batch: Batch, experiment: Experiment, end_to_end: bool
) -> tuple[Float[Array, ""], Metrics]:
    """Joints without a label, and their limbs, are left out."""
    settings, cameras, skeleton = experiment.loss, batch.cameras, model.skeleton
    prediction, pixels = predict(model, batch.images, cameras), cameras.project(batch.joints)
    seen = jnp.isfinite(pixels[..., 0])
    seen_limbs = seen[..., skeleton.limbs].all(axis=-1)
    ends = pixels if model.config.fields == "paf" else cameras.to_camera_frame(batch.joints)
    directions = limb_directions(skeleton, jnp.nan_to_num(ends))

    keypoints = regress_joints(prediction.heatmaps, model.stride, model.config.inverse_temperature)
    metrics = {"keypoint_error_px": _mean(safe_norm(keypoints - jnp.nan_to_num(pixels)), seen)}
    if experiment.method == "fusion" and not end_to_end:
        return metrics["keypoint_error_px"], metrics  # Remelli et al. 2020, Eq. 13.
    if not end_to_end or settings.map_weight:
        metrics["maps"] = _map_loss(model, prediction, pixels, directions, settings.sigma)
    if not end_to_end:
        return metrics["maps"], metrics

    def pose_loss(name: str, pose: Array) -> Array:
        known = jnp.isfinite(pose + batch.joints).all(axis=-1)
        offsets = 1000 * jnp.where(known[..., None], pose - jnp.nan_to_num(batch.joints), 0)
        metrics[f"{name}_mpjpe_mm"] = _mean(safe_norm(offsets), known)
        return _mean(soft_squared_error(jnp.sum(offsets**2, axis=-1), settings.epsilon_mm), known)

    loss = pose_loss("linear", pose_from_joints(model, cameras, prediction))
    if experiment.method == "fusion":
        loss = metrics["linear_mpjpe_mm"]  # Remelli et al. 2020, Eq. 14.
    if experiment.method == "compound":
        loss += pose_loss("compound", pose_from_joints_and_limbs(model, cameras, prediction))
    if prediction.fields is not None:
        metrics["fields"] = _mean(field_direction_loss(prediction.fields, directions), seen_limbs)
        loss += settings.field_weight * metrics["fields"]
    # A NaN in the maps would pass for an undetermined joint, and hide from the step's guard.
    loss += 0 * jax.lax.stop_gradient(keypoints).sum()
    return loss + settings.map_weight * metrics.get("maps", 0), metrics


def _map_loss(
    model: ImageModel, prediction: Prediction, pixels: Array, directions: Array, sigma: float
) -> Float[Array, ""]:
    """Summed over a map's pixels, so that its size does not depend on the crop's."""
    points, size = pixels / model.stride, model.config.map_hw
    seen = jnp.isfinite(pixels[..., 0])
    residuals = (prediction.heatmaps - heatmap_targets(points, size, sigma)) ** 2
    loss = _mean(residuals.sum(axis=(-3, -2)), seen)
    if prediction.fields is None:
        return loss
    residuals = (
        prediction.fields - field_targets(model.skeleton, points, directions, size, sigma)
    ) ** 2
    per_limb = residuals.sum(axis=(-4, -3)).mean(axis=-1)
    return loss + _mean(per_limb, seen[..., model.skeleton.limbs].all(axis=-1))


def _mean(values: Array, mask: Array) -> Float[Array, ""]:
    return jnp.where(mask, values, 0).sum() / jnp.maximum(mask.sum(), 1)
