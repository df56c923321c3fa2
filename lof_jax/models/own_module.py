"""Makes a model of any Flax module that gives the maps."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import ArrayLike
from jaxtyping import Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError
from lof_jax.geometry.numerics import as_float
from lof_jax.models.config import ImageConfig, ModuleConfig
from lof_jax.models.network import ImageModel, Prediction, weighed_by_peaks, with_leading_axes

_FIELDS_BY_AXES = {3: "lof", 2: "paf"}


class OwnNetwork(ImageModel):
    """A copy of a researcher's module, with what the rest of the package must know of it."""

    def __init__(self, config: ModuleConfig, skeleton: Skeleton, module: Any) -> None:
        super().__init__(config, skeleton)
        self.module, self.stride = nnx.clone(module), config.stride

    def __call__(self, images: Float[ArrayLike, "*batch height width 3"]) -> Prediction:
        images, batch = self.flatten_images(images)
        return with_leading_axes(_as_prediction(self.module(images), self.skeleton), batch)


def as_model(module: nnx.Module, skeleton: Skeleton, **settings: Any) -> Any:
    """A model that saves, trains, evaluates and reconstructs, from a copy of your own module.

    Args:
        module: It takes (batch, height, width, 3) normalised images. It gives (batch, height /
            stride, width / stride, joint) heatmaps, for any whole stride. Or it gives a tuple,
            mapping or object of `heatmaps`, `fields`, `joint_weights` and `limb_weights`, as in a
            `Prediction`, where all but the first may be left out. A weight that is left out is
            the height of its map's peak.
        skeleton: The joints and limbs of the maps.
        **settings: `input_hw`, `channel_order`, `mean`, `deviation`, `inverse_temperature`,
            `fading`, `finder` and `virtual_cameras`. The default is 256×256 RGB, normalised as for
            ImageNet. The stride and the kind of fields are read off the module's output.
    """
    if not isinstance(module, nnx.Module):
        raise InputError(
            f"The model is a {type(module).__name__}. Give an instance of a flax.nnx.Module. "
            "flax.nnx.bridge.ToNNX makes one of a Linen module."
        )
    known = [field.name for field in dataclasses.fields(ModuleConfig)]
    if unknown := settings.keys() - set(known):
        raise InputError(f"`{min(unknown)}` is no setting of your own module. Leave it out.")
    named: dict[str, Any] = {"module": type(module).__name__}
    config = ModuleConfig(**settings | named)
    images = jax.ShapeDtypeStruct((2, *config.input_hw, 3), jnp.float32)
    maps = jax.eval_shape(
        lambda images: _as_prediction(nnx.clone(module)(images), skeleton), images
    )
    batch, height, width, _ = maps.heatmaps.shape
    stride = config.input_hw[0] // height
    if (batch, stride * height, stride * width) != images.shape[:3]:
        raise InputError(
            f"{config.module} turns images of shape {images.shape} into heatmaps of shape "
            f"{maps.heatmaps.shape}. Their height and width must be the images' divided by one "
            "whole number. Choose another `input_hw`, or pad the convolutions."
        )
    fields = "none" if maps.fields is None else _FIELDS_BY_AXES[maps.fields.shape[-1]]
    return OwnNetwork(dataclasses.replace(config, stride=stride, fields=fields), skeleton, module)


def require_model(model: object) -> ImageModel:
    if not isinstance(model, ImageModel):
        raise InputError(
            f"A {type(model).__name__} does not say which joints and crops it is for. Give the "
            "model that `lof_jax.train`, `as_model` or `load_model` returns."
        )
    return model


def conventions(config: ImageConfig) -> dict[str, Any]:
    """The settings that do not describe layers."""
    return {field.name: getattr(config, field.name) for field in dataclasses.fields(ImageConfig)}


def _as_prediction(output: Any, skeleton: Skeleton) -> Prediction:
    parts = {name: as_float(part) for name, part in _named(output).items() if part is not None}
    heatmaps, fields = parts.get("heatmaps"), parts.get("fields")
    joints, limbs = skeleton.num_joints, skeleton.num_limbs
    if heatmaps is None or heatmaps.ndim != 4 or heatmaps.shape[-1] != joints:
        raise _wrong_shape("heatmaps", heatmaps, f"(batch, height, width, {joints})", skeleton)
    grid = heatmaps.shape[:3]
    if fields is not None:
        shapes = [tail for axes in _FIELDS_BY_AXES for tail in ((limbs, axes), (limbs * axes,))]
        if fields.shape not in [(*grid, *tail) for tail in shapes]:
            raise _wrong_shape("fields", fields, str((*grid, limbs, 3)), skeleton)
        fields = fields.reshape(*grid, limbs, -1)
    prediction = weighed_by_peaks(heatmaps, fields)
    for name in ("joint_weights", "limb_weights"):
        if name in parts and (default := getattr(prediction, name)) is not None:
            if parts[name].shape != default.shape:
                raise _wrong_shape(name, parts[name], str(default.shape), skeleton)
            prediction = prediction._replace(**{name: parts[name]})
    return prediction


def _named(output: Any) -> dict[str, Any]:
    names = Prediction._fields
    if hasattr(output, "heatmaps"):
        return {name: getattr(output, name, None) for name in names}
    if isinstance(output, Mapping):
        if unknown := output.keys() - set(names):
            raise InputError(f"The module gives `{min(unknown)}`. Its keys may be {names}.")
        return dict(output)
    return dict(zip(names, output if isinstance(output, tuple | list) else [output], strict=False))


def _wrong_shape(name: str, given: Any, wanted: str, skeleton: Skeleton) -> InputError:
    found = f"no {name}" if given is None else f"{name} of shape {given.shape}"
    return InputError(
        f"The module gives {found}. For the skeleton {skeleton.name}, with {skeleton.num_joints} "
        f"joints and {skeleton.num_limbs} limbs, give {wanted}, with the channels last."
    )
