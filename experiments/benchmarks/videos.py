"""Videos to motion, against MediaPipe's own pose pipeline, which stops at 2D landmarks.

python -m venv peer && peer/bin/pip install mediapipe==0.10.21
python -m experiments.benchmarks.videos peer/bin/python
"""

import json
import logging
import subprocess
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import tyro

import lof_jax
from lof_jax.cli.demo import fetch_footage


def main(peer_python: Path, /, rounds: int = 3) -> None:
    """Both sides decode the videos, load their networks and find the person within the timing."""
    logging.disable(logging.WARNING)
    calibration, *paths = fetch_footage("cam01", "cam02", "cam03", "cam04")

    def ours() -> list[float]:
        wall, cpu = time.perf_counter(), time.process_time()
        frames = lof_jax.reconstruct(paths, calibration).num_frames
        return [time.perf_counter() - wall, time.process_time() - cpu, frames * len(paths)]

    first_seconds, _, images = ours()
    command = [peer_python, Path(__file__).with_name("mediapipe_peer.py"), *paths]
    costs = defaultdict(list)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as peer:
        assert peer.stdin
        assert peer.stdout
        peer.stdout.readline()
        for _ in range(rounds):
            costs["lof-jax, to 3D motion"].append(ours())
            for name, threads in (("one video at a time", 1), ("all videos at once", len(paths))):
                peer.stdin.write(b"%d\n" % threads)
                peer.stdin.flush()
                costs[f"MediaPipe, {name}"].append(json.loads(peer.stdout.readline()))

    print(f"{images} images. lof-jax's first run, which compiles, took {first_seconds:.1f} s.\n")
    print("| Per image | Wall, ms | Ratio | CPU, ms | Ratio |\n|---|---|---|---|---|")
    medians = {name: np.median(runs, axis=0)[:2] * 1000 / images for name, runs in costs.items()}
    base = next(iter(medians.values()))
    for name, (wall, cpu) in medians.items():
        print(f"| {name} | {wall:.1f} | {wall / base[0]:.2f} | {cpu:.1f} | {cpu / base[1]:.2f} |")


if __name__ == "__main__":
    tyro.cli(main)
