"""Keypoints and motion as plain `.npz`, which NumPy opens without pickle."""

import dataclasses
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from lof_jax.body.anatomy import skeleton_for
from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError
from lof_jax.io.documents import blaming, require_version
from lof_jax.io.files import PathLike, atomic_write, require_file
from lof_jax.io.units import METRES_PER_UNIT, as_unit
from lof_jax.take import ASSUMED_FPS, LimbObservations, Motion, Observations

FORMAT_VERSION = 1

# An hour at 60 Hz from 31 cameras, with 33 joints and their limbs, unpacks to 6 GB.
_LARGEST_UNPACKED_BYTES = 8 * 2**30


def write_observations(path: PathLike, observations: Observations) -> None:
    """Writes keypoints for `read_observations`, `reconstruct` or `numpy.load`.

    Args:
        path: The `.npz` file.
        observations: Their (frame, view, joint, 2) keypoints are in pixels.
    """
    limbs = observations.limbs
    _write(
        Path(path),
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


def write_motion(path: PathLike, motion: Motion) -> None:
    """Writes a motion for `read_motion` or `numpy.load`.

    Args:
        path: The `.npz` file.
        motion: Its (frame, joint, 3) positions are in metres.
    """
    _write(
        Path(path),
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
        metres = METRES_PER_UNIT[unit]
        return Motion(
            archive.floats("positions", "frame joint 3") * metres,
            archive.skeleton(),
            archive.fps() or ASSUMED_FPS,
            archive.integers("views", "frame joint") if "views" in archive else None,
            archive.floats("sigma", "frame joint") * metres if "sigma" in archive else None,
        )


def _write(path: Path, skeleton: Skeleton, **values: Any) -> None:
    values |= {
        "format_version": FORMAT_VERSION,
        "skeleton": skeleton.name,
        "joint_names": skeleton.joint_names,
        "limbs": skeleton.limbs,
        "rigid": np.array(skeleton.rigid, bool),
        "mirror_pairs": np.array(skeleton.mirror_pairs, np.int32).reshape(-1, 2),
    }
    arrays: dict[str, Any] = {k: np.asarray(v) for k, v in values.items() if v is not None}
    with atomic_write(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, **arrays)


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
    file: np.lib.npyio.NpzFile
    sizes: dict[str, int] = dataclasses.field(default_factory=dict)

    @classmethod
    def open(cls, path: Path, main_key: str) -> "Archive":
        require_file(path)
        try:
            with zipfile.ZipFile(path) as file:
                unpacked = sum(member.file_size for member in file.infolist())
            archive = cls(path, np.load(path, allow_pickle=False))
        except (zipfile.BadZipFile, ValueError, NotImplementedError):
            raise InputError(
                f"{path} is not an .npz file, or it is cut short. Copy or save it again."
            ) from None
        with blaming(path):
            if unpacked > _LARGEST_UNPACKED_BYTES:
                raise InputError("it unpacks to more than 8 GB. Split the take.")
            if "format_version" in archive:
                require_version(archive.integers("format_version", "").item(), FORMAT_VERSION)
            if main_key not in archive:
                kind = "keypoints" if main_key == "keypoints" else "motion"
                raise InputError(
                    f"it has no `{main_key}`, only {', '.join(archive.file)}. Give a {kind} file."
                )
        return archive

    def __enter__(self) -> "Archive":
        return self

    def __exit__(self, *_: object) -> None:
        self.file.close()

    def __contains__(self, key: str) -> bool:
        return key in self.file.files

    def floats(self, key: str, axes: str) -> np.ndarray:
        array = self._array(key, axes, "fiu", "numbers")
        array = array.astype(np.promote_types(array.dtype, np.float32))
        return np.where(np.isfinite(array), array, np.nan)

    def confidences(self, key: str, axes: str) -> np.ndarray:
        return np.nan_to_num(self._array(key, axes, "fiub", "numbers") * np.float32(1), posinf=0)

    def integers(self, key: str, axes: str) -> np.ndarray:
        array = self._array(key, axes, "fiub", "whole numbers")
        if not (np.isfinite(array) & (array == np.floor(array))).all():
            raise InputError(f"`{key}` must hold whole numbers. Save it again.")
        return array.astype(np.int32)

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
        try:
            array = np.asarray(self.file[key])
        except Exception as error:  # NumPy, zipfile and zlib each have several errors for this.
            raise InputError(
                f"`{key}` cannot be read ({error}). Save it again as a plain array of {content}."
            ) from None
        if array.dtype.kind not in kinds:
            raise InputError(f"`{key}` holds {array.dtype}. Save it as {content}.")
        names = axes.split()
        if not names and array.size == 1:
            return array.reshape(())
        wanted = [int(name) if name.isdigit() else self.sizes.get(name, name) for name in names]
        if array.ndim != len(names) or any(
            size != want
            for size, want in zip(array.shape, wanted, strict=True)
            if want not in names
        ):
            raise InputError(
                f"`{key}` has shape {array.shape}. Save it as ({', '.join(names)}), which here is "
                f"({', '.join(map(str, wanted))})."
            )
        self.sizes |= dict(zip(names, array.shape, strict=True))
        if empty := [name for name in ("frame", "view", "joint") if self.sizes.get(name) == 0]:
            raise InputError(f"`{key}` has no {empty[0]}. Save the take again.")
        return array
