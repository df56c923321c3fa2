"""Runs the manual's page for researchers, on a short and small copy of a real take."""

import re
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest

from lof_jax.cli import main
from lof_jax.io.media.video import Video, write_video

PAGE = (Path(__file__).parents[2] / "docs" / "own-data.md").read_text(encoding="utf-8")
FRAMES = 12


def blocks(language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL))


@pytest.mark.slow
def test_the_page_leads_from_videos_to_a_reconstruction_by_ones_own_network(
    shared, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    real, take = shared / "data" / "balancing", Path("takes/walk")
    take.mkdir(parents=True)
    shutil.copy(real / "calibration.toml", take)
    for name in ("cam01.mp4", "cam02.mp4", "cam04.mp4"):
        video = Video.open(real / "videos" / name)
        size = (2 * round(video.size[0] / 4), video.size[1] // 2)
        frames = (cv2.resize(frame, size) for frame in video.frames(range(FRAMES)))
        write_video(take / "videos" / name, frames, video.fps)

    for command in blocks("sh").splitlines():
        assert main(command.split()[1:]) == 0
    names = {}
    # Less of both stages and of the loop: the first stage is what the errors below need.
    code = (
        blocks("python").replace('"steps": 1000', '"steps": 150').replace("range(100)", "range(1)")
    )
    exec(code.replace('"steps": 100}', '"steps": 2}'), names)

    # A network that puts every joint in the middle of its crop is 500 mm off.
    assert names["report"]["mpjpe_mm"]["compound"] < 200
    labels, motion = names["lof_jax"].read_motion(take / "motion.npz"), names["motion"]
    truth = labels.positions[:, labels.skeleton.find_joints(motion.skeleton)]
    assert np.linalg.norm(motion.positions - truth, axis=-1).mean() < 0.25
    assert np.isfinite(names["metrics"]["loss"])
