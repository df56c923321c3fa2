"""How the whole-take fit grows with frames, joints and cameras.

python -m experiments.benchmarks.growth --plot docs/images/growth.png
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import tyro
from matplotlib.ticker import LogLocator

from experiments.benchmarks.timing import best_seconds
from experiments.virtual import detect, ring
from lof_jax import Cameras, Observations, Skeleton
from lof_jax.datasets.synthetic.poses import SKELETON, random_motion
from lof_jax.motion.methods import estimate_motion

SIZES = {"frames": (400, 1200, 4000), "joints": (17, 33, 67, 133), "cameras": (2, 4, 12, 31)}


def take(
    frames: int = 400, joints: int = 17, cameras: int = 2, fps: float = 30, seed: int = 0
) -> tuple[Cameras, Observations]:
    """Joints beyond the body's 17 hang on it in chains, as fingers do."""
    random = np.random.default_rng(seed)
    poses = random_motion(random, min(frames, 2000), fps)[..., [1, 2, 0]] - np.array([0, 0.9, 0])
    poses = np.resize(np.concatenate([poses, poses[::-1]]), (frames, 17, 3))
    names, parents = list(SKELETON.joint_names), list(SKELETON.parents)
    for joint in range(17, joints):
        names.append(f"extra_{joint}")
        parents.append(joint - 1 if (joint - 17) % 4 else int(random.choice([0, 5, 9, 10, 15])))
        poses = np.concatenate([poses, poses[:, parents[-1:]] + random.normal(0, 0.03, 3)], axis=1)
    skeleton = SKELETON if joints == 17 else Skeleton.from_parents(names, parents)
    rig = ring(np.linspace(0, 90 if cameras == 2 else 345, cameras))
    keypoints = detect(random, rig, poses, noise=3)
    return rig, Observations(keypoints, np.ones_like(keypoints[..., 0]), skeleton, fps=fps)


def main(plot: Path | None = None) -> None:
    """Each curve starts from 400 frames of 17 joints in 2 cameras. `plot` saves the picture."""
    figure, axes = plt.subplots(1, len(SIZES), figsize=(9, 2.8), sharey=True, layout="constrained")
    for axis, (name, sizes) in zip(axes, SIZES.items(), strict=True):
        takes = [take(**{name: size}) for size in sizes]
        fits = [lambda _, each=each: estimate_motion(*each) for each in takes]
        times = best_seconds(fits, range(6))[1]
        growth = f"{times[-1] / times[0]:.1f} times the time for {sizes[-1] / sizes[0]:.1f}"
        print(f"{name} {sizes}: {times.round(2)} s, {growth}", flush=True)
        axis.loglog(sizes, times, "o-", label="measured")
        axis.loglog(sizes, times[0] * np.array(sizes) / sizes[0], ":", label="linear")
        axis.set(xlabel=name, xticks=sizes, xticklabels=sizes)
        axis.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    axes[0].set_ylabel("seconds")
    axes[0].yaxis.set_major_formatter("{x:g}")
    axes[0].yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes[0].yaxis.set_minor_formatter("")
    axes[0].legend()
    if plot:
        figure.savefig(plot, dpi=90)


if __name__ == "__main__":
    tyro.cli(main)
