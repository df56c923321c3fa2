"""A short account of a reconstruction: how well it fits, and what it lacks."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from lof_jax.body.size import usual_radius
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median, runs_of
from lof_jax.motion.methods import Estimate
from lof_jax.runtime.batching import in_batches
from lof_jax.take import Kinematics, Motion, Observations

# In body radii. A fair rig and detector give a quarter of this or less.
_POOR_FIT = 0.165
_NAMED_JOINTS = 4
_MOSTLY = 0.6
# Seconds, and how many such stretches are named.
_LONG_ALONE, _NAMED_STRETCHES = 0.4, 8


@dataclasses.dataclass(frozen=True)
class Summary:
    lines: tuple[str, ...]
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        return "\n".join(self.lines)


def reprojection_errors(
    cameras: Cameras, observations: Observations, motion: Motion
) -> Float[np.ndarray, "frame view joint"]:
    """Pixels. NaN where either is missing, and infinite for a joint behind the camera."""
    projected = in_batches(cameras.project, motion.positions)
    errors = np.linalg.norm(projected - observations.keypoints, axis=-1)
    both = (observations.weights > 0) & np.isfinite(motion.positions[:, None, :, 0])
    return np.where(both, np.where(np.isnan(errors), np.inf, errors), np.nan)


def summarise(
    cameras: Cameras, estimate: Estimate, left_out: Bool[np.ndarray, "frame view"] | None = None
) -> Summary:
    """`left_out` marks the views that saw the person and were not used."""
    motion, observations = estimate.motion, estimate.observations
    frames, whole = motion.num_frames, observations.numbers[-1] + 1
    lines = [
        f"{whole} frames at {motion.fps:.5g} Hz, {motion.skeleton.num_joints} joints, "
        f"{cameras.num_views} cameras"
    ]
    warnings = []
    left_out = np.zeros((frames, cameras.num_views), bool) if left_out is None else left_out
    errors = reprojection_errors(cameras, observations, motion)
    pixels, in_view = (
        observations.pixels,
        (observations.weights.any(axis=-1) | left_out).any(1).sum(),
    )
    for view, label in enumerate(cameras.labels):
        seen, error = observations.weights[:, view].any(axis=-1).sum(), median(errors[:, view])
        line = f"  {label}: subject in {seen} frames"
        line += f", median reprojection error {error:.1f} px" if error >= 0 else ""
        if estimate.swapped is not None:
            line += f", left and right corrected in {estimate.swapped[:, view].sum()}"
        lines.append(
            line + f", left out in {left_out[:, view].sum()}" * bool(left_out[:, view].any())
        )
        if (
            estimate.swapped is not None
            and estimate.swapped[:, view].sum() > _MOSTLY * seen
            and cameras.num_views == 2
        ):
            warnings.append(
                f"Left and right were exchanged in most frames of {label}. Two cameras cannot show "
                "beyond doubt which of them is wrong, so check the sides in the preview."
            )
        if 2 * (seen + left_out[:, view].sum()) < in_view:
            warnings.append(
                f"{label} sees the subject in only {seen} of {in_view} frames. If the subject is "
                "in its picture, check its calibration and that its input starts with the others."
            )
        if error > max(_POOR_FIT * usual_radius(pixels[:, view]), 5):
            warnings.append(
                f"The motion misses {label}'s keypoints by {error:.0f} px, so it is not to be "
                "trusted. Check the calibration, the pairing of inputs with cameras, and that "
                "the inputs start together."
            )
    warnings += _lone_stretches(motion, observations)
    lengths = motion.bone_lengths[:, np.array(motion.skeleton.rigid, bool)]
    spreads = [np.nanstd(bone) for bone in lengths.T if np.isfinite(bone).sum() > 1]
    if spreads:
        lines.append(f"  Bone lengths vary by {1000 * np.mean(spreads):.1f} mm (mean deviation)")
    if whole > frames:
        lines.append(f"  Skipped, and not counted below: {whole - frames} frames that show nobody")
    return Summary((*lines, *_gaps(motion, observations, left_out)), tuple(warnings))


def held_coordinates(kinematics: Kinematics) -> str:
    return f"  Joint angles held, because the take does not show them: {', '.join(kinematics.held)}"


def _lone_stretches(motion: Motion, observations: Observations) -> list[str]:
    """A warning that names the long stretches in which the person has no depth from two cameras."""
    alone, numbers = observations.view_counts.max(axis=1) == 1, observations.numbers
    stretches = [
        f"{numbers[first]} to {numbers[stop - 1]}"
        for first, stop in runs_of(alone)
        if stop - first > _LONG_ALONE * motion.fps
    ]
    more = f", and {len(stretches) - _NAMED_STRETCHES} more stretches" * (
        len(stretches) > _NAMED_STRETCHES
    )
    return [
        f"One camera alone sees the subject in frames {', '.join(stretches[:_NAMED_STRETCHES])}"
        f"{more}. Depth there is a guess that can be far off, or is missing. Keep the subject "
        "clear of other people in two views, or add a camera."
    ] * bool(stretches)


def _gaps(motion: Motion, observations: Observations, left_out: np.ndarray) -> list[str]:
    missing = np.isnan(motion.positions[..., 0])
    lines = []
    if motion.views is not None and (filled := (motion.views == 0) & ~missing).any():
        lines.append(f"  Filled in: {_share(filled, motion)}")
    views = observations.view_counts
    if (alone := (views.max(axis=1) == 1) & ~missing.all(axis=1)).any():
        lines.append(
            f"  One camera alone sees the subject in {alone.sum()} frames, so depths are estimated"
        )
    faulty = left_out.any(axis=1, keepdims=True) & (views < 2)
    reasons = {
        "a camera was at fault": faulty,
        "no camera saw them": (views == 0) & ~faulty,
        "one camera alone saw them": (views == 1) & ~faulty,
        "their rays do not fix them": views > 1,
    }
    lines += [
        f"  Missing, because {reason}: {_share(missing & applies, motion)}"
        for reason, applies in reasons.items()
        if (missing & applies).any()
    ]
    return lines if missing.any() else [*lines, "  Nothing is missing"]


def _share(mask: np.ndarray, motion: Motion) -> str:
    counts = mask.sum(axis=0)
    worst = [joint for joint in np.argsort(-counts, kind="stable") if counts[joint]]
    named = [f"{motion.joint_names[joint]} in {counts[joint]}" for joint in worst[:_NAMED_JOINTS]]
    more = f", and {len(worst) - len(named)} more" if len(worst) > len(named) else ""
    return f"{mask.mean():.1%} of joints ({', '.join(named)} frames{more})"
