"""A rig of calibrated cameras."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.lax import broadcast_to_rank
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from lof_jax.errors import InputError
from lof_jax.geometry.lens import TERM_COUNTS, Lens
from lof_jax.geometry.numerics import as_float, einsum
from lof_jax.runtime.programs import stored

Components = tuple[Array, Array, Array]
Numbers = ArrayLike | Sequence[Any]
Spread = Callable[[Array], Array]

# Calibration files round their matrices, some to four decimals.
_ROTATION_TOLERANCE = 1e-3


def _over_points(per_view: Float[Array, "*batch view"]) -> Float[Array, "*batch view 1"]:
    return per_view[..., None]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Cameras:
    """Cameras that map world to camera as `R @ X + t`, with x right, y down and z forward.

    A pixel's centre has integer coordinates. Every leaf is a float array with the same leading
    axes, so `jax.grad` and `jax.vmap` take a rig whole. Build one with `from_arrays`.

    Attributes:
        K: (..., view, 3, 3) intrinsic matrices, in pixels.
        R: (..., view, 3, 3) rotations from world to camera.
        t: (..., view, 3) translations, in metres.
        distortion: (..., view, term): OpenCV's terms, in its order. None is a perfect lens, which
            costs nothing to undo.
        fisheye: (..., view): 1 where the first four terms are those of OpenCV's fisheye model, else
            0.
        image_size: (..., view, 2) widths and heights, in pixels.
        names: One for each view.
    """

    K: Float[Array, "*batch view 3 3"]
    R: Float[Array, "*batch view 3 3"]
    t: Float[Array, "*batch view 3"]
    distortion: Float[Array, "*batch view term"] | None = None
    fisheye: Float[Array, "*batch view"] | None = None
    image_size: Float[Array, "*batch view 2"] | None = None
    names: tuple[str, ...] | None = dataclasses.field(default=None, metadata={"static": True})

    @classmethod
    def from_arrays(
        cls,
        K: Numbers,
        R: Numbers,
        t: Numbers,
        distortion: Numbers | None = None,
        *,
        fisheye: Numbers | None = None,
        image_size: Numbers | None = None,
        names: Sequence[str] | None = None,
    ) -> "Cameras":
        """Checks the arrays and broadcasts their leading axes, so that views may share a `K`.

        The arguments are the attributes of the same names. Their values are checked too, except
        under a JAX transformation, where they are not known.
        """
        given = {"K": K, "R": R, "t": t, "distortion": distortion}
        given |= {"fisheye": fisheye, "image_size": image_size}
        arrays = {key: as_float(jnp.asarray(v)) for key, v in given.items() if v is not None}
        if arrays["t"].shape[-2:] == (3, 1):
            arrays["t"] = arrays["t"][..., 0]
        arrays = _broadcast_views(arrays)
        cameras = cls(**arrays, names=None if names is None else tuple(map(str, names)))
        if names is not None and not len(names) == len(set(names)) == cameras.num_views:
            raise InputError(
                f"There are {cameras.num_views} cameras, named {', '.join(map(str, names))}. "
                "Give each camera one name of its own."
            )
        if not any(isinstance(array, Tracer) for array in arrays.values()):
            _check_values(cameras)
        return cameras

    @property
    def num_views(self) -> int:
        """The number of cameras."""
        return self.t.shape[-2]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The axes in front of the view axis."""
        return self.t.shape[:-2]

    @property
    def labels(self) -> tuple[str, ...]:
        """The names, or cam1, cam2, ... for a rig that has none."""
        return self.names or tuple(f"cam{view + 1}" for view in range(self.num_views))

    @property
    @stored
    @jax.jit
    def centres(self) -> Float[Array, "*batch view 3"]:
        """(..., view, 3): where the cameras stand in the world."""
        return -einsum("...ab,...a->...b", self.R, self.t)

    @property
    def likely_image_size(self) -> Float[Array, "*batch view 2"]:
        """`image_size`, or else that of pictures with the principal point in their middle."""
        return 2 * self.K[..., :2, 2] + 1 if self.image_size is None else self.image_size

    def select(self, views: Sequence[int] | np.ndarray | Array) -> "Cameras":
        """The given views, in the given order. Names are kept unless `views` is a JAX array."""
        axis = len(self.batch_shape)
        chosen = jax.tree.map(lambda leaf: jnp.take(leaf, jnp.asarray(views), axis=axis), self)
        if self.names is None or isinstance(views, jax.Array):
            return dataclasses.replace(chosen, names=None)
        return dataclasses.replace(chosen, names=tuple(self.names[view] for view in views))

    def crop(self, top_left: Numbers, size: Numbers) -> "Cameras":
        """The cameras of windows of `size` (width, height) whose first pixel is `top_left` (x, y).

        Both are (..., view, 2) or broadcast to it; their leading axes become batch axes.
        """
        return self._remap_pixels(jnp.ones(2), -jnp.asarray(top_left), size)

    def resize(self, size: Numbers) -> "Cameras":
        """The cameras of the images scaled to `size` (width, height), as `cv2.resize` scales."""
        if self.image_size is None:
            raise InputError("These cameras have no image size to scale from. Give `image_size`.")
        scale = jnp.asarray(size) / self.image_size
        # The image's corner, at -0.5, is what stays in place.
        return self._remap_pixels(scale, (scale - 1) / 2, size)

    def _remap_pixels(self, scale: Array, shift: Array, size: Numbers) -> "Cameras":
        last_row = self.K[..., 2:, :]
        rows = scale[..., None] * self.K[..., :2, :] + shift[..., None] * last_row
        last_row = jnp.broadcast_to(last_row, (*rows.shape[:-2], 1, 3))
        arrays = {key: getattr(self, key) for key in _TRAILING if getattr(self, key) is not None}
        arrays["K"] = jnp.concatenate([rows, last_row], axis=-2).astype(self.K.dtype)
        arrays["image_size"] = jnp.asarray(size, self.K.dtype)
        return Cameras(**_broadcast_views(arrays), names=self.names)

    def to_camera_frame(
        self, points: Float[ArrayLike, "*batch point 3"]
    ) -> Float[Array, "*batch view point 3"]:
        """(..., point, 3) world points in each camera's frame, as (..., view, point, 3)."""
        rotated = einsum("...vab,...pb->...vpa", self.R, points)
        return rotated + broadcast_to_rank(self.t[..., None, :], rotated.ndim)

    @stored
    @jax.jit
    def project(
        self, points: Float[ArrayLike, "*batch point 3"]
    ) -> Float[Array, "*batch view point 2"]:
        """The (..., view, point, 2) pixels of (..., point, 3) world points.

        They are NaN for a point that is NaN or that the lens cannot image.
        """
        finite = jnp.isfinite(points).all(axis=-1)
        local = self.to_camera_frame(jnp.where(finite[..., None], points, 0))
        local = jnp.where(finite[..., None, :, None], local, 0)
        ideal, imaged = self._lens().ideal_point(local[..., 0], local[..., 1], local[..., 2])
        x, y = self._lens().distort(
            (jnp.where(imaged, ideal[0], 0), jnp.where(imaged, ideal[1], 0))
        )
        pixels = jnp.stack(self._pixels_of(x, y), axis=-1)
        return jnp.where(imaged[..., None], pixels, jnp.nan)

    @stored
    @jax.jit
    def rays(
        self, pixels: Float[ArrayLike, "*batch view point 2"]
    ) -> Float[Array, "*batch view point 3"]:
        """Unit rays through (..., view, point, 2) pixels, as (..., view, point, 3).

        They are in the world's axes, and NaN for a pixel that the lens cannot produce.
        """
        pixels = jnp.asarray(pixels)
        rays, valid = self.local_rays(pixels[..., 0], pixels[..., 1])
        return jnp.where(valid[..., None], jnp.stack(self.to_world_axes(rays), axis=-1), jnp.nan)

    @stored
    @jax.jit
    def undistort(
        self, pixels: Float[ArrayLike, "*batch view point 2"]
    ) -> Float[Array, "*batch view point 2"]:
        """Where a pinhole camera with the same `K` would see (..., view, point, 2) pixels.

        The result has the same shape, and is NaN where it would not see them.
        """
        pixels = jnp.asarray(pixels)
        (x, y, z), valid = self.local_rays(pixels[..., 0], pixels[..., 1])
        valid &= z > 0
        z = jnp.where(valid, z, 1)
        return jnp.where(valid[..., None], jnp.stack(self._pixels_of(x / z, y / z), -1), jnp.nan)

    def local_rays(
        self,
        u: Float[Array, "*batch view point"],
        v: Float[Array, "*batch view point"],
        spread: Spread = _over_points,
    ) -> tuple[Components, Bool[Array, "*batch view point"]]:
        """Unit rays in each camera's frame, as separate x, y and z, and which of them exist.

        A pixel that is NaN, or that the lens cannot produce, gets the optical axis, so that the
        caller can mask it without a NaN in any gradient. For pixels in another layout, `spread`
        must bring a (*batch, view) array into it.
        """
        K, lens = self.K, self._lens(spread)
        finite = jnp.isfinite(u) & jnp.isfinite(v)
        y = jnp.where(finite, v - spread(K[..., 1, 2]), 0) * spread(1 / K[..., 1, 1])
        x = jnp.where(finite, u - spread(K[..., 0, 2]), 0) - spread(K[..., 0, 1]) * y
        ideal, exists = lens.undistort((x * spread(1 / K[..., 0, 0]), y))
        return lens.unit_ray(ideal), finite & exists

    def to_world_axes(self, directions: Components) -> Components:
        """Turns (*batch, view, point) directions from each camera's frame to the world's."""
        R = self.R[..., None]
        x, y, z = (
            sum(R[..., row, axis, :] * directions[row] for row in range(3)) for axis in range(3)
        )
        return jnp.asarray(x), jnp.asarray(y), jnp.asarray(z)

    def _pixels_of(self, x: Array, y: Array) -> tuple[Array, Array]:
        K = broadcast_to_rank(self.K[..., None], x.ndim + 2)
        return (
            K[..., 0, 0, :] * x + K[..., 0, 1, :] * y + K[..., 0, 2, :],
            K[..., 1, 1, :] * y + K[..., 1, 2, :],
        )

    def _lens(self, spread: Spread = _over_points) -> Lens:
        terms = () if self.distortion is None else jnp.unstack(self.distortion, axis=-1)
        fisheye = None if self.fisheye is None else spread(self.fisheye) > 0.5
        return Lens(tuple(map(spread, terms)), fisheye)


