"""`lof-jax check`"""

import logging
from json import dumps
from pathlib import Path
from typing import Annotated, Literal

from tyro.conf import FlagCreatePairsOff, Positional, arg

from lof_jax.errors import InputError

logger = logging.getLogger(__name__)

FOUND_FAULT = 1
# Detection takes most of the time. These are consecutive, since a time offset shows only in those.
_DETECTED_FRAMES = 200


def main(
    inputs: Annotated[Positional[list[Path]], arg(metavar="INPUT...")],
    calibration: Annotated[Path, arg(metavar="FILE")],
    json: FlagCreatePairsOff[bool] = False,
    cameras: Annotated[str | None, arg(metavar="A,B")] = None,
    skeleton: Annotated[str | None, arg(metavar="NAME|FILE")] = None,
    model: Annotated[str, arg(metavar="NAME|PATH")] = "blazepose",
    person: Annotated[int | None, arg(metavar="N")] = None,
    fps: Annotated[float | None, arg(metavar="F")] = None,
    units: Annotated[Literal["m", "cm", "mm"] | None, arg(metavar="m|cm|mm")] = None,
) -> int:
    """Looks for faults in a rig and its calibration. The exit status is 1 if it finds one.

    Args:
        inputs: One video or keypoint file per camera, a folder of those, or one keypoints .npz.
        calibration: The cameras' calibration, in any format that `reconstruct` reads.
        json: Print one JSON object, with `ok` and `faults`.
        cameras: Check only these cameras.
        skeleton: Use the joints of this built-in or TOML skeleton.
        model: The detector for videos.
        person: Which of several people to check by, counted from 0.
        fps: The frame rate, in place of the input's own.
        units: The calibration's unit of length. By default, the format or the body's size tells.
    """
    from lof_jax.calibration.check.diagnosis import find_faults
    from lof_jax.calibration.check.fault import listed
    from lof_jax.opening import open_take

    take = open_take(
        inputs,
        calibration,
        cameras=None if cameras is None else [name.strip() for name in cameras.split(",")],
        skeleton=skeleton,
        model=model,
        person=person,
        fps=fps,
        units=units,
        most_frames=_DETECTED_FRAMES,
        lenient=True,
    )
    faults = find_faults(take.cameras, take.observations, take.scale.stated)
    if not faults:
        try:
            take.scale.unit(take.cameras, take.observations)  # Says which it takes.
        except InputError as error:
            logger.warning("%s", error)
    if json:
        print(dumps({"ok": not faults, "faults": [fault.as_json() for fault in faults]}))
    elif faults:
        print("\n".join(f"{fault.kind}: {fault.message}" for fault in faults))
    else:
        frames = take.observations.num_frames
        print(f"No fault was found in {listed(take.cameras.labels)}, over {frames} frames.")
    return FOUND_FAULT if faults else 0
