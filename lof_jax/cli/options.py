"""The options that several commands share."""

import re
from pathlib import Path
from typing import Annotated, Literal

from tyro.conf import FlagCreatePairsOff, Positional, arg

from lof_jax.errors import InputError

Inputs = Annotated[
    Positional[list[Path]],
    arg(
        metavar="INPUT...",
        help="For each camera a video, an image folder or keypoints (OpenPose, DeepLabCut, SLEAP, "
        "AlphaPose, COCO, MMPose); a folder of those; or one keypoints .npz.",
    ),
]
_CALIBRATION = arg(
    metavar="FILE",
    help="From `lof-jax calibrate`, Anipose, Pose2Sim, FreeMoCap, Caliscope, OpenCap, Qualisys, "
    "OpenCV, EasyMocap or Panoptic; or the folder that holds it.",
)
Calibration = Annotated[Path, _CALIBRATION]
OptionalCalibration = Annotated[Path | None, _CALIBRATION]
CameraNames = Annotated[
    str | None, arg(metavar="A,B", help="Use only these cameras, in this order.")
]
Skeleton = Annotated[
    str | None,
    arg(
        metavar="NAME|FILE",
        help="Keep the joints of this built-in or TOML skeleton, and use its tree. It also names "
        "the joints of files that have as many and name none.",
    ),
]
Model = Annotated[
    str,
    arg(
        metavar="NAME|PATH",
        help="The detector for videos: blazepose, blazepose-heavy, a MediaPipe .task file, "
        "an RTMPose .onnx file, lof-small, or a model file from `train` or `import-weights`.",
    ),
]
Person = Annotated[
    int, arg(metavar="N", help="Which of the people found to follow, counted from 0.")
]
Fps = Annotated[
    str | None,
    arg(
        metavar="F|A=F,B=G",
        help="The rate at which the pictures were really taken, or each camera's. Frames are then "
        "counted, and their time stamps ignored.",
    ),
]
Units = Annotated[
    Literal["m", "cm", "mm"] | None,
    arg(
        metavar="m|cm|mm",
        help="The calibration's unit of length. By default, the format or the body's size tells.",
    ),
]
Height = Annotated[
    float | None,
    arg(metavar="METRES", help="The person's standing height, which sets the world's scale."),
]
Baseline = Annotated[
    float | None,
    arg(metavar="METRES", help="The distance between the first two cameras, in place of --height."),
]
Intrinsics = Annotated[
    Path | None,
    arg(
        metavar="FILE",
        help="The lenses, if they are known: from `lof-jax intrinsics`, or any calibration, with "
        "or without poses.",
    ),
]
ImageSize = Annotated[
    str | None,
    arg(
        metavar="WxH|A=WxH,B=WxH",
        help="The size of the pictures, for keypoint files that do not record it.",
    ),
]
Up = Annotated[
    str | None,
    arg(
        metavar="AXIS",
        help="The axis that points up, such as z or --up=-y. By default, the format or body tells.",
    ),
]
People = Annotated[
    int | Literal["all"],
    arg(
        metavar="N|all",
        help="Which of the people found to follow, counted from 0. With all, a report or a preview "
        "holds everyone, and take.trc becomes take_person0.trc, take_person1.trc and so on.",
    ),
]
Method = Annotated[
    str,
    arg(
        metavar="NAME",
        help="auto, or one method alone: linear, dlt, dlt-sii, compound, structural, stochastic or "
        "ellipose.",
    ),
]
BoneLengths = Annotated[
    Path | None,
    arg(metavar="FILE", help="A TOML file such as hip.knee = 0.42, or a static trial's motion."),
]
Sync = Annotated[
    FlagCreatePairsOff[bool],
    arg(help="Take out even a fraction of a frame, and warn where no time offset can be told."),
]
NoSync = Annotated[
    FlagCreatePairsOff[bool],
    arg(help="Leave the time offsets between the cameras, which are taken out by default."),
]
Mass = Annotated[
    float | None,
    arg(
        metavar="KG",
        help="The person's mass, for an .osim. By default it is estimated from their height.",
    ),
]
SaveCalibration = Annotated[
    Path | None,
    arg(metavar="FILE.toml", help="Keep the cameras, to give as --calibration for the next take."),
]


def sync_in(sync: bool, no_sync: bool) -> bool | None:
    if sync and no_sync:
        raise InputError("--sync and --no-sync contradict each other. Give one, or neither.")
    return False if no_sync else sync or None


def names_in(option: str | None) -> list[str] | None:
    return None if option is None else [name.strip() for name in option.split(",")]


def rates_in(option: str | float | None) -> float | dict[str, float] | None:
    if not isinstance(option, str):
        return option
    try:
        if "=" not in option:
            return float(option)
        pairs = (entry.split("=") for entry in option.split(","))
        return {name.strip(): float(rate) for name, rate in pairs}
    except ValueError:
        raise InputError(
            f"--fps is {option!r}. Give a number, or one for each camera, as in left=60,right=30."
        ) from None


def sizes_in(option: str | None) -> tuple[int, int] | dict[str, tuple[int, int]] | None:
    def size(text: str) -> tuple[int, int]:
        width, height = map(int, re.split("[xX×]", text))
        return width, height

    try:
        if option is None or "=" not in option:
            return None if option is None else size(option)
        pairs = (entry.split("=") for entry in option.split(","))
        return {name.strip(): size(text) for name, text in pairs}
    except ValueError:
        raise InputError(
            f"--image-size is {option!r}. Give the width and height in pixels, as in 1920x1080, or "
            "each camera's, as in left=1920x1080,right=1080x1920."
        ) from None
