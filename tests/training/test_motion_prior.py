import numpy as np
import pytest

from lof_jax import InputError
from lof_jax.models.motion_prior import FEATURES, JOINTS, PriorConfig, load_prior, save_prior
from lof_jax.training.motion_prior import Examples, losses, train_prior

CONFIG = PriorConfig(width=16, dilations=(1, 2), steps=150, frames=32, learning_rate=0.02, data="x")


@pytest.fixture(scope="module")
def examples():
    """The targets follow from the frame before, and some of them are not known."""
    features = np.zeros((400, FEATURES), np.float32)
    features[:, 0] = np.random.default_rng(0).normal(size=400)
    before = np.roll(features[:, 0], 1)
    corrections, poses = (
        np.tile(before[:, None, None], (1, JOINTS, 3)),
        np.tile(before[:, None], 23),
    )
    corrections[::7, 3], poses[:, 5] = np.nan, np.nan
    shapes = np.tile(np.eye(3), (400, JOINTS, 1, 1))
    return Examples(features, np.arange(400) // 100, shapes, corrections, poses)


@pytest.fixture(scope="module")
def prior(examples):
    return train_prior(CONFIG, examples)


def test_it_learns_from_neighbouring_frames_and_survives_a_file(prior, examples, tmp_path):
    save_prior(path := tmp_path / "prior.safetensors", prior)
    loaded = load_prior(path)
    assert loaded.config == CONFIG
    found = loaded(examples.features, examples.takes)
    assert np.isfinite(losses(found, examples)).all()
    assert np.nanmean(np.abs(found.pulls - examples.corrections)) < 0.25
    assert np.nanmean(np.abs(found.poses - examples.poses)) < 0.25


def test_no_take_sees_the_next(prior, examples):
    together = prior(examples.features, examples.takes).pulls[100:200]
    alone = prior(examples.features[100:200], examples.takes[100:200]).pulls
    np.testing.assert_allclose(together, alone, atol=1e-5)


def test_another_file_is_refused(tmp_path):
    (path := tmp_path / "prior.safetensors").write_text("weights")
    with pytest.raises(InputError, match="cannot be used as a motion prior"):
        load_prior(path)
