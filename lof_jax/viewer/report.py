"""One HTML page that shows a take, and that needs no other file and no network."""

import base64
import hashlib
import html
import json
import string
import zlib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from lof_jax.calibration.world_frame import estimate_up
from lof_jax.errors import InputError
from lof_jax.geometry.axes import axis_name, y_up_rotation
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import median
from lof_jax.io.files import PathLike, atomic_write
from lof_jax.io.motion.annotated import AnnotatedMotion
from lof_jax.kinematics.angles import joint_angles
from lof_jax.kinematics.gait import find_gait, legs_of
from lof_jax.kinematics.model_angles import held_angles, model_angles
from lof_jax.viewer import drawing
from lof_jax.viewer.framing import Framing, Setting
from lof_jax.viewer.gait_summary import describe_gait

_SCRIPTS = (
    "take.js",
    "scene.js",
    "plot.js",
    "timeline.js",
    "panels.js",
    "gait.js",
    "people.js",
    "main.js",
)
_DEGREE_STEP = _PIXEL_STEP = 0.01
_SIGMA_DEGREE_STEP = 0.1
# An hour of 75 joints at 60 Hz. No browser would open more.
_MOST_POSITIONS = 2**24
_MISSING = np.iinfo(np.int32).min


def write_report(path: PathLike, annotated: AnnotatedMotion, title: str | None = None) -> None:
    write_group_report(path, {0: annotated}, title)


