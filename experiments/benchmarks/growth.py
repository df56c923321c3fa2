"""How the whole-take fit grows with frames, joints and cameras, and what a second run compiles.

python -m experiments.benchmarks.growth --plot docs/images/growth.png
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import tyro

import lof_jax
from experiments.benchmarks.timing import seconds
from experiments.virtual import detect, ring
from lof_jax import Cameras, Observations, Skeleton
from lof_jax.datasets.synthetic.poses import SKELETON, random_motion
from lof_jax.motion.estimate import estimate_motion

SIZES = {"frames": (400, 1200, 4000), "joints": (17, 51, 133), "cameras": (2, 8, 31)}
# Linux's own count: getrusage would report this script's peak, which a child inherits.
_COMMAND = (
    "import sys, lof_jax.cli\n"
    "try: sys.exit(lof_jax.cli.main())\n"
    "finally: print(open('/proc/self/status').read(), file=sys.stderr)"
)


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


def growth(plot: Path | None) -> None:
    figure, axes = plt.subplots(1, len(SIZES), figsize=(9, 2.8), sharey=True, layout="constrained")
    for axis, (name, sizes) in zip(axes, SIZES.items(), strict=True):
        takes = [take(**{name: size}) for size in sizes]
        runs = [[seconds(lambda t: estimate_motion(*t), each) for each in takes] for _ in range(2)]
        times = np.min(runs, axis=0)
        print(f"{name} {sizes}: {times.round(2)} s, {times[-1] / times[0]:.1f} times", flush=True)
        axis.loglog(sizes, times, "o-", label="measured")
        axis.loglog(sizes, times[0] * np.array(sizes) / sizes[0], ":", label="linear")
        axis.set(xlabel=name, xticks=sizes, xticklabels=sizes)
        axis.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    axes[0].set_ylabel("seconds")
    axes[0].legend()
    if plot:
        figure.savefig(plot, dpi=90)


def command(folder: Path, *arguments: str) -> tuple[float, float, float]:
    """Seconds in all, seconds of compiling or loading compiled code, and peak GB."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
    environment |= {"LOF_JAX_CACHE": str(folder / "cache"), "JAX_LOG_COMPILES": "1"}
    start = time.perf_counter()
    line = [sys.executable, "-c", _COMMAND, *arguments]
    log = subprocess.run(
        line, env=environment, cwd=folder, capture_output=True, text=True, check=True
    )
    compiling = re.findall(r"Finished XLA compilation of .* in ([\d.]+) sec", log.stderr)
    peak = int(re.findall(r"VmHWM:\s+(\d+)", log.stderr)[-1]) * 1024 / 1e9
    return time.perf_counter() - start, sum(map(float, compiling)), peak


def commands(long_minutes: float) -> None:
    takes = {"A first take of 400 frames": take(), "A second, of 333": take(333, seed=1)}
    if long_minutes:
        takes[f"{long_minutes:g} minutes at 60 Hz"] = take(int(long_minutes * 3600), fps=60)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print(f"--help: {min(command(folder, '--help')[0] for _ in range(5)):.2f} s")
        for label, (rig, seen) in takes.items():
            sized = Cameras.from_arrays(rig.K, rig.R, rig.t, image_size=2 * rig.K[:, :2, 2])
            lof_jax.write_calibration(folder / "rig.toml", sized)
            lof_jax.write_observations(folder / "take.npz", seen)
            line = "reconstruct take.npz --calibration rig.toml -o motion.npz"
            total, compiling, peak = command(folder, *line.split())
            print(f"{label}: {total:.1f} s, {compiling:.1f} s compiling, {peak:.2f} GB", flush=True)


def main(plot: Path | None = None, long_minutes: float = 60, curves: bool = True) -> None:
    """Args:
    plot: Where to save the picture.
    long_minutes: The length of the take whose memory is measured; 0 leaves it out.
    curves: Whether to measure the growth.
    """
    if curves:
        growth(plot)
    commands(long_minutes)


if __name__ == "__main__":
    tyro.cli(main)
