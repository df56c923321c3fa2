"""Decides which camera each input belongs to, and fits the calibration to its images."""

import dataclasses
import logging
from collections.abc import Iterator, Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.names import camera_words, distinct_names, shared_length

logger = logging.getLogger(__name__)

# Encoders pad or trim a few rows, as from 1088 to 1080, and leave the other pixels where they are.
SIZE_TOLERANCE = 0.01


def pair_with_cameras(
    inputs: Sequence[str],
    cameras: Sequence[str],
    chosen: Sequence[str] | None = None,
    left_out: Mapping[str, str] | None = None,
) -> list[tuple[int, int]]:
    """(input, camera) indices: by name, or by order when no name matches and the counts agree.

    The inputs of the cameras that the calibration leaves out, each for its reason, are passed over.
    """
    kept, reasons = list(range(len(inputs))), list((left_out or {}).items())
    for camera, index in _match_names(inputs, [*cameras, *(left_out or ())]).items():
        if camera >= len(cameras):
            kept.remove(index)
            logger.info(
                "Leaving out %s: camera %s %s.", inputs[index], *reasons[camera - len(cameras)]
            )
    pairs = _pair([inputs[index] for index in kept], cameras, chosen)
    return [(kept[index], camera) for index, camera in pairs]


def _pair(
    inputs: Sequence[str], cameras: Sequence[str], chosen: Sequence[str] | None
) -> list[tuple[int, int]]:
    wanted = None if chosen is None else _choose(chosen, cameras)
    if len(inputs if wanted is None else wanted) < 2 or len(inputs) < 2:
        alone = inputs if chosen is None or len(inputs) < 2 else chosen
        raise InputError(
            f"There is one camera only ({', '.join(alone)}), and depth needs two. "
            "Give an input for each of two or more cameras."
        )
    input_of = _match_names(inputs, cameras)
    if not input_of:
        order = wanted if wanted and len(wanted) == len(inputs) else range(len(cameras))
        if len(order) != len(inputs):
            raise InputError(
                f"The inputs ({', '.join(inputs)}) are not named after the calibration's cameras "
                f"({_listed(cameras)}), and their numbers differ. Put each camera's name in "
                "its file's name, or list the inputs' cameras in order with --cameras."
            )
        input_of = {camera: index for index, camera in enumerate(order)}
        pairs = ", ".join(f"{inputs[i]} = {cameras[camera]}" for camera, i in input_of.items())
        logger.warning("No input is named after a camera, so they are paired in order: %s.", pairs)
    if wanted is None:
        if strays := [name for index, name in enumerate(inputs) if index not in input_of.values()]:
            raise InputError(
                f"{', '.join(strays)} is named after none of the calibration's cameras "
                f"({_listed(cameras)}). Rename it, or leave it out with --cameras."
            )
        wanted = list(input_of)
    if absent := [cameras[camera] for camera in wanted if camera not in input_of]:
        raise InputError(
            f"Camera {', '.join(absent)} has no input among {', '.join(inputs)}. "
            "Add its file, or take it out of --cameras."
        )
    return [(input_of[camera], camera) for camera in wanted]


def _listed(cameras: Sequence[str]) -> str:
    """Panoptic has 520."""
    return ", ".join(cameras if len(cameras) <= 32 else [*cameras[:3], "...", cameras[-1]])


def _choose(chosen: Sequence[str], cameras: Sequence[str]) -> list[int]:
    indices = []
    for name in chosen:
        if (index := find_camera(name, cameras)) is None:
            raise InputError(f"There is no camera {name!r}. Choose from {_listed(cameras)}.")
        if index in indices:
            raise InputError(f"--cameras names {name} twice. Name each camera once.")
        indices.append(index)
    return indices


def find_camera(name: str, cameras: Sequence[str]) -> int | None:
    """The index of the one camera that a user means by `name`."""
    if name in cameras:
        return cameras.index(name)
    for names in _namings(cameras):
        found = [i for i, own in enumerate(names) if camera_words(own) == camera_words(name)]
        if found:
            return None if found[1:] else found[0]
    return None


def _namings(cameras: Sequence[str]) -> Iterator[Sequence[str]]:
    """Their names, and then those without what all share: Pose2Sim calls cam01 `int_cam01_img`."""
    yield cameras
    short = distinct_names(cameras)
    # A bare number or letter in an input's name could as well be a take's.
    if not any(name.isdecimal() or len(name) == 1 for name in short):
        yield short


