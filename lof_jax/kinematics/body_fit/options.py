"""The tuned constants of the body's fit, for experiments to vary. Users need none of them."""

import dataclasses

import jax


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class BodyOptions:
    """Metres, radians and seconds. It is a pytree, so other values run the same compiled code."""

    # Each term's weight, which shows what it contributes.
    reprojection: float = 1.0
    limb_directions: float = 1.0
    prior: float = 1.0
    limits: float = 1.0
    smoothness: float = 1.0

    student_dof: float = 8.0
    """Degrees of freedom of the errors' Student's t distribution."""

    prior_factor: float = 1.5
    """On the prior's spreads. It has seen the keypoints too, which must not count twice."""
    least_prior_std: float = 0.05
    prior_seconds: float = 0.2
    """The time constant of the prior's error, and of a shoulder's shift."""
    prior_white_share: float = 0.3
    """Of that error's variance, at 60 Hz."""

    limit_std: float = 0.05
    """Of an angle beyond its range, for a tenth of a second."""
    girdle_std: float = 0.015
    """Of a shoulder about its place on the trunk."""

    process_noise_seconds: float = 0.08
    """The standard deviation of the window in which each acceleration is measured."""
    bandwidth: float = 6.0
    """Hertz, twice over: the part of the spectrum in which an acceleration's power lies."""
    least_acceleration: float = 2.0
    """The floor of its standard deviation."""
    most_acceleration: float = 1000.0
    """A larger one is a jump in the start, which must not pass for a quick movement."""
    first_acceleration: float = 60.0
    """In the first round, so that a movement which the start lacks can appear."""

    rounds: int = 3
    damping: float = 0.3
    """One over the standard deviation of a prior on each step."""
    sigma_factor: float = 1.5
    """On the posterior standard deviation."""
    least_sigma: float = 0.035
    """For the error of the scales and of the points' places, which the posterior leaves out."""


DEFAULTS = BodyOptions()
