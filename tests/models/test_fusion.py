import dataclasses

import jax
import numpy as np
import pytest
from flax import nnx

from lof_jax import InputError
from lof_jax.models.fusion import (
    FusionConfig,
    FusionNetwork,
    crop_projections,
    right_inverse,
    transform_features,
)
from lof_jax.models.store import load_model, save_model
from tests.models.tiny import TINY, with_random_weights
from tests.scenes import H36M, rig

IMAGES = np.random.default_rng(0).normal(size=(2, 16, 24, 3)).astype(np.float32)
heatmaps = nnx.jit(lambda model, images, cameras: model(images, cameras).heatmaps)


def crops(degrees=(0, 70)):
    return rig(degrees).crop((700, 300), (720, 480)).resize((24, 16))


def tiny(fusion):
    config = FusionConfig(**TINY, stem="patches", block="basic", fusion=fusion, views=2, points=3)
    return with_random_weights(FusionNetwork, config, H36M)


@pytest.mark.parametrize(
    ("fusion", "uses_other_views", "uses_cameras"),
    [("none", False, False), ("concatenation", True, False), ("canonical", True, True)],
)
def test_what_each_network_listens_to(tmp_path, fusion, uses_other_views, uses_cameras):
    save_model(tmp_path / "model", tiny(fusion))
    model = load_model(tmp_path / "model")
    first = heatmaps(model, IMAGES, crops())[0]
    assert first.shape == (4, 6, 17)
    assert (heatmaps(model, IMAGES[[0, 0]], crops())[0] != first).any() == uses_other_views
    assert (heatmaps(model, IMAGES, crops((0, 140)))[0] != first).any() == uses_cameras


def test_the_projection_is_the_cameras_own_in_a_frame_about_the_person():
    cameras = crops()
    P = np.array(crop_projections(cameras, (16, 24)))[0]
    ray = np.array(cameras.rays(np.full((2, 1, 2), [11.5, 7.5])))[0, 0]
    origin = cameras.centres[0] + 5 * ray / (cameras.R[0, 2] @ ray)
    half_height = 5 * 8 / cameras.K[0, 1, 1]
    points = np.random.default_rng(0).normal(size=(6, 3))
    image = np.c_[points, np.ones(6)] @ P.T
    pixels = cameras.project(origin + half_height * points)[0]
    np.testing.assert_allclose(8 * image[:, :2] / image[:, 2:] + [11.5, 7.5], pixels, atol=1e-3)
    in_millimetres = dataclasses.replace(cameras, t=1000 * cameras.t)
    np.testing.assert_array_equal(crop_projections(in_millimetres, (16, 24))[0], P)


def test_features_survive_the_trip_to_the_world_and_back():
    @jax.jit
    def there_and_back(features, P):
        in_world = transform_features(features, right_inverse(P))
        return in_world, transform_features(in_world, P)

    P = crop_projections(crops(), (16, 24))
    in_world, back = there_and_back(IMAGES, P)
    np.testing.assert_allclose(in_world[1], IMAGES[1] @ np.linalg.pinv(P[1]).T, atol=1e-5)
    np.testing.assert_allclose(back, IMAGES, atol=1e-5)


def test_another_number_of_views_is_refused():
    with pytest.raises(InputError, match="fuses 2 views"):
        heatmaps(tiny("canonical"), IMAGES[[0, 1, 1]], crops((0, 70, 140)))


def test_a_new_view_is_decoded_as_a_seen_one_in_its_place_would_be():
    model, decode = tiny("canonical"), nnx.jit(lambda m, *a: m.decode_views(*a).heatmaps)
    decoded = decode(model, IMAGES, crops(), crops((0, 70, 200)).select([1, 2, 0]))
    np.testing.assert_allclose(
        decoded[np.array([2, 0])], heatmaps(model, IMAGES, crops()), atol=1e-6
    )
    assert np.abs(decoded[1] - decoded[0]).max() > 1e-4
    with pytest.raises(InputError, match="can show new views"):
        decode(tiny("concatenation"), IMAGES, crops(), crops())
