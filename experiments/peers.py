"""aniposelib, which the `bench` extra installs."""

import importlib
from pathlib import Path
from typing import Any

import jax
import numpy as np

from lof_jax import Observations

SETTINGS = [
    {"scale_smooth": smooth, "n_deriv_smooth": order, "reproj_error_threshold": 5}
    for order, smooth in ((1, 1), (1, 4), (2, 2), (2, 8))
]


class Aniposelib:
    def __init__(self, calibration: Path, names: tuple[str, ...] | None = None) -> None:
        group = importlib.import_module("aniposelib.cameras").CameraGroup.load(str(calibration))
        self._group = group if names is None else group.subset_cameras_names(names)

    def triangulate(self, keypoints: np.ndarray) -> np.ndarray:
        """From (frame, view, joint, 2)."""
        points = np.moveaxis(keypoints, 1, 0).reshape(keypoints.shape[1], -1, 2).astype(float)
        # It turns on float64 for the whole process, which would slow our side down.
        before = jax.config.read("jax_enable_x64")
        found = self._group.triangulate(points)
        jax.config.update("jax_enable_x64", before)
        return np.asarray(found).reshape(len(keypoints), -1, 3)

    def optimise(self, seen: Observations, **settings: Any) -> np.ndarray:
        """`optim_points`, with the same rigid and flexible bones as ours."""
        keypoints = seen.pixels.astype(float)
        limbs, rigid = seen.skeleton.limbs, np.array(seen.skeleton.rigid)
        return self._group.optim_points(
            np.moveaxis(keypoints, 1, 0),
            self.triangulate(keypoints),
            constraints=limbs[rigid].tolist(),
            constraints_weak=limbs[~rigid].tolist(),
            **settings,
        )
