"""From a network's maps to a pose."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lof_jax.fields.cofixing import co_fix
from lof_jax.fields.regression import regress_joints, regress_limbs
from lof_jax.geometry.cameras import Cameras
from lof_jax.models.fusion import FusionNetwork
from lof_jax.models.network import ImageModel, Prediction
from lof_jax.triangulation.compound import triangulate_compound
from lof_jax.triangulation.linear import triangulate_linear
from lof_jax.triangulation.part_affinity import triangulate_with_affinity
from lof_jax.triangulation.sii import triangulate_dlt_sii


def predict(model: ImageModel, rgb: jax.typing.ArrayLike, cameras: Cameras) -> Prediction:
    """Runs any kind of network on (..., view, height, width, 3) crops."""
    extra = (cameras,) if isinstance(model, FusionNetwork) else ()
    return model(model.preprocess(rgb), *extra)  # pyright: ignore[reportCallIssue]


def co_fixed(
    model: ImageModel, cameras: Cameras, prediction: Prediction, judged: Array | bool = True
) -> Prediction:
    """With the model's own settings. A joint's map counts only where it is `judged`."""
    heatmaps, fields = co_fix(
        cameras,
        model.skeleton,
        prediction.heatmaps,
        prediction.fields,
        model.stride,
        prediction.joint_weights * judged,
        beta=model.config.inverse_temperature,
        fading=model.config.fading,
    )
    return prediction._replace(heatmaps=heatmaps, fields=fields)


def pose_from_joints(
    model: ImageModel, cameras: Cameras, prediction: Prediction
) -> Float[Array, "*batch joint 3"]:
    keypoints = regress_joints(prediction.heatmaps, model.stride, model.config.inverse_temperature)
    solver = triangulate_dlt_sii if isinstance(model, FusionNetwork) else triangulate_linear
    return solver(cameras, keypoints, prediction.joint_weights)


def pose_from_joints_and_limbs(
    model: ImageModel, cameras: Cameras, prediction: Prediction
) -> Float[Array, "*batch joint 3"]:
    beta, fields = model.config.inverse_temperature, jnp.asarray(prediction.fields)
    solver = triangulate_compound if fields.shape[-1] == 3 else triangulate_with_affinity
    return solver(
        cameras,
        model.skeleton,
        regress_joints(prediction.heatmaps, model.stride, beta),
        prediction.joint_weights,
        *regress_limbs(fields, model.stride, beta),
        prediction.limb_weights,
    )
