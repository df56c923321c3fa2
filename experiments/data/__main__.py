"""Builds the folder that the other experiments call DATA, from clones of public repositories.

python -m experiments.data DATA CLONES

The repositories are listed in sources.py. Pose2Sim's videos come from its wheel, through pip.
"""

import logging
import typing
from pathlib import Path
from typing import Literal

import tyro

from experiments.data import balancing, cmu, joint_angles, opencap

Part = Literal["simulated", "angles", "balancing", "walk", "standing", "sprint", "more-mocap"]


def main(
    data: Path, clones: Path, /, only: tuple[Part, ...] = typing.get_args(Part), seed: int = 0
) -> None:
    """Writes the real takes, the simulated ones, and the archives of motion capture.

    Args:
        data: The folder to write.
        clones: The folder that holds the clones, each under its repository's name. If one is
            missing, the command that makes it is printed.
        only: The parts to build. `angles` needs the `opensim` package.
        seed: Of the simulated cameras and detectors. The manual's tables are of seed 0.
    """
    logging.getLogger("lof_jax").setLevel(logging.ERROR)
    builders = {
        "simulated": lambda: cmu.write_simulated(clones, data, seed),
        "angles": lambda: joint_angles.write_trials(clones, data, seed),
        "balancing": lambda: balancing.write_balancing(clones, data / "balancing"),
        "walk": lambda: opencap.write_walk(clones, data / "takes" / "walk"),
        "standing": lambda: opencap.write_standing(clones, data / "takes" / "standing"),
        "sprint": lambda: opencap.write_sprint(clones, data / "takes" / "sprint"),
        "more-mocap": lambda: (
            cmu.write_more(clones, data),
            joint_angles.write_others(clones, data),
        ),
    }
    for part in only:
        builders[part]()
        print(f"Built {part}.", flush=True)


if __name__ == "__main__":
    tyro.cli(main)
