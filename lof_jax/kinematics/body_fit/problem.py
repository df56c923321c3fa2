"""Gathers what the terms need to know of a take, window by window, in OpenSim's world."""

from typing import Any

import numpy as np
from jaxtyping import Float

from lof_jax.body.forward_kinematics import Body
from lof_jax.body.landmarks import FITTED_NAMES, fitted_joints
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median, unit
from lof_jax.kinematics.body_fit.build import Points, measure_scales
from lof_jax.kinematics.body_fit.places import measure_places
from lof_jax.kinematics.body_fit.start import first_states
from lof_jax.kinematics.body_fit.state import Build
from lof_jax.kinematics.body_fit.terms import LIMBS, BodyWindow
from lof_jax.motion import noise, windows
from lof_jax.motion.noise import Noise
from lof_jax.motion.options import DEFAULTS
from lof_jax.motion.prior.inference import likely_poses
from lof_jax.motion.whole_take.refine_rotations import refine_rotations
from lof_jax.runtime.batching import in_batches, spread_frames
from lof_jax.take import Motion, Observations

_USUAL_SIGMA = 0.05
"""Metres, for a method that gives none."""
_LEAST_RAY_NOISE = 0.004
"""Metres at the person. No real body is as rigid as the model."""
_MOST_FRAMES = 2048


class BodyProblem:
    def __init__(
        self,
        cameras: Cameras,
        observations: Observations,
        motion: Motion,
        turn: Float[np.ndarray, "3 3"],
        body: Body | None = None,
    ) -> None:
        """`turn` takes the calibration's axes to OpenSim's. Without `body`, one is measured."""
        self._observations, self._motion, self._turn = observations, motion, turn
        self._joints = fitted_joints(motion.skeleton)
        self._weights = noise.relative_weights(observations.weights)
        frames = noise.sample_frames(observations.stereo_frames)
        sample = observations.select_frames(frames)
        crossing = noise.cross_rays(cameras, sample, self._weights[frames])
        crossing = refine_rotations(crossing, sample, DEFAULTS)
        self._cameras = crossing.cameras
        centres = np.asarray(self._cameras.centres, float)
        distances = np.linalg.norm(np.nanmedian(crossing.positions, axis=(0, 1)) - centres, axis=-1)
        least = (_LEAST_RAY_NOISE / distances[:, None]) ** 2
        self._ray_noise = crossing.noise.scaled(np.maximum(least / crossing.noise.total, 1))
        self._limb_noise = Noise(0.5, 0.5, 0.0)
        if (limbs := observations.limbs) is not None:
            self._limb_weights = noise.relative_weights(limbs.weights)
            self._limb_noise = noise.limb_noise_with_bias(
                crossing, sample, self._limb_weights[frames], DEFAULTS
            )

        self.points: Points = {
            name: motion.positions[:, joint] @ turn.T * (1 if joint >= 0 else np.nan)
            for name, joint in zip(FITTED_NAMES, self._joints, strict=True)
        }
        self._poses, self._spreads = likely_poses(cameras, observations, motion)
        some = observations.stereo_frames
        some = some[spread_frames(len(some), _MOST_FRAMES)]
        sampled = {name: track[some] for name, track in self.points.items()}
        if body is None:
            scales, markers = measure_scales(sampled, self._poses[some], motion.skeleton), {}
        else:
            scales = np.asarray(body.scales, float)
            markers = dict(zip(body.marker_names, np.asarray(body.marker_places), strict=True))
        error = (_USUAL_SIGMA if motion.sigma is None else median(motion.sigma[some])) / np.sqrt(3)
        seconds = len(observations.stereo_frames) / motion.fps
        places = measure_places(sampled, scales, motion.skeleton, error, seconds)
        for point in np.flatnonzero(self._joints >= 0):
            places[point] = markers.get(motion.joint_names[self._joints[point]], places[point])
        self.build = Build(scales.astype(np.float32), places.astype(np.float32))
        self.start = first_states(self.points, self._poses, self.build, motion.fps)

    def window(self, span: slice) -> BodyWindow:
        observations, motion, joints = self._observations, self._motion, self._joints
        length = windows.window_frames(motion.fps)

        def padded(values: np.ndarray, mode: Any = "constant") -> Any:
            ends = [(0, length - len(values))] + [(0, 0)] * (values.ndim - 1)
            return np.pad(np.nan_to_num(values).astype(np.float32), ends, mode)

        def variances(level: Noise) -> Noise:
            return Noise(*(np.float32(v) for v in level.limited(DEFAULTS.most_correlated_share)))

        rays = in_batches(self._cameras.rays, observations.keypoints[span][:, :, joints])
        # From each camera's own axes, so that they turn smoothly from frame to frame.
        first = unit(np.cross(np.asarray(self._cameras.R)[:, None, 1], rays))
        across = np.stack([first, np.cross(rays, first)], axis=1) @ self._turn.T
        # A joint that the whole take left out has no depth, or was outvoted.
        placed = np.isfinite(motion.positions[span][:, joints, 0]) & (joints >= 0)
        ray_weights = (
            self._weights[span][..., joints] * np.isfinite(first[..., 0]) * placed[:, None]
        )
        limbs, limb_weights = self._limbs(span)
        scalars: Any = np.int64(span.stop - span.start), np.float32(motion.fps)
        return BodyWindow(
            *scalars,
            build=self.build,
            start=padded(self.start[span], "edge"),
            centres=(np.asarray(self._cameras.centres) @ self._turn.T).astype(np.float32),  # pyright: ignore[reportArgumentType]
            across_rays=padded(np.moveaxis(across, -1, 2)),
            ray_weights=padded(ray_weights),
            ray_noise=variances(self._ray_noise),
            limbs=padded(limbs.mT),
            limb_weights=padded(limb_weights),
            limb_noise=variances(self._limb_noise),
            likely_poses=padded(self._poses[span]),
            pose_spreads=padded(self._spreads[span], "edge"),
        )

    def _limbs(
        self, span: slice
    ) -> tuple[Float[np.ndarray, "frame limb 3"], Float[np.ndarray, "frame limb"]]:
        """The views' mean, which counts as one of them, since they share much of their error."""
        if (limbs := self._observations.limbs) is None:
            nothing = np.zeros((span.stop - span.start, len(LIMBS), 3))
            return nothing, nothing[..., 0]
        found, signs = self._motion.skeleton.find_limbs(self._joints[LIMBS])
        directions = unit(limbs.directions[span][:, :, found] @ np.asarray(self._cameras.R), 0)
        weights = self._limb_weights[span][..., found] * np.abs(signs)
        total = (directions * weights[..., None]).sum(axis=1) * signs[:, None] @ self._turn.T
        return unit(total, 0), np.linalg.norm(total, axis=-1).clip(max=1)
