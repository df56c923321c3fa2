"""Linear triangulation in NumPy, for searches that would spend longer compiling than solving."""

import numpy as np
from jaxtyping import Float


def nearest_to_rays(
    centres: Float[np.ndarray, "view 3"],
    rays: Float[np.ndarray, "view *point 3"],
    weights: Float[np.ndarray, "view *#point"] | None = None,
    prior: tuple[Float[np.ndarray, "*#point 3"], float] | None = None,
) -> Float[np.ndarray, "*point 3"]:
    """The points nearest to unit rays, of which any may be NaN.

    `prior` gives points that attract them, and its weight against a ray's. Without one, a point
    with fewer than two rays is NaN.
    """
    rays = np.nan_to_num(rays.astype(np.float64))
    used = np.asarray(rays.any(axis=-1) * (1 if weights is None else weights))
    anchors, strength = prior or (0, 1e-12)
    across = used[..., None, None] * (np.eye(3) - rays[..., None] * rays[..., None, :])
    right = np.einsum("v...ab,vb->...a", across, centres) + strength * anchors
    points = np.linalg.solve(across.sum(axis=0) + strength * np.eye(3), right[..., None])[..., 0]
    return points if prior else np.where((used > 0).sum(axis=0)[..., None] >= 2, points, np.nan)
