"""The perceptrons that score hypotheses in stochastic triangulation, and their file."""

import dataclasses
import itertools
from pathlib import Path
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
import safetensors
from flax import nnx
from jaxtyping import Array, Bool, Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError
from lof_jax.geometry.numerics import einsum
from lof_jax.io.documents import require_version
from lof_jax.io.files import PathLike, require_file
from lof_jax.models.midline import ALL_JOINTS, MIDLINE_FEATURES, midline_features
from lof_jax.models.store import SHIPPED, read_weights, set_weights, write_weights
from lof_jax.triangulation.features import MAIN_JOINTS, POSE_FEATURES, RAY_FEATURES, pose_features
from lof_jax.triangulation.hypotheses import Pool

FORMAT_VERSION = 2
"""It covers the meaning of the features too. Version 1 lacks the config's `joints` and `clips`."""
CAMERA_FEATURES = 32

Kind = Literal["pose", "camera"]
_HEADER_KEY = "lof_jax_scorer"


@dataclasses.dataclass(frozen=True, kw_only=True)
class ScorerConfig:
    """A scorer and its training. The pool's sizes and the temperature are the authors'."""

    kind: Kind = "pose"
    joints: Literal[12, 17] = 12
    """Those that a pose is scored by: the limbs' twelve, or all of `h36m17` as in the paper."""
    widths: tuple[int, ...] = (64, 64, 32)
    """Of the hidden layers. The authors' are 1000, 900, 900, 900, 900 and 700."""
    guide_widths: tuple[int, ...] = ()
    """Of a second perceptron that scores each joint by its rays. Bartol et al. have none."""
    hypotheses: int = 200
    correspondences: int = 80
    """In each camera hypothesis."""
    temperature: float = 1.8
    training_hypotheses: int = 64
    stochastic_weight: float = 0.1
    entropy_weight: float = 0.001
    estimation_weight: float = 1.0
    steps: int = 2000
    batch_size: int = 16
    learning_rate: float = 5e-3
    seed: int = 0
    clips: tuple[str, ...] = ()
    """The names of the motion clips that it was trained on. Empty if they were not recorded."""

    def __post_init__(self) -> None:
        if self.joints not in (12, 17):
            raise InputError(f"A scorer's `joints` is {self.joints!r}. Give 12 or 17.")

    @property
    def skeleton(self) -> Skeleton:
        """Of a pose scorer's training examples."""
        return ALL_JOINTS if self.joints == 17 else MAIN_JOINTS


class Perceptron(nnx.Module):
    def __init__(self, features: int, widths: tuple[int, ...], *, rngs: nnx.Rngs) -> None:
        sizes = itertools.pairwise((features, *widths, 1))
        self.layers = nnx.List([nnx.Linear(*size, rngs=rngs) for size in sizes])

    def __call__(self, features: Array, axis: int = -1) -> Float[Array, "*batch"]:
        """One score for the features along `axis`."""
        # With features first, those that come as one long array each need no transposing.
        values = jnp.moveaxis(features, axis, 0).reshape(features.shape[axis], -1)
        for layer in self.layers:
            assert layer.bias is not None
            values = einsum("io,in->on", layer.kernel[...], values) + layer.bias[...][:, None]
            values = values if layer is self.layers[-1] else nnx.relu6(values)
        # Scores must span tens to outweigh the Gumbel noise, and activations stop at 6.
        return 4 * values.reshape(np.delete(features.shape, axis))


class Scorer(nnx.Module):
    def __init__(self, config: ScorerConfig, *, rngs: nnx.Rngs) -> None:
        self.config = config
        of_pose = POSE_FEATURES + MIDLINE_FEATURES * (config.joints == 17)
        features = {"pose": of_pose, "camera": CAMERA_FEATURES}[config.kind]
        self.score = Perceptron(features, config.widths, rngs=rngs)
        widths = config.guide_widths
        self.guide = Perceptron(RAY_FEATURES, widths, rngs=rngs) if widths else None

    def score_poses(
        self, skeleton: Skeleton, poses: Pool, placed: Bool[Array, " joint"]
    ) -> Float[Array, " hypothesis"]:
        """A skeleton that lacks any of the 17 joints is scored by the twelve of the limbs."""
        main = skeleton.find_joints(MAIN_JOINTS)
        features = [pose_features(poses[:, main], placed[main])]
        if self.config.joints == 17:
            features.append(midline_features(skeleton, poses, placed))
        return self.score(jnp.concatenate(features, axis=-1))


def load_scorer(name_or_path: PathLike, kind: Kind = "pose") -> Scorer:
    """A network that scores the hypotheses of stochastic triangulation.

    Args:
        name_or_path: A shipped scorer ("guided", "pose" or "camera"), or a file.
        kind: What it must score: a "pose" or a "camera".

    Returns:
        The network, for the `scorer` argument of `triangulate_stochastic`.
    """
    shipped = {p.stem.removeprefix("scorer-"): p for p in SHIPPED.glob("scorer-*.safetensors")}
    path = shipped.get(str(name_or_path), Path(name_or_path))
    try:
        require_file(path)
        header, weights = read_weights(path, _HEADER_KEY)
        if header["format_version"] != 1:
            require_version(header["format_version"], FORMAT_VERSION)
        config = scorer_config(header["config"])
        if config.kind != kind:
            raise InputError(f"it scores {config.kind} hypotheses")
        scorer = nnx.eval_shape(lambda: Scorer(config, rngs=nnx.Rngs(0)))
        set_weights(scorer, weights)
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} cannot be used as a {kind} scorer ({error}). Give a file from `save_scorer`, "
            f"or a shipped name: {', '.join(sorted(shipped))}."
        ) from None
    return scorer


def save_scorer(path: PathLike, scorer: Scorer) -> None:
    header = {"format_version": FORMAT_VERSION, "config": dataclasses.asdict(scorer.config)}
    write_weights(path, scorer, _HEADER_KEY, header)


def scorer_config(settings: dict[str, Any]) -> ScorerConfig:
    """From JSON or TOML. An unknown key is a TypeError."""
    lists: dict[str, Any] = {
        key: tuple(value) for key, value in settings.items() if key.endswith(("widths", "clips"))
    }
    return ScorerConfig(**settings | lists)
