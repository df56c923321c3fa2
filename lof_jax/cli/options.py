"""The options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

from tyro.conf import Positional, arg

Inputs = Annotated[
    Positional[list[Path]],
    arg(
        metavar="INPUT...",
        help="For each camera a video, an image folder or keypoints (OpenPose, DeepLabCut, SLEAP, "
        "AlphaPose, COCO, MMPose); a folder of those; or one keypoints .npz.",
    ),
]
Calibration = Annotated[
    Path,
    arg(
        metavar="FILE",
        help="From Anipose, Pose2Sim, FreeMoCap, Caliscope, Qualisys, OpenCV, EasyMocap or "
        "Panoptic; or the folder that holds it.",
    ),
]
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
        help="The detector for videos: blazepose, a MediaPipe .task file, lof-small, or a model "
        "file from `train` or `import-weights`.",
    ),
]
Person = Annotated[
    int, arg(metavar="N", help="Which of the people found to follow, counted from 0.")
]
Fps = Annotated[float | None, arg(metavar="F", help="The frame rate, in place of the input's own.")]
Units = Annotated[
    Literal["m", "cm", "mm"] | None,
    arg(
        metavar="m|cm|mm",
        help="The calibration's unit of length. By default, the format or the body's size tells.",
    ),
]
Up = Annotated[
    str | None,
    arg(
        metavar="AXIS",
        help="The axis that points up, such as z or --up=-y. By default, the format or body tells.",
    ),
]


def names_in(option: str | None) -> list[str] | None:
    return None if option is None else [name.strip() for name in option.split(",")]
