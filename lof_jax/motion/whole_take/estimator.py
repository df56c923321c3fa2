"""Measures the noise, finds a start, and fits every piece of the skeleton window by window."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from lof_jax.body.bones import median_lengths
from lof_jax.body.humanity import why_not_a_body
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import unit
from lof_jax.motion import noise, windows
from lof_jax.motion.bone_lengths import sample_for_lengths
from lof_jax.motion.noise import Noise
from lof_jax.motion.options import DEFAULTS, EstimatorOptions
from lof_jax.motion.per_frame import by_joints, by_joints_and_limbs
from lof_jax.motion.whole_take.initialise import find_start
from lof_jax.motion.whole_take.layout import Shape, lay_out
from lof_jax.motion.whole_take.partition import Piece, cut_into_pieces
from lof_jax.motion.whole_take.problem import Directions, Layout, Window
from lof_jax.motion.whole_take.refine_rotations import refine_rotations
from lof_jax.motion.whole_take.single_view import continued_in_one_view
from lof_jax.motion.whole_take.window import WindowFit, fit_window
from lof_jax.runtime.batching import in_batches
from lof_jax.runtime.threads import one_blas_thread
from lof_jax.take import Motion, Observations
from lof_jax.triangulation.linear import triangulate_linear


def fit_whole_take(
    cameras: Cameras,
    observations: Observations,
    bone_lengths: Float[np.ndarray, " limb"] | None = None,
    options: EstimatorOptions = DEFAULTS,
    *,
    terms: EstimatorOptions | None = None,
) -> Motion:
    """The motion that best explains the take. A NaN in `bone_lengths` is measured from the take.

    Left and right are taken as labelled. `terms` is the released name of `options`.
    """
    options = terms or options
    skeleton = observations.skeleton
    given = np.full(skeleton.num_limbs, np.nan) if bone_lengths is None else np.array(bone_lengths)
    weights = noise.relative_weights(observations.weights, options)
    frames = noise.sample_frames(observations.stereo_frames)
    sample = observations.select_frames(frames)
    crossing = noise.cross_rays(cameras, sample, weights[frames]) if len(frames) else None
    if crossing is None or not np.isfinite(crossing.positions).any():
        positions = by_joints(triangulate_linear, cameras, observations)
        return Motion(
            positions, skeleton, observations.rate, np.zeros(positions.shape[:2], np.int32)
        )
    if options.refine_rotations:
        crossing = refine_rotations(crossing, sample, options)
    take = _TakeFit(observations, weights, crossing, frames, given, options)
    pieces = cut_into_pieces(skeleton)
    with one_blas_thread():
        for piece in pieces:
            take.fit(piece, Shape.of(pieces))
    return take.motion()


class _TakeFit:
    """A take in body diameters, whose positions improve piece by piece."""

    def __init__(
        self,
        observations: Observations,
        weights: Float[np.ndarray, "frame view joint"],
        crossing: noise.Crossing,
        sample: Int[np.ndarray, " crossed"],
        given: Float[np.ndarray, " limb"],
        options: EstimatorOptions,
    ) -> None:
        """`crossing` is that of the frames in `sample`."""
        cameras, skeleton, limbs = crossing.cameras, observations.skeleton, observations.limbs
        self.cameras, self.observations, self.options = cameras, observations, options
        self.weights, self.ray_noise = weights, crossing.noise
        self.limb_weights = (
            None if limbs is None else noise.relative_weights(limbs.weights, options)
        )
        self.centres = np.asarray(cameras.centres, np.float64)
        triangulated = crossing.positions
        if len(sample) < observations.num_frames:
            triangulated = by_joints(triangulate_linear, cameras, observations)
        self.sample = sample_for_lengths(triangulated, self.centres, weights, crossing.noise)
        self.size = self.sample.diameter
        if self.limb_weights is not None:
            self.limb_noise = noise.limb_noise_with_bias(
                crossing, observations.select_frames(sample), self.limb_weights[sample], options
            )

        if limbs is not None:
            compound = by_joints_and_limbs(cameras, observations)
            triangulated = np.where(np.isnan(compound), triangulated, compound)
        lengths = np.where(given > 0, given, median_lengths(triangulated[sample], skeleton.limbs))
        twins, signs = skeleton.find_limbs(skeleton.mirror[skeleton.limbs])
        lengths = np.where(np.isnan(lengths) & (signs != 0), lengths[twins], lengths)
        self.given = given / self.size
        self.start = find_start(cameras, observations, triangulated, lengths, self.size, options)
        if options.single_view and why_not_a_body(skeleton, triangulated[sample]) is None:
            self.start = continued_in_one_view(cameras, observations, self.start, lengths, options)
        alone = self.start.in_one_view
        self.in_one_view = np.zeros(observations.num_frames, bool) if alone is None else alone
        self.positions = self.start.positions / self.size
        self.variance = np.zeros(triangulated.shape[:2], np.float32)
        self.views = np.zeros(triangulated.shape[:2], np.int32)

    def _limbs(self, frames: Any) -> Float[np.ndarray, "frame view limb 3"]:
        assert self.observations.limbs is not None
        return unit(self.observations.limbs.directions[frames] @ np.asarray(self.cameras.R), 0)

    def fit(self, piece: Piece, shape: Shape) -> None:
        skeleton, joints = self.observations.skeleton, list(piece.joints)
        layout = lay_out(piece, shape, skeleton, self.sample, self.given, self.options)
        is_free = np.array([joint not in piece.pinned for joint in joints])
        free = np.array(joints)[is_free]
        spans = list(
            windows.spans(self.start.supported[:, free].max(axis=1), self.observations.rate)
        )
        # A copy, so that no window starts from what another has just written.
        start = self.positions[:, joints]
        for span, fade, fit in windows.fitted(
            lambda span: self._fit_span(piece, layout, span, start[span]), spans, "Fitting"
        ):
            count, own = span.stop - span.start, np.flatnonzero(is_free)
            positions = fit.positions[:count, :, own].mT
            variance = fit.variance[:count, own]
            inliers = (
                fit.robust_weights[:, :count, own].swapaxes(0, 1) > self.options.outlier_weight
            )
            confident = self.weights[span][..., free] > self.options.least_view_weight
            views = (inliers & confident).sum(axis=1)
            self.positions[span, free] += fade[..., None] * (positions - self.positions[span, free])
            self.variance[span, free] += fade * (variance - self.variance[span, free])
            self.views[span, free] = np.where(fade > 0.5, views, self.views[span, free])
        for parent, child in skeleton.limbs[list(piece.limbs)]:
            if parent in piece.pinned:
                self.variance[:, child] = np.maximum(
                    self.variance[:, child], self.variance[:, parent]
                )

    def _fit_span(
        self, piece: Piece, layout: Layout, span: slice, start: Float[np.ndarray, "frame joint 3"]
    ) -> WindowFit:
        joints, limbs = list(piece.joints), list(piece.limbs)
        width, length = len(layout.pinned), windows.window_frames(self.observations.rate)

        def padded(values: Float[np.ndarray, "frame *view link axis"], width: int) -> Any:
            """As (*view, frame, axis, link)."""
            values = np.moveaxis(values, 0, -3).mT
            whole = np.zeros((*values.shape[:-3], length, values.shape[-2], width))
            whole[..., : values.shape[-3], :, : values.shape[-1]] = np.nan_to_num(values)
            return whole

        def directions(
            vectors: np.ndarray, weights: np.ndarray, level: Noise, width: int
        ) -> Directions:
            weights = weights[..., None] * np.isfinite(vectors[..., :1])
            level = level.limited(self.options.most_correlated_share)
            if not self.options.correlated_noise:
                level = level._replace(autocorrelation=0 * level.autocorrelation)
            variances: Any = [np.reshape(value, (-1, 1, 1, 1)).astype(float) for value in level]
            return Directions(padded(vectors, width), padded(weights, width), Noise(*variances))

        of_limbs = None
        if self.limb_weights is not None:
            arrays = self._limbs(span)[:, :, limbs], self.limb_weights[span, :, limbs]
            of_limbs = directions(*arrays, self.limb_noise, width - 1)
        pixels = self.observations.keypoints[span, :, joints + joints[:1] * (width - len(joints))]
        rays = in_batches(self.cameras.rays, pixels)[:, :, : len(joints)]
        scalars: Any = np.int64(span.stop - span.start), np.float64(self.observations.rate)
        window = Window(
            *scalars,
            start=padded(start, width),
            centres=self.centres / self.size,  # pyright: ignore[reportArgumentType]
            rays=directions(rays, self.weights[span, :, joints], self.ray_noise, width),
            limbs=of_limbs,
            in_one_view=padded(self.in_one_view[span, None, None], 1),
        )
        # Smoothness can outweigh a narrow pair's depth by more than float32 holds.
        with windows.in_float64():
            return jax.device_get(fit_window(layout, window, self.options))

    def motion(self) -> Motion:
        supported = self.start.supported
        scale = self.options.sigma_factor * self.size
        sigma = np.sqrt(self.variance * scale**2 + self.start.ambiguity**2)
        return Motion(
            np.where(supported[..., None], self.positions * self.size, np.nan),
            self.observations.skeleton,
            self.observations.rate,
            self.views * supported,
            np.where(supported, sigma, np.nan),
        )
