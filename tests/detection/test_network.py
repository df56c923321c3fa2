import numpy as np
import pytest
from flax import nnx

import lof_jax
from lof_jax.cli import main
from lof_jax.datasets.synthetic.poses import random_motion
from lof_jax.datasets.synthetic.render import render_video
from lof_jax.fields.regression import field_norms
from lof_jax.io.media.video import write_video
from lof_jax.models.config import NetworkConfig
from lof_jax.models.network import LofNetwork
from lof_jax.models.store import save_model
from tests.models.tiny import TINY, with_random_weights
from tests.scenes import H36M, error_mm, rig, save_calibration

CAMERAS = rig((0, 70)).resize((800, 450))
# The first camera sees this 25° off its axis.
TRUTH = random_motion(np.random.default_rng(7), 12, 30, "calm") + np.array([0.5, 2.1, 0])


def film(folder, poses):
    videos = [folder / f"{name}.mp4" for name in CAMERAS.labels]
    for view, path in enumerate(videos):
        write_video(path, render_video(CAMERAS, view, poses, seed=7), 30)
    return videos


@pytest.fixture(scope="module")
def videos(tmp_path_factory):
    return film(tmp_path_factory.mktemp("videos"), TRUTH)


@pytest.fixture
def calibration(tmp_path):
    return save_calibration(tmp_path / "rig.toml", CAMERAS)


@pytest.mark.slow
def test_rendered_videos_become_their_motion(videos, calibration, tmp_path):
    output = tmp_path / "motion.npz"
    options = ["--calibration", calibration, "--model", "lof-small", "--method", "compound"]
    assert main(["reconstruct", *map(str, [*videos, *options, "--units", "m", "-o", output])]) == 0
    assert error_mm(lof_jax.read_motion(output).positions, TRUTH).mean() < 80


class PointingAway(nnx.Module):
    """Finds joints as lof-small does, and has every limb along its crop's axis."""

    def __init__(self):
        self.network = lof_jax.load_model("lof-small")

    def __call__(self, images):
        maps = self.network(images)
        return maps._replace(fields=field_norms(maps.fields)[..., None] * np.array([0, 0, 1]))


@pytest.mark.slow
def test_limb_directions_are_in_the_real_cameras_frame(videos, calibration):
    model = lof_jax.as_model(PointingAway(), H36M, input_hw=(96, 96), finder="itself")
    found = lof_jax.detect(videos, calibration, model=model).limbs.directions[:, 0]
    x, _, z = np.asarray(CAMERAS.to_camera_frame(TRUTH))[:, 0].mean(axis=(0, 1))
    to_person = np.degrees(np.arctan2(x, z))
    assert abs(to_person) > 20
    turn = np.degrees(np.nanmedian(np.arctan2(found[..., 0], found[..., 2])))
    assert abs(turn - to_person) < 3


def test_an_empty_room_is_refused(tmp_path):
    empty = film(tmp_path, TRUTH[:1] + np.array([0, 0, 50]))
    with pytest.raises(lof_jax.InputError, match="No person was found"):
        lof_jax.detect(empty, CAMERAS, model="lof-small")


def test_an_imported_classifier_is_refused(videos, tmp_path):
    config = NetworkConfig.small(**TINY, encoder_only=True)
    save_model(tmp_path / "model", with_random_weights(LofNetwork, config, H36M))
    with pytest.raises(lof_jax.InputError, match="never learned to find joints"):
        lof_jax.detect(videos, CAMERAS, model=tmp_path / "model")
