"""Keypoints and motion as plain `.npz`, which NumPy opens without pickle."""

import contextlib
import dataclasses
import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lof_jax.body.anatomy import skeleton_for
from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError
from lof_jax.io.documents import BEST_COMPRESSION, LARGEST_NUMBER, blaming, require_version
from lof_jax.io.files import PathLike, require_file
from lof_jax.io.keypoints.detections import MOST_JOINTS
from lof_jax.io.npz_writer import write_arrays
from lof_jax.io.sequences import MOST_FRAMES
from lof_jax.io.units import METRES_PER_UNIT, as_unit
from lof_jax.take import ASSUMED_FPS, LimbObservations, Motion, Observations

FORMAT_VERSION = 1

# An hour at 60 Hz from 31 cameras, with 33 joints and their limbs, unpacks to 6 GB.
_LARGEST_UNPACKED_BYTES = 8 * 2**30
_LARGEST_TEXT_BYTES = 2**26


def write_observations(path: PathLike, observations: Observations) -> None:
    """Writes keypoints for `read_observations`, `reconstruct` or `numpy.load`.

    Args:
        path: The `.npz` file.
        observations: Their (frame, view, joint, 2) keypoints are in pixels.
    """
    limbs = observations.limbs
    arrays = _with_skeleton(
        observations.skeleton,
        keypoints=observations.keypoints,
        confidences=observations.confidences,
        camera_names=observations.camera_names,
        fps=observations.fps,
        image_sizes=observations.image_sizes,
        limb_directions=limbs and limbs.directions,
        limb_confidences=limbs and limbs.confidences,
        limb_points=limbs and limbs.points,
    )
    write_arrays(Path(path), arrays, observations.frame_numbers)


def write_motion(path: PathLike, motion: Motion) -> None:
    """Writes a motion for `read_motion` or `numpy.load`.

    Args:
        path: The `.npz` file.
        motion: Its (frame, joint, 3) positions are in metres.
    """
    write_arrays(Path(path), motion_arrays(motion))


def motion_arrays(motion: Motion) -> dict[str, Any]:
    return _with_skeleton(
        motion.skeleton,
        positions=motion.positions,
        fps=motion.fps,
        units="m",
        views=motion.views,
        sigma=motion.sigma,
    )


def read_observations(path: PathLike) -> Observations:
    """One person's keypoints. The file's limbs may come in any order and point either way.

    Args:
        path: An `.npz` with `keypoints` of shape (frame, view, joint, 2), in pixels, and
            `joint_names`.
    """
    with Archive.open(Path(path), "keypoints") as archive, blaming(archive.path):
        keypoints = archive.floats("keypoints", "frame view joint 2")
        skeleton = archive.skeleton()
        confidences = np.ones(keypoints.shape[:-1], keypoints.dtype)
        if "confidences" in archive:
            confidences = archive.confidences("confidences", "frame view joint")
        sizes = archive.integers("image_sizes", "view 2") if "image_sizes" in archive else None
        return Observations(
            keypoints,
            confidences,
            skeleton,
            archive.names("camera_names", "view") if "camera_names" in archive else None,
            archive.fps(),
            _read_limbs(archive, skeleton) if "limb_directions" in archive else None,
            sizes,
        )


def read_motion(path: PathLike) -> Motion:
    """A motion, in metres whatever unit its file states.

    Args:
        path: An `.npz` with `positions` of shape (frame, joint, 3) and `joint_names`. Without `fps`
            it is taken as 30 Hz.
    """
    with Archive.open(Path(path), "positions") as archive, blaming(archive.path):
        unit = as_unit(archive.text("units"), "`units`") if "units" in archive else "m"
        motion = Motion(
            archive.floats("positions", "frame joint 3"),
            archive.skeleton(),
            archive.fps() or ASSUMED_FPS,
            archive.integers("views", "frame joint") if "views" in archive else None,
            archive.floats("sigma", "frame joint") if "sigma" in archive else None,
        )
    for lengths in (motion.positions, motion.sigma):
        if lengths is not None:
            lengths *= METRES_PER_UNIT[unit]
    return motion


