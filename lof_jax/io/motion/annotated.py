"""A motion with what is known of its making, and how a motion `.npz` stores that."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from lof_jax.errors import InputError
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.documents import blaming
from lof_jax.io.files import PathLike
from lof_jax.io.motion.coordinates import kinematics_arrays, kinematics_in
from lof_jax.io.npz import Archive, motion_arrays, read_motion
from lof_jax.io.npz_writer import write_arrays
from lof_jax.take import FrameNumbers, Kinematics, Motion

CAMERA_ACCURACY = "camera_accuracy"
"""The kind of the finding that says how far to trust cameras that were found from the take."""


class Finding(NamedTuple):
    kind: str
    message: str

    @property
    def is_fault(self) -> bool:
        return self.kind != CAMERA_ACCURACY


@dataclasses.dataclass(frozen=True, eq=False)
class AnnotatedMotion:
    """All that a report shows. What a file does not record is None."""

    motion: Motion
    up: Float[np.ndarray, "3"] | None = None
    cameras: Cameras | None = None
    reprojection_errors: Float[np.ndarray, "frame view joint"] | None = None
    """Pixels; NaN where a camera did not see the joint."""
    findings: tuple[Finding, ...] | None = None
    """Without a fault if the rig was checked and found sound."""
    labels: tuple[str, ...] | None = None
    """The file's own names for the joints."""
    first_frame: int = 0
    start_seconds: float = 0.0
    kinematics: Kinematics | None = None
    """The body that was fitted to the motion, on the same frames."""
    camera_times: Float[np.ndarray, "frame view"] | None = None
    """Seconds into each camera's own recording, once lags are taken out. NaN beyond its ends."""


def write_annotated_npz(
    path: PathLike, annotated: AnnotatedMotion, frame_numbers: FrameNumbers | None = None
) -> None:
    """Of the cameras, it keeps what draws them: it is no calibration file."""
    arrays = motion_arrays(annotated.motion) | {"up": annotated.up}
    if (cameras := annotated.cameras) is not None:
        arrays |= {
            "camera_names": cameras.labels,
            "camera_matrices": cameras.K,
            "camera_rotations": cameras.R,
            "camera_translations": cameras.t,
        }
    if annotated.reprojection_errors is not None:
        # Three digits are plenty, and keep the file from growing by half with each camera.
        errors = annotated.reprojection_errors.clip(max=np.finfo(np.float16).max)
        arrays["reprojection_errors"] = errors.astype(np.float16)
    if annotated.camera_times is not None:
        arrays["camera_times"] = annotated.camera_times
    if annotated.findings is not None:
        arrays["finding_kinds"] = np.array([found.kind for found in annotated.findings], str)
        arrays["finding_messages"] = np.array([found.message for found in annotated.findings], str)
    if annotated.kinematics is not None:
        arrays |= kinematics_arrays(annotated.kinematics)
    write_arrays(Path(path), arrays, frame_numbers)


def read_annotated_npz(path: PathLike) -> AnnotatedMotion:
    motion = read_motion(path)
    up = cameras = errors = findings = times = None
    with Archive.open(Path(path), "positions") as archive, blaming(archive.path):
        archive.sizes |= {"frame": motion.num_frames, "joint": motion.skeleton.num_joints}
        if "up" in archive:
            up = archive.floats("up", "3").astype(np.float64)
            if not np.linalg.norm(up) > 0:
                raise InputError(f"`up` is {up}. Save a direction, or leave it out.")
            up /= np.linalg.norm(up)
        if "camera_rotations" in archive:
            cameras = Cameras.from_arrays(
                archive.floats("camera_matrices", "view 3 3"),
                archive.floats("camera_rotations", "view 3 3"),
                archive.floats("camera_translations", "view 3"),
                names=archive.names("camera_names", "view"),
            )
            if "reprojection_errors" in archive:
                errors = archive.floats("reprojection_errors", "frame view joint")
            if "camera_times" in archive:
                times = archive.floats("camera_times", "frame view")
        if "finding_kinds" in archive:
            kinds = archive.names("finding_kinds", "finding")
            findings = tuple(map(Finding, kinds, archive.names("finding_messages", "finding")))
        kinematics = kinematics_in(archive, motion.fps, up)
    return AnnotatedMotion(
        motion, up, cameras, errors, findings, kinematics=kinematics, camera_times=times
    )


def read_kinematics(path: PathLike) -> Kinematics:
    """The joint angles and the body in a motion file, in radians and metres.

    Args:
        path: An `.npz` that `lof-jax reconstruct` or `Scene.write` wrote of a person.
    """
    if (kinematics := read_annotated_npz(path).kinematics) is None:
        raise InputError(
            f"{path} holds no fitted body. Reconstruct the take again: a person gets one with the "
            "method auto."
        )
    return kinematics
