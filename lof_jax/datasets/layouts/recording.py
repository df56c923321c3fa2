"""What every layout is read into: labels in metres, and where each view's pictures are."""

import contextlib
import dataclasses
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np
from jaxtyping import Bool, Float, Int

from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.files import require_file
from lof_jax.io.media.video import Image, Video

TEST_STRIDE = 64
"""Human3.6M and Total Capture are tested on one frame in this many."""

Pictures = Video | Callable[[int], Path]
"""One view's video, or the picture file of each frame number."""


@dataclasses.dataclass(frozen=True, eq=False)
class Recording:
    """One person in one trial, in front of fixed cameras."""

    split: str
    subject: str
    trial: str
    cameras: Cameras
    pictures: Sequence[Pictures | None]
    """None for a view that is absent throughout."""
    frames: Int[np.ndarray, " instant"]
    """Ascending."""
    joints: Float[np.ndarray, "instant joint 3"]
    """NaN where there is no label."""
    boxes: Float[np.ndarray, "instant view 4"]
    """Left, top, right and bottom of the person, without distortion, except in a user's own takes.
    NaN for an absent view."""
    _: dataclasses.KW_ONLY
    sigma: Float[np.ndarray, "instant joint"] | None = None
    """Metres: each label's expected error."""
    video_frames: Int[np.ndarray, "instant view"] | None = None
    """Each view's own frame, where the cameras did not run in step."""
    joint_names: tuple[str, ...] = ()
    """Where the dataset has no fixed skeleton."""

    @property
    def present(self) -> Bool[np.ndarray, "instant view"]:
        return np.min(self.boxes[..., 2:] - self.boxes[..., :2], axis=-1) > 0

    def select(self, instants: np.ndarray) -> "Recording":
        keys = ("frames", "joints", "boxes", "sigma", "video_frames")
        arrays = {k: array[instants] for k in keys if (array := getattr(self, k)) is not None}
        return dataclasses.replace(self, **arrays)

    def thinned(self, stride: int) -> "Recording":
        """One instant per `stride` frame numbers, so that labels already thinned stay whole."""
        return self.select(np.unique((self.frames - self.frames[:1]) // stride, True)[1])

    def images(self, view: int) -> Generator[Image]:
        """The view's picture at each instant at which it is present."""
        numbers = self.frames if self.video_frames is None else self.video_frames[:, view]
        source, frames = self.pictures[view], numbers[self.present[:, view]].tolist()
        if isinstance(source, Video):
            yield from source.frames(frames)
        elif source is not None:
            yield from (_read_image(source(frame)) for frame in frames)


def _read_image(path: Path) -> Image:
    require_file(path)
    with expecting(path, "a picture"):
        return decode_image(path.read_bytes())


def decode_image(data: bytes) -> Image:
    flags = cv2.IMREAD_COLOR_RGB | cv2.IMREAD_IGNORE_ORIENTATION
    if (image := cv2.imdecode(np.frombuffer(data, np.uint8), flags)) is None:
        raise ValueError("it cannot be decoded")
    return np.asarray(image, np.uint8)


def boxes_about(
    cameras: Cameras, centres: Float[np.ndarray, "instant 3"], side: float, lowered: float = 0
) -> Float[np.ndarray, "instant view 4"]:
    """Squares of `side` metres that face each camera. NaN for a centre that is not in front."""
    K, R, t = (np.asarray(array, np.float64) for array in (cameras.K, cameras.R, cameras.t))
    local = np.einsum("vab,ib->iva", R, centres) + t
    corners = local[:, :, None] + np.array([[-1, -1, 0], [1, 1, 0]]) * side / 2 + [0, lowered, 0]
    depths = np.where(corners[..., 2:] > 0, corners[..., 2:], np.nan)
    return (np.einsum("vab,ivcb->ivca", K[:, :2], corners) / depths).reshape(*local.shape[:2], 4)


def find(folder: Path, pattern: str) -> list[Path]:
    """Matches in any mix of cases, since people arrange these folders by hand."""
    either_case = "".join(f"[{c.lower()}{c.upper()}]" if c.isalpha() else c for c in pattern)
    return sorted(folder.glob(either_case))


@contextlib.contextmanager
def expecting(path: Path, kind: str) -> Iterator[None]:
    """Blames `path` for a missing key, or a value of the wrong type or shape, in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is not {kind} ({type(error).__name__}: {error}). "
            "Copy it again; docs/datasets.md gives the layout."
        ) from None