def _with_skeleton(skeleton: Skeleton, **values: Any) -> dict[str, Any]:
    return values | {
        "format_version": FORMAT_VERSION,
        "skeleton": skeleton.name,
        "joint_names": skeleton.joint_names,
        "limbs": skeleton.limbs,
        "rigid": np.array(skeleton.rigid, bool),
        "mirror_pairs": np.array(skeleton.mirror_pairs, np.int32).reshape(-1, 2),
    }


def _read_limbs(archive: "Archive", skeleton: Skeleton) -> LimbObservations | None:
    if "limbs" not in archive:
        archive.sizes["limb"] = skeleton.num_limbs
    directions = archive.floats("limb_directions", "frame view limb 3")
    confidences = np.ones(directions.shape[:-1], directions.dtype)
    if "limb_confidences" in archive:
        confidences = archive.confidences("limb_confidences", "frame view limb")
    points = None
    if "limb_points" in archive:
        points = archive.floats("limb_points", "frame view limb 2")
    limbs = LimbObservations(directions, confidences, points)
    if "limbs" in archive:
        found, signs = skeleton.find_limbs(archive.integers("limbs", "limb 2"))
        order = np.argsort(found)
        limbs = limbs.rearranged(order, signs[order])
    return limbs if skeleton.num_limbs else None


