"""Co-fixing (Chen et al. 2024, Eq. 14 to 20): joints and limbs correct each other's maps."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError
from lof_jax.fields.convolution import Convolution, infer_charges, infer_fields
from lof_jax.fields.regression import INVERSE_TEMPERATURE, pool_field, regress_joints
from lof_jax.fields.selection import select_fixes
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.epipolar import epipolar_distances
from lof_jax.geometry.numerics import as_float, einsum, rounding_tolerance, safe_unit
from lof_jax.runtime.devices import across_devices

JOINT_NECESSITY = 400.0
"""The paper's S_M for joints, in squared pixels of its 384×384 crops."""
LIMB_NECESSITY = 0.1
"""The paper's S_M for the variance of a limb's direction. Two views reach it 26° apart."""

Heatmaps = Float[Array, "*batch view height width joint"]
Fields = Float[Array, "*batch view height width limb axis"]


@functools.partial(jax.jit, static_argnames=("fading", "method"))
@across_devices(heatmaps=4, fields=5, weights=2)
def co_fix(
    cameras: Cameras,
    skeleton: Skeleton,
    heatmaps: Float[ArrayLike, "*batch view height width joint"],
    fields: Float[ArrayLike, "*batch view height width limb axis"],
    stride: float = 4,
    weights: Float[ArrayLike, "*batch view joint"] | None = None,
    *,
    beta: float = INVERSE_TEMPERATURE,
    fading: float = 0.5,
    joint_necessity: float = JOINT_NECESSITY,
    limb_necessity: float = LIMB_NECESSITY,
    method: Convolution = "auto",
) -> tuple[Heatmaps, Fields]:
    """The maps, with a fix wherever it brings views that disagree into agreement.

    Limbs are fixed first, then joints; every other map comes back bit for bit. A map that holds
    NaN, or has weight 0, is neither judged nor changed.

    Args:
        cameras: Of the images that the maps describe, so of the crops if there are any.
        skeleton: The joints and their tree.
        heatmaps: (..., view, height, width, joint).
        fields: (..., view, height, width, limb, 3). With 2 axes they have no 3D direction to
            compare, so they fix the joints and stay as they are.
        stride: Image pixels for each pixel of a map.
        weights: (..., view, joint). By default all are 1.
        beta: The inverse temperature of the soft-argmax.
        fading: γ: a joint's pull fades as distance to the power of -γ.
        joint_necessity: The epipolar distance, in squared pixels of a 384×384 crop, above which a
            joint needs a fix.
        limb_necessity: The variance of a limb's unit direction above which it needs one.
        method: How to convolve: "products", "fft", "direct", or "auto" for the fastest. On an
            `Auto` mesh of several devices it is always "products", which needs no gather.

    Returns:
        The heatmaps and the fields, in the shapes given.
    """
    heatmaps, fields = as_float(heatmaps), as_float(fields)
    per_joint = _check_shapes(cameras, skeleton, heatmaps, fields, weights)
    if cameras.num_views < 2 or not skeleton.num_limbs:
        return heatmaps, fields
    weights = jnp.broadcast_to(as_float(1 if weights is None else weights), per_joint)
    weights = jnp.where(weights > 0, weights, 0)
    centred = _pixels_last(heatmaps - heatmaps.mean(axis=(-3, -2), keepdims=True), 1)

    if fields.shape[-1] == 3:
        fixed = _fix_fields(skeleton, centred, fields, fading, method)
        chosen = _select(
            functools.partial(_direction_variances, cameras),
            [safe_unit(pool_field(maps)) for maps in (fields, fixed)],
            (weights[..., skeleton.limbs] > 0).any(axis=-1).astype(weights.dtype),
            limb_necessity,
        )
        fields = jnp.where(chosen[..., None, None, :, None], fixed, fields)

    fixed = _fix_heatmaps(skeleton, heatmaps, centred, fields, fading, method)
    chosen = _select(
        functools.partial(epipolar_distances, cameras),
        [regress_joints(maps, stride, beta) for maps in (heatmaps, fixed)],
        weights,
        joint_necessity,
    )
    return jnp.where(chosen[..., None, None, :], fixed, heatmaps), fields


def _fix_fields(
    skeleton: Skeleton, centred: Array, fields: Fields, fading: float, method: Convolution
) -> Fields:
    """Eq. 14 and 16: keeps the vectors that run from the parent's peaks to the child's."""
    parents, children = skeleton.limbs.T
    charges = centred[..., children, :, :] - centred[..., parents, :, :]
    inferred, original = infer_fields(charges, fading, method), _pixels_last(fields, 2)
    factors = _factor(jnp.add(*jnp.unstack(inferred * original[..., :2, :, :], axis=-3)))
    fixed = _rescaled(factors[..., None, :, :] * original, original, (-3, -2, -1))
    return jnp.moveaxis(fixed, (-2, -1), (-4, -3))


