"""Renders stereo videos of recorded motion, and prints how well `reconstruct` recovers it.

python -m experiments.rendered_videos DATA/mocap/cmu_30fps.npz
"""

import logging
import tempfile
from pathlib import Path

import numpy as np
import tyro

import lof_jax
from lof_jax.datasets.synthetic.clips import read_clips
from lof_jax.datasets.synthetic.render import render_video
from lof_jax.datasets.synthetic.rigs import random_rig
from lof_jax.io.media.video import write_video

METHODS = ("linear", "compound", "auto")
FPS, SIZE = 30, (640, 480)
K = [[620, 0, 319.5], [0, 620, 239.5], [0, 0, 1]]


def main(
    mocap: tyro.conf.Positional[Path],
    clips: tuple[str, ...] = ("05_02", "09_12", "14_30", "17_10"),
    model: str = "lof-small",
    frames: int = 30,
    seed: int = 0,
) -> None:
    """Each clip gets a random rig, body and pair of backgrounds.

    Args:
        mocap: An archive of CMU clips.
        clips: Those to render.
        model: The network.
        frames: How many to take from the middle of each clip.
        seed: Of the first clip's scene.
    """
    logging.getLogger("lof_jax").setLevel(logging.ERROR)
    columns = ["Clip", "Cameras apart", *(f"`{method}`" for method in METHODS), "Joints placed"]
    print("|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")
    for scene, (name, clip) in enumerate(read_clips(mocap, clips).items(), seed):
        truth = clip[max(len(clip) - frames, 0) // 2 :][:frames]
        truth = truth - truth.mean(axis=(0, 1)) * [1, 1, 0]
        R, t = random_rig(np.random.default_rng(scene), 2)
        cameras = lof_jax.Cameras.from_arrays(K, R, t, image_size=SIZE, names=["cam1", "cam2"])
        with tempfile.TemporaryDirectory() as folder:
            videos = [Path(folder, f"{label}.mp4") for label in cameras.labels]
            for view, path in enumerate(videos):
                write_video(path, render_video(cameras, view, truth, scene), FPS)
            found = lof_jax.detect(videos, cameras, model=model)
        motions = [lof_jax.reconstruct(found, cameras, method=method) for method in METHODS]
        errors = 1000 * np.linalg.norm([motion.positions - truth for motion in motions], axis=-1)
        cells = " | ".join(f"{np.nanmean(error):.0f}" for error in errors)
        apart = np.degrees(np.arccos(R[0, 2] @ R[1, 2]))
        print(f"| {name} | {apart:.0f}° | {cells} | {np.isfinite(errors).mean():.1%} |")


if __name__ == "__main__":
    tyro.cli(main)
