"""Takes of keypoints in one batch, against a command for each. Linux only.

python -m experiments.benchmarks.batch
"""

import dataclasses
import tempfile
from pathlib import Path

import tyro

import lof_jax
from experiments.benchmarks.commands import run
from experiments.benchmarks.growth import take
from experiments.virtual import print_table

FORMATS = ("npz", "trc", "html")


def main(takes: int = 10, frames: int = 300) -> None:
    """Whole processes are timed, once their compiled code is on disk.

    Args:
        takes: How many the session has.
        frames: The length of each, at 30 Hz.
    """
    with tempfile.TemporaryDirectory() as name:
        folder, names = Path(name), [f"take{number}" for number in range(takes)]
        for seed, name in enumerate(names):
            _, seen = take(frames, seed=seed)
            lof_jax.write_observations(folder / "session" / f"{name}.npz", seen)
        rig = take(frames)[0]
        sized = dataclasses.replace(rig, image_size=rig.likely_image_size)
        lof_jax.write_calibration(folder / "rig.toml", sized)

        batch = ["batch", "session", "--calibration", "rig.toml", "--formats", ",".join(FORMATS)]
        run(folder, *batch, "-o", "warm")
        singles = [
            run(
                folder,
                *("reconstruct", f"session/{name}.npz", "--calibration", "rig.toml"),
                *(f"--output=single/{name}.{each}" for each in FORMATS),
            )
            for name in names
        ]
        together, again = (run(folder, *batch, "-o", "batch") for _ in range(2))
    apart = sum(cost.seconds for cost in singles)
    rows = {
        f"{takes} commands": (apart, 1, max(cost.gigabytes for cost in singles)),
        "One batch": (together.seconds, together.seconds / apart, together.gigabytes),
        "The batch again, which skips all": (again.seconds, again.seconds / apart, again.gigabytes),
    }
    print_table(["Run", "Seconds", "Share of the commands'", "Peak memory, GB"], rows, ".2f")


if __name__ == "__main__":
    tyro.cli(main)
