"""The tuned constants of `--method auto`, for experiments to vary. Users need none of them."""

import dataclasses

import jax


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class EstimatorOptions:
    """Lengths are in body diameters: twice `body_radius`, which is about a metre for an adult.

    It is a pytree, so other values run the same compiled code.
    """

    # Switches, which show what each part contributes.
    correct_left_right: bool = True
    """Search for frames in which a view has exchanged the two sides."""
    refine_rotations: bool = True
    """Correct the cameras' rotations where the take shows them to be off."""
    limb_lengths: bool = True
    """Hold each limb to its length."""
    second_neighbours: bool = True
    """Hold the distance between joints that are two limbs apart."""
    smoothness: bool = True
    """Penalise acceleration."""
    correlated_noise: bool = True
    """Model a detector's error as partly AR(1), and not as white alone."""
    learned_prior: bool = True
    """Correct a person's positions by what is known of human motion."""
    single_view: bool = True
    """Keep going while one camera alone sees a person."""

    # Left and right.
    swap_cost: float = 1.5
    """The negative log-probability of a frame whose sides are exchanged."""
    swap_change_cost: float = 3.0
    """The same, of a change between exchanged and not."""
    swap_evidence_rate: float = 20.0
    """Independent frames a second. Errors last, so a faster camera brings no more evidence."""
    swap_review_seconds: float = 0.3
    """A stretch that is overruled for this long must also be borne out by the body."""
    swap_lasting_cost: float = 4.0
    """The evidence in each frame that it takes to overrule the detector for a second or more."""
    swap_limb_weight: float = 0.5
    """Of limb directions against keypoints, from which a detector derives them."""
    swap_memory_seconds: float = 0.3
    """After a gap of this length, continuity counts 1/e as much."""

    # The detector's noise.
    confidence_exponent: float = 2.0
    """A keypoint's precision falls as this power of its confidence over the usual one."""
    most_correlated_share: float = 0.5
    """Of the variance. The AR(1) part is measured across the epipolar lines. Along them real
    errors change faster, and those changes would pass for motion."""
    limb_bias_factor: float = 30.0
    """A bias does not average out over frames, so it counts this many times its variance."""
    student_dof: float = 8.0
    """Degrees of freedom of the errors' Student's t distribution."""

    # The cameras' rotations.
    rotation_evidence: float = 10.0
    """The log of the odds at which they are corrected. A detector's bias alone reaches about 6."""
    rotation_least_movement: float = 0.1
    """In body radii. On a body that moves less, a detector's bias looks just like a rotation."""
    rotation_student_dof: float = 4.0
    """As `student_dof`, for this step."""
    rotation_least_information: float = 0.045
    """Of the best-seen rotation's. One that shows more faintly, as the angle between two cameras
    does, is mimicked by a detector's bias, and would move the whole body."""

    # The first positions, and what is filled in.
    longest_gap_seconds: float = 0.5
    """A joint that no camera sees for longer stays missing."""
    longest_overhang_seconds: float = 0.1
    """The same at the take's two ends, where there is nothing to interpolate to."""
    spike_size: float = 0.2
    """A jump of this length that soon jumps back is dropped from the first positions."""
    longest_spike_seconds: float = 0.17
    """How soon that is."""
    depth_memory_seconds: float = 0.7
    """For how long a bone that one camera sees is likely to keep to the same of its two depths."""
    single_view_std: float = 1.0
    """Of a joint about its first position, while one camera alone sees the person."""
    presmoothing_seconds: float = 0.045
    """The standard deviation of the Gaussian that smooths the first positions."""
    posture_seconds: float = 0.25
    """The same for the mean posture, which stands in where the rays hardly fix a joint."""
    posture_std: float = 0.05
    """Of a joint about its place in that posture."""

    # Bone lengths.
    rigid_length_std: float = 0.007
    """Of a rigid bone over time, as a share of its length."""
    flexible_length_std: float = 0.06
    """The least for any other distance that is held."""
    asymmetry_std: float = 0.02
    """Between a left bone and its right twin, as a share of their length."""
    shared_error: float = 0.8
    """The error that all views share, and that so changes a length unseen, over one view's own."""
    length_correlation_seconds: float = 1.0
    """The time constant of a length's deviation."""
    length_white_share: float = 0.1
    """The share of that deviation's variance that is white."""

    # Smoothness.
    process_noise_seconds: float = 0.1
    """The standard deviation of the window in which each bone's acceleration is measured."""
    process_noise_factor: float = 2.0
    """Too much smoothing costs more than too little, so the measured variance is raised."""
    least_acceleration: float = 0.3
    """The floor of its standard deviation, per second squared."""
    swing_seconds: float = 0.5
    """With nothing seen, a bone's swing dies away in about this time."""
    first_dof: float = 1.2
    """How many of an acceleration's three coordinates the data are first taken to determine."""

    # The solver.
    rounds: int = 4
    """Gauss-Newton steps, each with new robust weights and process noise."""
    annealing_scale: float = 0.04
    """In the first round, a residual of this length counts as noise (graduated non-convexity)."""
    annealing_decay: float = 0.1
    """The share of that added variance which each round passes on to the next."""
    damping: float = 0.3
    """One over the standard deviation of a prior on each step, for joints that nothing fixes."""

    # What the result says of itself.
    outlier_weight: float = 0.02
    """A keypoint whose robust weight is below this does not count in `views`."""
    least_view_weight: float = 0.02
    """Nor does one that its confidence gives less than this share of the usual precision."""
    sigma_factor: float = 1.7
    """On the posterior standard deviation, which leaves out the error of the lengths, and the
    correlated error beyond `most_correlated_share`."""
    sigma_residual_share: float = 0.2
    """The share of a joint's variance that follows the size of its residuals at the time."""


DEFAULTS = EstimatorOptions()
