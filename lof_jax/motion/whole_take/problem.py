"""What the fit of one window is given. Lengths are in body diameters: about metres."""

from typing import NamedTuple

from jaxtyping import Array, Bool, Float, Int

from lof_jax.motion.noise import Noise


class Directions(NamedTuple):
    """Observed unit vectors, in the world's axes."""

    observed: Float[Array, "view frame 3 link"]
    weights: Float[Array, "view frame 1 link"]
    noise: Noise


class Layout(NamedTuple):
    """The links are the joints, then the limbs, and then the pairs of second neighbours."""

    incidence: Float[Array, "link joint"]
    smoothed: Bool[Array, " link"]
    held: Bool[Array, " bone"]
    """Whether the bone's length constrains the fit."""
    rigid: Bool[Array, " bone"]
    lengths: Float[Array, " bone"]
    length_std: Float[Array, " bone"]
    """The standard deviation of each length over time."""
    pinned: Bool[Array, " joint"]


class Window(NamedTuple):
    frames: Int[Array, ""]
    """How many are real; the rest is padding."""
    fps: Float[Array, ""]
    start: Float[Array, "frame 3 joint"]
    centres: Float[Array, "view 3"]
    rays: Directions
    limbs: Directions | None
    in_one_view: Float[Array, "frame 1 1"] | float = 0.0
    """1 where one camera alone sees the person."""
