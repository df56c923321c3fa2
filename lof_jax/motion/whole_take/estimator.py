"""Measures the noise, finds a start, and fits every piece of the skeleton window by window."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import threadpoolctl
from jaxtyping import Float

from lof_jax.geometry.cameras import Cameras
from lof_jax.motion.batches import in_batches, pad_frames, spread_frames
from lof_jax.motion.bones import median_lengths
from lof_jax.motion.frame_by_frame import by_joints, by_joints_and_limbs
from lof_jax.motion.whole_take import noise
from lof_jax.motion.whole_take.aim import reaim
from lof_jax.motion.whole_take.layout import Sample, Shape, lay_out
from lof_jax.motion.whole_take.lengths import SAMPLED_FRAMES
from lof_jax.motion.whole_take.pieces import Piece, cut_into_pieces
from lof_jax.motion.whole_take.start import find_start
from lof_jax.motion.whole_take.terms import Noise
from lof_jax.motion.whole_take.window import Directions, Fit, Layout, Window, fit_window
from lof_jax.progress import track
from lof_jax.take import Motion, Observations
from lof_jax.triangulation.linear import triangulate_linear

WINDOW_FRAMES = 512
_SHORT_WINDOW_FRAMES = 128
_OVERLAP_SECONDS = 1.0
_WINDOWS_WITHOUT_A_BAR = 5
_OUTVOTED = 0.02
# The fit's covariance leaves out the doubt in the lengths, and the part of the lasting error that
# `Level.cautious` calls fresh. This makes up for both.
_SIGMA_MARGIN = 1.35


@dataclasses.dataclass(frozen=True)
class Terms:
    """Switches that show what each part of the objective contributes."""

    aim: bool = True
    bones: bool = True
    braces: bool = True
    smoothness: bool = True
    lasting_errors: bool = True


def fit_whole_take(
    cameras: Cameras,
    observations: Observations,
    bone_lengths: Float[np.ndarray, " limb"] | None = None,
    terms: Terms = Terms(),
) -> Motion:
    """The motion that best explains the take. A NaN in `bone_lengths` is measured from the take.

    Left and right are taken as labelled.
    """
    skeleton = observations.skeleton
    given = np.full(skeleton.num_limbs, np.nan) if bone_lengths is None else np.array(bone_lengths)
    cameras = reaim(cameras, observations) if terms.aim else cameras
    triangulated = by_joints(triangulate_linear, cameras, observations)
    if not np.isfinite(triangulated).any():
        return Motion(
            triangulated, skeleton, observations.rate, np.zeros(triangulated.shape[:2], np.int32)
        )
    take = _Take(cameras, observations, triangulated, given, terms)
    pieces = cut_into_pieces(skeleton)
    # On matrices this small, BLAS threads only wait for each other.
    with threadpoolctl.threadpool_limits(1, "blas"):
        for piece in pieces:
            take.fit(piece, Shape.of(pieces))
    return take.motion()


class _Take:
    """A take in body sizes, whose positions improve piece by piece."""

    def __init__(
        self,
        cameras: Cameras,
        observations: Observations,
        triangulated: Float[np.ndarray, "frame joint 3"],
        given: Float[np.ndarray, " limb"],
        terms: Terms,
    ) -> None:
        self.cameras, self.observations, self.terms = cameras, observations, terms
        skeleton, limbs = observations.skeleton, observations.limbs
        self.weights = noise.relative_weights(observations.weights)
        self.limb_weights = None if limbs is None else noise.relative_weights(limbs.weights)
        self.centres = np.asarray(cameras.centres, np.float64)
        sample = noise.sample_frames(np.isfinite(triangulated).max(axis=(1, 2)))
        self.size = _body_size(triangulated[sample], self.centres)
        self.ray_noise = noise.ray_noise(
            cameras, observations.select_frames(sample), self.weights[sample]
        )
        if self.limb_weights is not None:
            of_limbs = self._limbs(sample), self.limb_weights[sample]
            self.limb_noise = noise.limb_noise(*of_limbs, observations.rate)
        self.sample = self._sample_for_lengths(triangulated)

        if limbs is not None:
            compound = by_joints_and_limbs(cameras, observations)
            triangulated = np.where(np.isnan(compound), triangulated, compound)
        lengths = np.where(given > 0, given, median_lengths(triangulated[sample], skeleton.limbs))
        twins, signs = skeleton.find_limbs(skeleton.mirror[skeleton.limbs])
        lengths = np.where(np.isnan(lengths) & (signs != 0), lengths[twins], lengths)
        self.given = given / self.size
        self.start = find_start(cameras, observations, triangulated, lengths, self.size)
        self.positions = self.start.positions / self.size
        self.variance = np.zeros(triangulated.shape[:2], np.float32)
        self.views = np.zeros(triangulated.shape[:2], np.int32)

    def _sample_for_lengths(self, triangulated: np.ndarray) -> Sample:
        useful = np.flatnonzero(np.isfinite(triangulated).any(axis=(1, 2)))
        frames = useful[
            np.linspace(0, len(useful) - 1, min(len(useful), SAMPLED_FRAMES), dtype=int)
        ]
        offsets = (triangulated[frames, None] - self.centres[:, None]) / self.size
        squared = (offsets**2).sum(axis=-1)
        across = np.eye(3) - offsets[..., None] * offsets[..., None, :] / squared[..., None, None]
        variances = squared * self.ray_noise.total
        information = ((self.weights[frames] / variances)[..., None, None] * across).sum(axis=1)
        covariances = np.linalg.inv(np.nan_to_num(information) + np.eye(3))
        independent = len(useful) / self.ray_noise.repeats(len(useful))
        ray_error = float(np.sqrt(np.nanmedian(variances)))
        return Sample(triangulated[frames] / self.size, covariances, independent, ray_error)

    def _rays(self, frames: Any) -> Float[np.ndarray, "frame view joint 3"]:
        return in_batches(self.cameras.rays, self.observations.keypoints[frames])

    def _limbs(self, frames: Any) -> Float[np.ndarray, "frame view limb 3"]:
        assert self.observations.limbs is not None
        world = np.nan_to_num(self.observations.limbs.directions[frames]) @ np.asarray(
            self.cameras.R
        )
        return world / np.linalg.norm(world, axis=-1, keepdims=True).clip(1e-30)

    def fit(self, piece: Piece, shape: Shape) -> None:
        skeleton, joints = self.observations.skeleton, list(piece.joints)
        layout = lay_out(piece, shape, skeleton, self.sample, self.given)
        switches = np.repeat(
            [self.terms.bones, self.terms.braces], [shape.joints - 1, shape.braces]
        )
        layout = layout._replace(
            held=layout.held & switches, smoothed=layout.smoothed & self.terms.smoothness
        )
        is_free = np.array([joint not in piece.pinned for joint in joints])
        free = np.array(joints)[is_free]
        spans = list(_spans(self.start.supported[:, free].max(axis=1), self.observations.rate))
        done = 0
        for span in track(spans, "Fitting") if len(spans) > _WINDOWS_WITHOUT_A_BAR else spans:
            fit, count = self._fit_span(piece, layout, span), span.stop - span.start
            own = np.s_[:count, np.flatnonzero(is_free)]
            # Fades in over the middle of the overlap, away from both windows' ends.
            overlap = max(done - span.start, 0)
            fade = (2 * (np.arange(count) + 1) / (overlap + 1e-9) - 0.5).clip(0, 1)[:, None]
            variance = np.trace(fit.covariance, axis1=-2, axis2=-1)[own]
            believed = (fit.belief[:count] > _OUTVOTED)[..., own[1]] & (
                self.weights[span][..., free] > 0
            )
            self.positions[span, free] += fade[..., None] * (
                fit.positions[own] - self.positions[span, free]
            )
            self.variance[span, free] += fade * (variance - self.variance[span, free])
            self.views[span, free] = np.where(
                fade > 0.5, believed.sum(axis=1), self.views[span, free]
            )
            done = span.stop
        for parent, child in skeleton.limbs[list(piece.limbs)]:
            if parent in piece.pinned:
                self.variance[:, child] = np.maximum(
                    self.variance[:, child], self.variance[:, parent]
                )

    def _fit_span(self, piece: Piece, layout: Layout, span: slice) -> Fit:
        joints, limbs = list(piece.joints), list(piece.limbs)
        width = len(layout.pinned)
        short = self.observations.num_frames <= _SHORT_WINDOW_FRAMES

        def padded(values: np.ndarray, axis: int, columns: list[int], width: int) -> Any:
            padding = [(0, 0)] * values.ndim
            padding[axis] = (0, width - len(columns))
            values = np.pad(np.nan_to_num(values.take(np.array(columns, int), axis)), padding)
            return pad_frames(
                values.astype(np.float64), _SHORT_WINDOW_FRAMES if short else WINDOW_FRAMES
            )

        def directions(
            vectors: np.ndarray, weights: np.ndarray, level: noise.Level, *where: Any
        ) -> Directions:
            weights = weights * np.isfinite(vectors[..., 0])
            level = level.cautious()._replace(
                persistence=level.persistence * self.terms.lasting_errors
            )
            variances: Any = [np.asarray(value, np.float64) for value in level]
            return Directions(
                padded(vectors, 2, *where), padded(weights, 2, *where), Noise(*variances)
            )

        of_limbs = None
        if self.limb_weights is not None:
            arrays = self._limbs(span), self.limb_weights[span]
            of_limbs = directions(*arrays, self.limb_noise, limbs, width - 1)
        scalars: Any = np.int64(span.stop - span.start), np.float64(self.observations.rate)
        window = Window(
            *scalars,
            start=padded(self.positions[span], 1, joints, width),
            centres=self.centres / self.size,  # pyright: ignore[reportArgumentType]
            rays=directions(self._rays(span), self.weights[span], self.ray_noise, joints, width),
            limbs=of_limbs,
        )
        # Smoothness can outweigh a narrow pair's depth by more than float32 holds.
        with jax.enable_x64(True):
            return jax.device_get(fit_window(layout, window))

    def motion(self) -> Motion:
        supported = self.start.supported
        sigma = np.sqrt(self.variance * (_SIGMA_MARGIN * self.size) ** 2 + self.start.ambiguity**2)
        return Motion(
            np.where(supported[..., None], self.positions * self.size, np.nan),
            self.observations.skeleton,
            self.observations.rate,
            self.views * supported,
            np.where(supported, sigma, np.nan),
        )


def _body_size(positions: Float[np.ndarray, "frame joint 3"], centres: np.ndarray) -> float:
    """Twice the joints' root-mean-square distance from their middle, but not tiny in the image."""
    poses = positions[spread_frames(len(positions))]
    middles = np.nanmean(poses, axis=1, keepdims=True)
    extents = 2 * np.sqrt(np.nanmean(((poses - middles) ** 2).sum(axis=-1), axis=1))
    distance = np.median(np.linalg.norm(middles - centres, axis=-1))
    return float(np.median(extents)) or float(distance) / 10


def _spans(needed: np.ndarray, fps: float) -> Iterator[slice]:
    """Overlapping windows of equal length that cover the needed frames."""
    frames = np.flatnonzero(needed)
    overlap = min(int(_OVERLAP_SECONDS * fps) + 8, WINDOW_FRAMES // 2)
    breaks = np.flatnonzero(np.diff(frames) > WINDOW_FRAMES // 2) + 1
    for run in np.split(frames, breaks) if len(frames) else []:
        first, stop = int(run[0]), int(run[-1]) + 1
        count = max(-((overlap + first - stop) // (WINDOW_FRAMES - overlap)), 1)
        starts = np.linspace(first, stop - overlap, count + 1).round().astype(int).tolist()
        yield from (slice(a, min(b + overlap, stop)) for a, b in itertools.pairwise(starts))
