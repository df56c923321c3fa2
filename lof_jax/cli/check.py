"""`lof-jax check`"""

from json import dumps

from tyro.conf import FlagCreatePairsOff

from lof_jax.cli import options

FOUND_FAULT = 1


def main(
    inputs: options.Inputs,
    calibration: options.Calibration,
    json: FlagCreatePairsOff[bool] = False,
    cameras: options.CameraNames = None,
    skeleton: options.Skeleton = None,
    model: options.Model = "blazepose",
    person: options.Person = 0,
    fps: options.Fps = None,
    units: options.Units = None,
) -> int:
    """Looks for faults in a rig and its calibration. The exit status is 1 if it finds one.

    Args:
        json: Print one JSON object, with `ok` and `faults`.
    """
    from lof_jax.calibration.check.fault import listed
    from lof_jax.pipeline.commands import checked_take
    from lof_jax.pipeline.options import InputOptions

    chosen = InputOptions(
        cameras=options.names_in(cameras),
        skeleton=skeleton,
        model=model,
        person=person,
        fps=options.rates_in(fps),
        units=units,
    )
    take, faults = checked_take(inputs, calibration, chosen)
    if json:
        print(dumps({"ok": not faults, "faults": [fault.as_json() for fault in faults]}))
    elif faults:
        print("\n".join(f"{fault.kind}: {fault.message}" for fault in faults))
    else:
        frames = take.observations.num_frames
        print(f"No fault was found in {listed(take.cameras.labels)}, over {frames} frames.")
    return FOUND_FAULT if faults else 0
