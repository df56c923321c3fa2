"""The command's start-up, and its memory on long takes and long videos. Linux only.

python -m experiments.benchmarks.commands
"""

import dataclasses
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
import tyro

import lof_jax
from experiments.benchmarks.growth import take
from experiments.virtual import print_table
from lof_jax.cli.demo import fetch_footage

# Linux's own count: getrusage would report this script's peak, which a child inherits.
_COMMAND = (
    "import sys, lof_jax.cli\n"
    "try: sys.exit(lof_jax.cli.main())\n"
    "finally: print(open('/proc/self/status').read(), file=sys.stderr)"
)
_ONE_OPERATION = "import jax.numpy as jnp; jnp.add(1, 2).block_until_ready()"


class Cost(NamedTuple):
    seconds: float
    compiling: float
    """Seconds, with those spent loading compiled code."""
    gigabytes: float


def run(folder: Path, *arguments: str | Path) -> Cost:
    """Compiled code is kept in `folder`, so that the first run finds none."""
    environment = os.environ | {
        "JAX_COMPILATION_CACHE_DIR": str(folder / "compiled"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        "JAX_LOG_COMPILES": "1",
    }
    # An installed package has its bytecode, as the libraries do.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    start, line = time.perf_counter(), [sys.executable, "-c", _COMMAND, *arguments]
    log = subprocess.run(
        line, env=environment, cwd=folder, capture_output=True, text=True, check=True
    ).stderr
    compiling = re.findall(r"Finished XLA compilation of .* in ([\d.]+) sec", log)
    peak = int(re.findall(r"VmHWM:\s+(\d+)", log)[-1]) * 1024 / 1e9
    return Cost(time.perf_counter() - start, sum(map(float, compiling)), peak)


def from_keypoints(folder: Path, frames: int, fps: float = 30) -> Cost:
    rig, seen = take(frames, fps=fps, seed=frames)
    sized = dataclasses.replace(rig, image_size=rig.likely_image_size)
    lof_jax.write_calibration(folder / "rig.toml", sized)
    lof_jax.write_observations(folder / "take.npz", seen)
    return run(folder, "reconstruct", "take.npz", "--calibration", "rig.toml", "-o", "motion.npz")


def second_runs(folder: Path, rounds: int = 5) -> None:
    """After `from_keypoints`. The processes take turns, and each one's best round counts."""

    def bare() -> float:
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", _ONE_OPERATION], check=True)
        return time.perf_counter() - start

    command = "reconstruct", "take.npz", "--calibration", "rig.toml", "-o"
    times = [
        [bare(), *(run(folder, *command, f"motion.{suffix}").seconds for suffix in ("trc", "npz"))]
        for _ in range(rounds)
    ]
    titles = "Python and one JAX operation", "To positions (`.trc`)", "To angles too (`.npz`)"
    best = np.min(times, axis=0)
    rows = {title: [own, own / best[0]] for title, own in zip(titles, best, strict=True)}
    print_table(["A second run of 400 frames", "Seconds", "Ratio"], rows, ".2f")


def from_videos(folder: Path, repeats: int, is_calibrated: bool = True) -> Cost:
    """Two of the demo's videos, each played `repeats` times over."""
    calibration, *videos = fetch_footage("cam01", "cam04")
    for video in videos:
        repeat(video, folder / video.name, repeats)
    names = [video.name for video in videos]
    cameras = ("--calibration", calibration) if is_calibrated else ("--height", "1.72")
    return run(folder, "reconstruct", *names, *cameras, "-o", "motion.npz")


def repeat(source: Path, target: Path, times: int) -> None:
    with av.open(str(source)) as first, av.open(str(target), "w") as output:
        stream = output.add_stream_from_template(first.streams.video[0])
        for turn in range(times):
            with av.open(str(source)) as container:
                packets = [packet for packet in container.demux(video=0) if packet.size]
            shift = turn * sum(packet.duration or 0 for packet in packets)
            for packet in packets:
                packet.pts, packet.dts = (packet.pts or 0) + shift, (packet.dts or 0) + shift
                packet.stream = stream
                output.mux(packet)


def main(minutes: int = 60, repeats: int = 10) -> None:
    """Args:
    minutes: The length of the long take.
    repeats: How many times as long as the short video the long one is.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        first = from_keypoints(folder, 400)
        second_runs(folder)
        rows = {
            "`--help`": min(run(folder, "--help") for _ in range(5)),
            "A first take, of 400 frames": first,
            f"{minutes} minutes at 60 Hz": from_keypoints(folder, minutes * 3600, fps=60),
            "A first pair of videos, of 100 frames": from_videos(folder, 1),
            "A second, of 200": from_videos(folder, 2),
            f"A third, of {100 * repeats:,}": from_videos(folder, repeats),
        }
    print_table(["Run", "Seconds", "Of those, compiling", "Peak memory, GB"], rows, ".2f")


if __name__ == "__main__":
    tyro.cli(main)
