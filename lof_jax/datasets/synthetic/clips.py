"""Recorded motion as poses for the renderer."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from lof_jax.datasets.synthetic.poses import SKELETON
from lof_jax.errors import InputError
from lof_jax.geometry.axes import y_up_rotation
from lof_jax.io.files import require_file
from lof_jax.io.npz import read_motion

# In the CMU database, a point is the far end of the bone that it is named after.
_CMU_NAMES = {
    "pelvis": "root",
    "spine": "upperback",
    "thorax": "thorax",
    "neck": "upperneck",
    "head": "head",
    "hip": "hipjoint",
    "knee": "femur",
    "ankle": "tibia",
    "shoulder": "clavicle",
    "elbow": "humerus",
    "wrist": "radius",
}


def read_clips(path: Path, names: Sequence[str]) -> dict[str, Float[np.ndarray, "frame joint 3"]]:
    """`h36m17` poses with Z up, from a motion file, or the named clips of a CMU archive.

    An archive holds `joint_names` and one (frame, joint, 3) array per clip, in metres. Clips must
    be named, so that none meant for testing is trained on by default.
    """
    require_file(path)
    try:
        with np.load(path) as archive:
            if "positions" in archive:
                motion = read_motion(path)
                clips = {path.stem: motion.positions[:, motion.skeleton.find_joints(SKELETON)]}
            else:
                offered = [key for key in archive if archive[key].ndim == 3]
                if not names or not set(names) <= set(offered):
                    raise InputError(f"Name the clips of {path} to use, from {', '.join(offered)}.")
                joints = list(map(archive["joint_names"].tolist().index, _cmu_joints()))
                clips = {name: archive[name][:, joints] for name in names}
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is no motion file or CMU archive ({error}). Give one.") from None
    clips = {name: clip[np.isfinite(clip).all(axis=(1, 2))] for name, clip in clips.items()}
    if not all(map(len, clips.values())):
        raise InputError(f"{path} has a clip with no whole pose. Give one with all 17 joints.")
    return _upright(clips)


def _cmu_joints() -> list[str]:
    parts = [name.rpartition("_") for name in SKELETON.joint_names]
    return [side[:1] + _CMU_NAMES[kind] for side, _, kind in parts]


def _upright(clips: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Turns the axis nearest to the mean spine to Z, and puts the lowest joint on the floor."""
    poses, index = np.concatenate(list(clips.values())), SKELETON.joint_names.index
    spine = (poses[:, index("neck")] - poses[:, index("pelvis")]).mean(axis=0)
    up = np.sign(spine) * (np.abs(spine) == np.abs(spine).max())
    turn = y_up_rotation(np.array([0, 0, 1])).T @ y_up_rotation(up)
    turned = {name: clip @ turn.T for name, clip in clips.items()}
    return {name: clip - [0, 0, clip[..., 2].min()] for name, clip in turned.items()}