@dataclasses.dataclass
class Archive:
    """Hands out arrays, and checks that axes of the same name have the same size."""

    path: Path
    file: zipfile.ZipFile
    sizes: dict[str, int] = dataclasses.field(default_factory=dict)

    @classmethod
    def open(cls, path: Path, main_key: str) -> "Archive":
        require_file(path)
        try:
            archive = cls(path, zipfile.ZipFile(path))
        except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError):
            raise InputError(
                f"{path} is not an .npz file, or it is cut short. Copy or save it again."
            ) from None
        with contextlib.ExitStack() as on_failure, blaming(path):
            on_failure.enter_context(archive)
            if sum(each.file_size for each in archive.file.infolist()) > _LARGEST_UNPACKED_BYTES:
                raise InputError("it unpacks to more than 8 GB. Split the take.")
            if "format_version" in archive:
                require_version(archive.integers("format_version", "").item(), FORMAT_VERSION)
            if main_key not in archive:
                kind = "keypoints" if main_key == "keypoints" else "motion"
                keys = ", ".join(name.removesuffix(".npy") for name in archive.file.namelist())
                raise InputError(f"it has no `{main_key}`, only {keys:.400}. Give a {kind} file.")
            on_failure.pop_all()
        return archive

    def __enter__(self) -> "Archive":
        return self

    def __exit__(self, *_: object) -> None:
        self.file.close()

    def __contains__(self, key: str) -> bool:
        return f"{key}.npy" in self.file.namelist()

    def floats(self, key: str, axes: str) -> np.ndarray:
        array = self._array(key, axes, "fiu", "numbers")
        array = array.astype(np.promote_types(array.dtype, np.float32), copy=False)
        array[(array > LARGEST_NUMBER) | (array < -LARGEST_NUMBER)] = np.nan
        return array

    def confidences(self, key: str, axes: str) -> np.ndarray:
        array = self._array(key, axes, "fiub", "numbers")
        array = array.astype(np.promote_types(array.dtype, np.float32), copy=False)
        array[~np.isfinite(array)] = 0
        return array

    def integers(self, key: str, axes: str) -> np.ndarray:
        array = self._array(key, axes, "fiub", "whole numbers")
        with np.errstate(invalid="ignore"):
            whole = array.astype(np.int32, copy=False)
        if (whole != array).any():
            raise InputError(f"`{key}` must hold whole numbers. Save it again.")
        return whole

    def names(self, key: str, axis: str) -> tuple[str, ...]:
        names = self._array(key, axis, "USiu", "text").tolist()
        return tuple(n.decode(errors="replace") if isinstance(n, bytes) else str(n) for n in names)

    def text(self, key: str) -> str:
        text = self._array(key, "", "US", "text").item()
        return text.decode(errors="replace") if isinstance(text, bytes) else text

    def fps(self) -> float | None:
        fps = self.floats("fps", "").item() if "fps" in self else None
        if fps is not None and not fps > 0:
            raise InputError(f"`fps` is {fps}. Save a positive rate, or leave it out.")
        return fps

    def skeleton(self) -> Skeleton:
        """The file's own tree if it has one, or else the one that its joints' names imply."""
        implied = skeleton_for(self.names("joint_names", "joint"))
        if "limbs" not in self:
            return implied
        name = self.text("skeleton") if "skeleton" in self else implied.name
        pairs = None
        if "mirror_pairs" in self:
            pairs = [(a, b) for a, b in self.integers("mirror_pairs", "pair 2")]
        limbs = self.integers("limbs", "limb 2")
        tree = Skeleton.from_limbs(implied.joint_names, limbs, name=name, mirror_pairs=pairs)
        same_bones = len(limbs) == implied.num_limbs and implied.find_limbs(limbs)[1].all()
        if same_bones and "rigid" not in self:
            tree = dataclasses.replace(tree, parents=implied.parents)
        rigid = np.ones(tree.num_limbs, bool)
        if "rigid" in self:
            rigid[tree.find_limbs(limbs)[0]] = self.integers("rigid", "limb")
        elif implied.num_limbs:
            found, signs = implied.find_limbs(tree.limbs)
            # A limb between known joints that is not one of their bones spans a joint.
            known = np.isin(tree.limbs, implied.limbs).all(axis=-1)
            rigid = np.where(signs != 0, np.array(implied.rigid)[found], ~known)
        return dataclasses.replace(tree, rigid=tuple(rigid.tolist()))

    def _array(self, key: str, axes: str, kinds: str, content: str) -> np.ndarray:
        if key not in self:
            raise InputError(f"it has no `{key}`. Save the file again with it.")
        with _reading(key, content), self.file.open(f"{key}.npy") as member:
            is_first = np.lib.format.read_magic(member) == (1, 0)
            read = getattr(np.lib.format, f"read_array_header_{1 if is_first else 2}_0")
            shape, _, dtype = read(member)
            if dtype.hasobject:
                raise ValueError("it is a pickle")
            if dtype.kind not in kinds:
                raise InputError(f"`{key}` holds {dtype}. Save it as {content}.")
            is_scalar = not axes and math.prod(shape) == 1
            self._require_shape(key, () if is_scalar else shape, axes.split())
            self._require_size(key, math.prod(shape), dtype)
            member.seek(0)
            array = np.lib.format.read_array(member)
        return array.reshape(()) if is_scalar else array

    def _require_shape(self, key: str, shape: tuple[int, ...], names: list[str]) -> None:
        wanted = [int(name) if name.isdigit() else self.sizes.get(name, name) for name in names]
        if len(shape) != len(names) or any(
            size != want for size, want in zip(shape, wanted, strict=True) if want not in names
        ):
            raise InputError(
                f"`{key}` has shape {shape}. Save it as ({', '.join(names)}), which here is "
                f"({', '.join(map(str, wanted))})."
            )
        for name, size in zip(names, shape, strict=True):
            if not size and name in ("frame", "view", "joint"):
                raise InputError(f"`{key}` has no {name}. Save the take again.")
            if size > (most := MOST_FRAMES if name == "frame" else MOST_JOINTS):
                raise InputError(
                    f"`{key}` has {size:,} {name}s, and the limit is {most:,}. Check that its axes "
                    f"are ({', '.join(names)}), and split a longer take."
                )
            self.sizes[name] = size

    def _require_size(self, key: str, count: int, dtype: np.dtype) -> None:
        """NumPy sets aside what a header asks for before it finds out how much follows."""
        stored = self.file.getinfo(f"{key}.npy")
        if count * dtype.itemsize > min(stored.file_size, BEST_COMPRESSION * stored.compress_size):
            raise ValueError("it holds less than its shape says")
        largest = _LARGEST_TEXT_BYTES if dtype.kind in "US" else _LARGEST_UNPACKED_BYTES
        # Narrower numbers become float32.
        if count * max(dtype.itemsize, 4) > largest:
            raise InputError(f"`{key}` unpacks to more than {largest >> 20:,} MB. Save less in it.")


@contextlib.contextmanager
def _reading(key: str, content: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"`{key}` does not fit in the free memory. Split the take.") from None
    except Exception as error:  # NumPy, zipfile and zlib each have several errors for this.
        raise InputError(
            f"`{key}` cannot be read ({error!s:.200}). Save it again as a plain array of {content}."
        ) from None
