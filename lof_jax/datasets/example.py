"""One instant from several cameras: what every dataset yields."""

import dataclasses
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from jaxtyping import Bool, Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError
from lof_jax.io.media.video import Image


@dataclasses.dataclass(frozen=True, eq=False)
class Example:
    """One person at one instant, from two cameras or more.

    Attributes:
        images: For each view, a square RGB crop of bytes, without distortion. It may have any
            size, and is about 1.56 times as wide as the box around the joints.
        K: (view, 3, 3) intrinsics of the crops.
        R: (view, 3, 3) rotations from the world to each camera.
        t: (view, 3) translations, in metres.
        joints: (joint, 3) metres. NaN where there is no label.
        action: The group that it counts in, when errors are reported by action.
        absolute: False if the labels are shifted as a whole, and so give no absolute error.
        sigma: (joint,) metres: each label's expected error, by which training weights it.
        hidden: (view, joint): where something stands between the camera and the joint.
    """

    images: Sequence[Image]
    K: Float[np.ndarray, "view 3 3"]
    R: Float[np.ndarray, "view 3 3"]
    t: Float[np.ndarray, "view 3"]
    joints: Float[np.ndarray, "joint 3"]
    action: str = "all"
    absolute: bool = True
    sigma: Float[np.ndarray, " joint"] | None = None
    hidden: Bool[np.ndarray, "view joint"] | None = None


class Source(Protocol):
    def __len__(self) -> int: ...

    def __getitem__(self, index: int, /) -> Example: ...


def skeleton_of(source: Source, default: Skeleton | None = None) -> Skeleton:
    """A plain list of examples has none of its own, and takes the model's."""
    if (skeleton := getattr(source, "skeleton", default)) is None:
        raise InputError(
            "The source does not say which joints it has. Give it a `skeleton` attribute, or give "
            "a model from `as_model` or `load_model`."
        )
    return skeleton


def require_examples(source: Source) -> int:
    """The number of views, which the first example tells."""
    if not hasattr(source, "__getitem__") or not hasattr(source, "__len__") or not len(source):
        raise InputError(
            f"The source, a {type(source).__name__}, holds no example that can be indexed. Give a "
            "sequence of lof_jax.Example, or what `open_dataset` returns."
        )
    if not isinstance(first := source[0], Example):
        raise InputError(f"The source holds a {type(first).__name__}. Give lof_jax.Example.")
    return len(first.images)


def require_sound(example: Example, skeleton: Skeleton) -> None:
    """Any of these would otherwise train on wrong labels, or fail deep inside a step."""
    views, joints = len(example.images), skeleton.num_joints
    wanted = {"K": (views, 3, 3), "R": (views, 3, 3), "t": (views, 3), "joints": (joints, 3)}
    wanted |= {} if example.sigma is None else {"sigma": (joints,)}
    for name, shape in wanted.items():
        if (found := np.shape(getattr(example, name))) != shape:
            raise InputError(
                f"An example's `{name}` has shape {found}. With {views} images and the skeleton "
                f"{skeleton.name}, give {shape}."
            )
    for image in example.images:
        if image.dtype != np.uint8 or image.shape != (len(image), len(image), 3):
            raise InputError(
                f"An example's image is {image.dtype} of shape {image.shape}. Give a square crop "
                "about the person, as (side, side, 3) RGB bytes."
            )