def write_group_report(
    path: PathLike, people: Mapping[int, AnnotatedMotion], title: str | None = None
) -> None:
    """`people` are by their numbers, and all on the same frames and in the same world."""
    if (count := sum(own.motion.positions.size // 3 for own in people.values())) > _MOST_POSITIONS:
        raise InputError(
            f"{path} would hold {count:,} positions, and the limit for a report is "
            f"{_MOST_POSITIONS:,}. Split the take."
        )
    path, page = Path(path), resources.files("lof_jax.viewer") / "page"
    script = "\n".join((page / name).read_text(encoding="utf-8") for name in _SCRIPTS)
    text = string.Template((page / "report.html").read_text(encoding="utf-8")).substitute(
        title=html.escape(title or path.stem),
        style=(page / "report.css").read_text(encoding="utf-8"),
        # With no "<" in it, no name can end the element that holds the data.
        data=json.dumps(_describe(people), allow_nan=False).replace("<", "\\u003c"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    with atomic_write(path) as draft:
        draft.write_bytes(text.encode(errors="replace"))


def _describe(people: Mapping[int, AnnotatedMotion]) -> dict[str, Any]:
    first, *_ = each = list(people.values())
    cameras = next((own.cameras for own in each if own.cameras is not None), None)
    if (up := next((own.up for own in each if own.up is not None), None)) is None:
        up = estimate_up(first.motion, cameras)
    rotation, fps = y_up_rotation(up), float(first.motion.fps)
    settings = [Setting.of(own.motion.positions @ rotation.T, fps) for own in each]
    framing = Framing.around(settings, fps)
    spheres = np.column_stack([framing.targets, framing.radii]) if len(each) > 1 else None
    return {
        "frames": first.motion.num_frames,
        "fps": fps,
        "firstFrame": first.first_frame,
        "startSeconds": first.start_seconds,
        "up": axis_name(up),
        "rotation": rotation.tolist(),
        "floor": framing.floor,
        "grid": framing.grid_spacing,
        "cameras": [] if cameras is None else _describe_cameras(cameras, rotation),
        "framing": _pack(spheres, _length_step(framing.radii.min())),
        "people": [
            _describe_person(number, own, up, setting)
            for (number, own), setting in zip(people.items(), settings, strict=True)
        ],
    }


def _length_step(radius: float) -> float:
    """A tenth of a millimetre for a person, and as much finer as an animal is smaller."""
    return 10 ** np.floor(np.log10(radius / 4000))


def _describe_person(
    number: int, annotated: AnnotatedMotion, up: Float[np.ndarray, "3"], setting: Setting
) -> dict[str, Any]:
    motion, skeleton = annotated.motion, annotated.motion.skeleton
    step = _length_step(setting.radius)
    sides = {drawing.LEFT: "left", drawing.RIGHT: "right", drawing.MIDDLE: "middle"}
    if (kinematics := annotated.kinematics) is None:
        angles, sigma, held, gait = joint_angles(motion, up), None, None, None
    else:
        angles, held = model_angles(kinematics, motion.joint_names), held_angles(kinematics)
        sigma = np.degrees([a.sigma for a in angles if a.sigma is not None]).T
        gait = find_gait(legs_of(kinematics, motion))
    findings, errors = annotated.findings, annotated.reprojection_errors
    return {
        "number": number,
        "colour": f"#{bytes(drawing.person_colour(number)).hex()}",
        "joints": motion.joint_names,
        "labels": annotated.labels or motion.joint_names,
        "sides": [sides[colour] for colour in drawing.joint_colours(skeleton)],
        "links": drawing.drawn_limbs(skeleton),
        "bones": skeleton.limbs[np.array(skeleton.rigid, bool)].tolist(),
        "radius": setting.radius,
        "findings": findings and [{**f._asdict(), "isFault": f.is_fault} for f in findings],
        "angles": [
            {"kind": a.kind, "name": a.name, "definition": a.definition, "joints": a.joints}
            for a in angles
        ],
        "held": held,
        "gait": gait and describe_gait(gait, angles),
        "series": {
            "positions": _pack(motion.positions, step),
            "targets": _pack(setting.targets, step),
            "views": _pack(motion.views, 1),
            "sigma": _pack(motion.sigma, step),
            "angles": _pack(np.degrees([a.radians for a in angles]).T, _DEGREE_STEP),
            "angleSigma": _pack(sigma, _SIGMA_DEGREE_STEP),
            "errors": _pack(None if errors is None else median(errors, axis=-1), _PIXEL_STEP),
        },
    }


def _describe_cameras(cameras: Cameras, rotation: Float[np.ndarray, "3 3"]) -> list[dict[str, Any]]:
    """Each camera's centre, and the rays through its image's corners, with +Y up."""
    described = []
    for name, *arrays in zip(cameras.labels, cameras.K, cameras.R, cameras.t, strict=True):
        K, R, t = (np.asarray(array, np.float64) for array in arrays)
        x, y = np.abs(K[:2, 2] / K.diagonal()[:2]).clip(0.05, 1.5)
        corners = np.array([[-x, -y, 1], [x, -y, 1], [x, y, 1], [-x, y, 1]]) @ R @ rotation.T
        centre = rotation @ -R.T @ t
        described.append({"name": name, "centre": centre.tolist(), "corners": corners.tolist()})
    return described


def _pack(values: Float[np.ndarray, "frame ..."] | None, step: float) -> dict[str, Any] | None:
    """Whole steps, as differences in time, with bytes of like rank together: that deflates well.

    `unpack` in take.js undoes it. Differences wrap around, there as here.
    """
    if values is None or not values.size:
        return None
    channels = values.reshape(len(values), -1).T
    steps = np.empty(channels.shape, np.int32)
    # One channel at a time, so that an hour needs no copies in double precision.
    for row, channel in zip(steps, channels, strict=True):
        scaled = channel.astype(np.float64) / step
        row[:] = np.where(np.isnan(scaled), _MISSING, scaled.clip(-(2**30), 2**30).round())
    differences = np.diff(steps.ravel(), prepend=np.int32(0)).astype("<i4", copy=False)
    planes = differences.view(np.uint8).reshape(-1, 4).T.tobytes()
    return {"step": float(step), "data": base64.b64encode(zlib.compress(planes, 4)).decode()}