def _fix_heatmaps(
    skeleton: Skeleton,
    heatmaps: Heatmaps,
    centred: Array,
    fields: Fields,
    fading: float,
    method: Convolution,
) -> Heatmaps:
    """Eq. 15 and 17: keeps the peaks at which all of the joint's limbs end."""
    inferred = infer_charges(_pixels_last(fields[..., :2], 2), fading, method)
    # In the order of `skeleton.limbs.T`: the parent's ends, then the child's.
    factors = _factor(jnp.concatenate([-inferred, inferred], axis=-3))
    ends = skeleton.limbs.T.ravel()
    products = [
        functools.reduce(
            jnp.multiply,
            (factors[..., end, :, :] for end in np.flatnonzero(ends == joint)),
            jnp.maximum(centred[..., joint, :, :], 0),
        )
        for joint in range(skeleton.num_joints)
    ]
    fixed = _rescaled(jnp.stack(products, axis=-3), _pixels_last(heatmaps, 1), (-2, -1))
    return jnp.moveaxis(fixed, -3, -1)


def _pixels_last(maps: Array, channel_axes: int) -> Array:
    return jnp.moveaxis(maps, (-2 - channel_axes, -1 - channel_axes), (-2, -1))


def _factor(inferred: Float[Array, "*batch height width"]) -> Float[Array, "*batch height width"]:
    """The positive part, on a scale of 0 to 1."""
    # `_rescaled` cancels the scale, and the derivative of a maximum is 0 / 0 if XLA rounds its
    # operand differently when it looks for the place.
    largest = jnp.abs(jax.lax.stop_gradient(inferred)).max(axis=(-2, -1), keepdims=True)
    return jnp.maximum(inferred, 0) / jnp.where(largest > 0, largest, 1)


def _rescaled(fixed: Array, original: Array, axes: tuple[int, ...]) -> Array:
    """A fix with the original's deviation, or the original where the fix is empty or NaN."""

    def deviation(maps: Array) -> Array:
        # The root's slope is infinite for an empty map, and would put NaN into the gradient.
        variance = maps.var(axis=axes, keepdims=True)
        return jnp.where(variance == 0, 0, jnp.sqrt(jnp.where(variance == 0, 1, variance)))

    before, after = deviation(original), deviation(fixed)
    usable = after > rounding_tolerance(fixed.dtype) * before
    return jnp.where(usable, fixed * (before / jnp.where(usable, after, 1)), original)


def _direction_variances(
    cameras: Cameras,
    directions: Float[Array, "*batch view limb 3"],
    others: Float[Array, "*batch view limb 3"],
) -> Float[Array, "*batch view view limb"]:
    """Eq. 20 for pairs of views: the mean of these is the sample variance. NaN for no direction."""
    first, second = (
        einsum("...vab,...vla->...vlb", cameras.R, jnp.where(d.any(-1, keepdims=True), d, jnp.nan))
        for d in (directions, others)
    )
    return jnp.sum((first[..., :, None, :, :] - second[..., None, :, :, :]) ** 2, axis=-1) / 2


def _select(
    disagreement: Callable[[Array, Array], Float[Array, "*batch view view part"]],
    estimates: list[Float[Array, "*batch view part axis"]],
    weights: Float[Array, "*batch view part"],
    necessity: float,
) -> Bool[Array, "*batch view part"]:
    """Scores a subset by the weighted mean disagreement of its pairs of views (Eq. 19)."""
    both = jnp.stack(estimates)
    table = jax.vmap(jax.vmap(disagreement, (None, 0)), (0, None))(both, both)
    pairs = weights[..., :, None, :] * weights[..., None, :, :]
    counted = (
        jnp.isfinite(table).all(axis=(0, 1)) & ~jnp.eye(pairs.shape[-2], dtype=bool)[..., None]
    )
    pairs = jnp.where(counted, pairs, 0)
    total = pairs.sum(axis=(-3, -2), keepdims=True)
    table = jnp.where(counted, table, 0) * pairs / jnp.where(total > 0, total, 1)
    select = jnp.vectorize(
        functools.partial(select_fixes, necessity=necessity), signature="(v,v,i,i)->(v)"
    )
    return select(jnp.einsum("ij...abp->...pabij", table)).mT


def _check_shapes(
    cameras: Cameras, skeleton: Skeleton, heatmaps: Array, fields: Array, weights: ArrayLike | None
) -> tuple[int, ...]:
    """The shape of an array with one value per view and joint."""
    views, joints, limbs = cameras.num_views, skeleton.num_joints, skeleton.num_limbs
    per_joint = (*heatmaps.shape[:-3], joints)

    def spreads_to(shape: tuple[int, ...], full: tuple[int, ...]) -> bool:
        sizes = zip(shape[::-1], full[::-1], strict=False)
        return len(shape) <= len(full) and all(size in (1, wanted) for size, wanted in sizes)

    if not (
        heatmaps.ndim >= 4
        and (heatmaps.shape[-4], heatmaps.shape[-1]) == (views, joints)
        and fields.shape in [(*heatmaps.shape[:-1], limbs, axes) for axes in (2, 3)]
        and spreads_to(cameras.batch_shape, heatmaps.shape[:-4])
        and (weights is None or spreads_to(jnp.shape(weights), per_joint))
    ):
        raise InputError(
            f"The heatmaps have shape {heatmaps.shape}, the fields {fields.shape}, the weights "
            f"{None if weights is None else jnp.shape(weights)} and the cameras' batch "
            f"{cameras.batch_shape}. Give (..., {views}, height, width, {joints}), "
            f"(..., {views}, height, width, {limbs}, 3) and (..., {views}, {joints})."
        )
    return per_joint
