"""Fields inferred from heatmaps, and heatmaps from fields (Chen et al. 2024, Eq. 14 and 15).

Both sweep one kernel over a map: the field of a point charge, which points at the charge and fades
as distance to the power of -γ. It is as large as the map in every direction, so a direct
convolution costs O(H²W²), one by FFT O(HW log HW), and one whose transforms are matrix products
O(HW (H + W)). Maps here have their pixels last.
"""

from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft
from jaxtyping import Array, Float

from lof_jax.geometry.numerics import einsum
from lof_jax.runtime.devices import grouped_on_cpu, split_by_compiler

Convolution = Literal["auto", "products", "fft", "direct"]

# Matrix products do more work than FFTs, but run so much faster that they win up to this size.
_LONGEST_SIDE_FOR_PRODUCTS = 128


def infer_fields(
    charges: Float[Array, "*batch height width"], fading: float, method: Convolution = "auto"
) -> Float[Array, "*batch 2 height width"]:
    """The (x, y) field that runs from the negative charges to the positive ones."""
    kernel = _kernel(charges.shape, fading)
    return _convolve(charges[..., None, :, :], kernel[:, None], method)


def infer_charges(
    fields: Float[Array, "*batch 2 height width"], fading: float, method: Convolution = "auto"
) -> Float[Array, "*batch height width"]:
    """Positive where the vectors point to, and negative where they come from."""
    # This is a correlation, which for an odd kernel is minus the convolution.
    return _convolve(fields, -_kernel(fields.shape, fading)[None], method)[..., 0, :, :]


def _kernel(shape: tuple[int, ...], fading: float) -> Float[np.ndarray, "2 rows columns"]:
    height, width = shape[-2:]
    offsets = np.stack(np.meshgrid(np.arange(1 - width, width), np.arange(1 - height, height)))
    return -offsets / np.maximum(np.hypot(*offsets), 1) ** (1 + fading)


def _convolve(
    maps: Float[Array, "*batch input height width"],
    kernel: Float[np.ndarray, "output input rows columns"],
    method: Convolution,
) -> Float[Array, "*batch output height width"]:
    if split_by_compiler(maps):
        # XLA gathers the whole batch for an FFT, and for a convolution with two batch axes.
        method = "products"
    elif method == "auto":
        method = "products" if max(maps.shape[-2:]) <= _LONGEST_SIDE_FOR_PRODUCTS else "fft"
    return {"products": _by_products, "fft": _by_fft, "direct": _directly}[method](maps, kernel)


def _by_products(maps: Array, kernel: np.ndarray) -> Array:
    """By Hartley's transform, which is real.

    Along an axis on which the kernel is even, it turns a convolution into a product. Along the
    one on which it is odd, it does so if either the transform or its inverse runs backwards.
    """
    height, width = maps.shape[-2:]

    def waves(size: int, places: np.ndarray) -> Float[np.ndarray, "frequency place"]:
        angles = np.pi / size * np.outer(np.arange(2 * size), places)
        return np.cos(angles) + np.sin(angles)

    def bases(y_sign: int, x_sign: int) -> list[Any]:
        sides = ((height, y_sign), (width, x_sign))
        return [waves(n, sign * np.arange(n)).astype(maps.dtype) for n, sign in sides]

    # The maps lie between their rows and columns, so that neither product needs a transpose.
    def transform(values: Float[Array, "map height width"], rows: Array, columns: Array) -> Array:
        return einsum("fy,ymg->fmg", rows, einsum("ymx,gx->ymg", values.swapaxes(0, 1), columns))

    def invert(values: Array, rows: Array, columns: Array) -> Float[Array, "map height width"]:
        return einsum("ymg,xg->ymx", einsum("yf,fmg->ymg", rows.T, values), columns.T).swapaxes(
            0, 1
        )

    rows, columns = (waves(n, np.arange(1 - n, n)) / (2 * n) for n in (height, width))
    gains = rows @ kernel.reshape(2, *kernel.shape[2:]) @ columns.T
    gains = jnp.asarray(gains[:, :, None], maps.dtype)
    plain, of_x_and_y = bases(1, 1), (bases(1, -1), bases(-1, 1))

    def convolve(maps: Float[Array, "map input height width"]) -> Array:
        if maps.shape[1] == 1:
            spectrum = transform(maps[:, 0], *plain)
            return jnp.stack([invert(-gains[c] * spectrum, *of_x_and_y[c]) for c in range(2)], 1)
        x, y = (gains[c] * transform(maps[:, c], *of_x_and_y[c]) for c in range(2))
        return invert(x + y, *plain)[:, None]

    return _in_groups(convolve, maps, 32)


def _in_groups(convolve: Callable[[Array], Array], maps: Array, most: int) -> Array:
    """On a CPU, `most` maps at a time stay in the cache."""

    def grouped(flat: Array) -> Array:
        size = max(size for size in range(1, most + 1) if len(flat) % size == 0)
        groups = flat.reshape(-1, size, *flat.shape[1:])
        return jax.lax.collapse(jax.lax.map(convolve, groups), 0, 2)

    flat = maps.reshape(-1, *maps.shape[-3:])
    results = grouped_on_cpu(grouped, convolve, flat)
    return results.reshape(*maps.shape[:-3], *results.shape[1:])


def _by_fft(maps: Array, kernel: np.ndarray) -> Array:
    height, width = maps.shape[-2:]
    # What wraps around at the kernel's own size lands outside the part that is kept.
    size = [int(scipy.fft.next_fast_len(n, real=True) or n) for n in kernel.shape[-2:]]
    gains = jnp.asarray(np.fft.rfft2(kernel, size), jnp.result_type(maps, jnp.complex64))

    def convolve(one: Float[Array, "input height width"]) -> Float[Array, "output height width"]:
        spectra = jnp.fft.rfft2(one, size)
        product = sum(spectra[None, i] * gains[:, i] for i in range(len(spectra)))
        return jnp.fft.irfft2(product, size)[:, height - 1 :, width - 1 :][:, :height, :width]

    return _in_groups(jax.vmap(convolve), maps, 1)


def _directly(maps: Array, kernel: np.ndarray) -> Array:
    # The maps slide over the kernel, not the kernel over padded maps: a quarter of the products.
    filters = maps.reshape(-1, *maps.shape[-3:])
    mirrored = jnp.asarray(kernel[..., ::-1, ::-1], maps.dtype)
    swept = jax.lax.conv(mirrored, filters, (1, 1), "VALID", precision=jax.lax.Precision.HIGHEST)
    return swept[..., ::-1, ::-1].swapaxes(0, 1).reshape(*maps.shape[:-3], -1, *maps.shape[-2:])
