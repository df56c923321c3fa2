"""Fields inferred from heatmaps, and heatmaps from fields (Eq. 14 and 15).

Both sweep one kernel over a map: the field of a point charge, which points at the charge and fades
as distance to the power of -γ. It is as large as the map in every direction, so a direct
convolution costs O(H²W²) and one by FFT O(HW log HW). Maps here have their pixels last.
"""

from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft
from jaxtyping import Array, Float

Convolution = Literal["auto", "fft", "direct"]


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
    ways: dict[str, Callable[[Array], Array]] = {
        "fft": lambda maps: _by_fft(maps, kernel),
        "direct": lambda maps: _directly(maps, kernel),
    }
    if method != "auto":
        return ways[method](maps)
    # A TPU has units for matrix products, and none for FFTs.
    return jax.lax.platform_dependent(maps, tpu=ways["direct"], default=ways["fft"])


def _by_fft(maps: Array, kernel: np.ndarray) -> Array:
    height, width = maps.shape[-2:]
    # What wraps around at the kernel's own size lands outside the part that is kept.
    size = [int(scipy.fft.next_fast_len(n, real=True) or n) for n in kernel.shape[-2:]]
    gains = jnp.asarray(np.fft.rfft2(kernel, size), jnp.result_type(maps, jnp.complex64))

    def convolve(one: Float[Array, "input height width"]) -> Float[Array, "output height width"]:
        spectra = jnp.fft.rfft2(one, size)
        product = sum(spectra[None, i] * gains[:, i] for i in range(len(spectra)))
        return jnp.fft.irfft2(product, size)[:, height - 1 :, width - 1 :][:, :height, :width]

    # One map at a time stays in a CPU's cache.
    results = jax.lax.platform_dependent(
        maps.reshape(-1, *maps.shape[-3:]),
        cpu=lambda maps: jax.lax.map(convolve, maps),
        default=jax.vmap(convolve),
    )
    return results.reshape(*maps.shape[:-3], *results.shape[1:])


def _directly(maps: Array, kernel: np.ndarray) -> Array:
    # The maps slide over the kernel, not the kernel over padded maps: a quarter of the products.
    filters = maps.reshape(-1, *maps.shape[-3:])
    mirrored = jnp.asarray(kernel[..., ::-1, ::-1], maps.dtype)
    swept = jax.lax.conv(mirrored, filters, (1, 1), "VALID", precision=jax.lax.Precision.HIGHEST)
    return swept[..., ::-1, ::-1].swapaxes(0, 1).reshape(*maps.shape[:-3], -1, *maps.shape[-2:])