_TRAILING = {
    "K": [(3, 3)],
    "R": [(3, 3)],
    "t": [(3,)],
    "distortion": [(count,) for count in TERM_COUNTS],
    "fisheye": [()],
    "image_size": [(2,)],
}


def _broadcast_views(arrays: dict[str, Array]) -> dict[str, Array]:
    leading = {}
    for key, array in arrays.items():
        split = max(array.ndim - len(_TRAILING[key][0]), 0)
        if array.shape[split:] not in _TRAILING[key]:
            allowed = " or ".join(map(str, _TRAILING[key]))
            raise InputError(f"`{key}` has shape {array.shape}. Its last axes must be {allowed}.")
        leading[key] = array.shape[:split]
    try:
        shape = np.broadcast_shapes((1,), *leading.values())
    except ValueError:
        raise InputError(
            f"The cameras' arrays disagree on their leading axes: {leading}. "
            "Give each one entry per view."
        ) from None
    dtype = jnp.result_type(arrays["K"], arrays["R"], arrays["t"])
    return {
        key: jnp.broadcast_to(array.astype(dtype), shape + array.shape[len(leading[key]) :])
        for key, array in arrays.items()
    }


def _check_values(cameras: Cameras) -> None:
    def require(holds: np.ndarray, fault: str) -> None:
        by_view = np.moveaxis(holds, len(cameras.batch_shape), 0).reshape(cameras.num_views, -1)
        for label, view_holds in zip(cameras.labels, by_view, strict=True):
            if not view_holds.all():
                raise InputError(f"Camera {label}: {fault}")

    for key in _TRAILING:
        if (array := getattr(cameras, key)) is not None:
            require(np.isfinite(array), f"`{key}` holds NaN or infinity. Calibrate it again.")
    K, R = np.asarray(cameras.K), np.asarray(cameras.R)
    require(
        np.isclose(K[..., [1, 2, 2, 2], [0, 0, 1, 2]], [0, 0, 0, 1], atol=1e-6).all(axis=-1)
        & (K[..., 0, 0] > 0)
        & (K[..., 1, 1] > 0),
        "the intrinsic matrix must be [[fx, s, cx], [0, fy, cy], [0, 0, 1]] with positive focal "
        "lengths. If it comes from MATLAB, transpose it.",
    )
    require(
        np.isclose(R @ R.mT, np.eye(3), atol=_ROTATION_TOLERANCE).all(axis=(-1, -2))
        & (np.linalg.det(R) > 0),
        "its rotation is scaled, sheared or mirrored. Give a proper rotation, world to camera.",
    )
    if cameras.image_size is not None:
        require(np.asarray(cameras.image_size) > 0, "its image size must be positive.")
    if cameras.fisheye is not None and cameras.distortion is not None:
        require(
            (np.asarray(cameras.fisheye) == 0) | ~np.asarray(cameras.distortion)[..., 4:].any(-1),
            "a fisheye lens has four distortion terms, and this one has more. "
            "Remove them, or the fisheye flag.",
        )