def _match_names(inputs: Sequence[str], cameras: Sequence[str]) -> dict[int, int]:
    """The input for each camera whose name is in one."""
    return next(filter(None, (_match(inputs, names) for names in _namings(cameras))), {})


def _match(inputs: Sequence[str], cameras: Sequence[str]) -> dict[int, int]:
    spelt = [camera_words(name) for name in inputs]
    # Words that all inputs share, such as the 3 of take3, say nothing about the camera.
    shared_start = shared_length(spelt)
    shared_end = shared_length([name[::-1] for name in spelt])

    def fit(index: int, camera: str) -> float:
        name, part = spelt[index], camera_words(camera)
        if inputs[index] == camera or name == part:
            return np.inf if inputs[index] == camera else len(part) + 1
        starts = [s for s in range(len(name)) if part and name[s : s + len(part)] == part]
        telling = any(s + len(part) > shared_start and s < len(name) - shared_end for s in starts)
        # A whole name such as cam01 in every input does tell: they are all of one camera.
        return len(part) if telling or (starts and len(part) > 1) else 0

    input_of: dict[int, int] = {}
    for index, name in enumerate(inputs):
        fits = np.array([fit(index, camera) for camera in cameras])
        best = np.flatnonzero((fits == fits.max()) & (fits > 0)).tolist()
        if len(best) > 1:
            raise InputError(
                f"{name} could belong to camera {' or '.join(cameras[c] for c in best)}. "
                "Rename it, so that it holds one camera's name."
            )
        if best and input_of.setdefault(best[0], index) != index:
            raise InputError(
                f"{inputs[input_of[best[0]]]} and {name} are both named after camera "
                f"{cameras[best[0]]}. Give one take at a time, with one input for each camera."
            )
    return input_of


def rescale_to_images(
    cameras: Cameras,
    sizes: Int[np.ndarray, "view 2"],
    inputs: Sequence[str],
    stored_sizes: Sequence[tuple[int, int]] | None = None,
) -> Cameras:
    """The cameras for images of `sizes`: kept if nearly the calibrated size, rescaled if scaled.

    OpenCV reads oblong pixels as they are stored, so a calibration may have that shape instead.
    A camera that fits neither way keeps its calibrated size, which `require_image_sizes` refuses.
    """
    if cameras.image_size is None:
        return dataclasses.replace(cameras, image_size=jnp.asarray(sizes, cameras.K.dtype))
    calibrated = np.asarray(cameras.image_size)
    scales = sizes / calibrated
    near = np.abs(scales - 1).max(axis=-1) <= SIZE_TOLERANCE
    shapes = np.array([sizes, stored_sizes or sizes]) / calibrated
    scaled = ~near & (np.abs(shapes[..., 0] / shapes[..., 1] - 1) <= SIZE_TOLERANCE).any(axis=0)
    for view in np.flatnonzero((scales != 1).any(axis=-1) & (near | scaled)).tolist():
        outcome = "Its intrinsics are rescaled to fit."
        if near[view]:
            outcome = "That is within 1%, so its intrinsics are kept."
        logger.warning("%s %s", _size_finding(cameras, view, sizes[view], inputs[view]), outcome)
    resized = cameras.resize(np.where(scaled[:, None], sizes, calibrated))
    sizes = np.where((near | scaled)[:, None], sizes, calibrated)
    return dataclasses.replace(resized, image_size=jnp.asarray(sizes, cameras.K.dtype))


def require_image_sizes(
    cameras: Cameras, sizes: Int[np.ndarray, "view 2"], inputs: Sequence[str]
) -> None:
    """Raises for a camera that `rescale_to_images` could not fit to its images."""
    calibrated = np.asarray(cameras.image_size)
    for view in np.flatnonzero((sizes != calibrated).any(axis=-1)).tolist():
        finding = _size_finding(cameras, view, sizes[view], inputs[view])
        x, y = sizes[view] / calibrated[view, ::-1]
        if abs(x / y - 1) <= SIZE_TOLERANCE:
            raise InputError(
                f"{finding} One is turned by a quarter. Turn the video to match, or calibrate "
                "with the camera held the same way."
            )
        raise InputError(
            f"{finding} Their shapes differ, so the picture was cropped or is another "
            "camera's. Give the calibration that was made in this recording mode."
        )


def _size_finding(cameras: Cameras, view: int, size: np.ndarray, name: str) -> str:
    width, height = np.asarray(cameras.image_size)[view]
    return (
        f"{name} is {size[0]}×{size[1]}, and camera {cameras.labels[view]} was calibrated at "
        f"{width:g}×{height:g}."
    )
