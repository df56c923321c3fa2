import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import safetensors
import safetensors.numpy
from flax import nnx

from lof_jax import InputError, Skeleton
from lof_jax.models.config import NetworkConfig
from lof_jax.models.network import LofNetwork
from lof_jax.models.store import copy_weights, get_weights, load_model, save_model
from tests.models.tiny import TINY, with_random_weights

TAIL = Skeleton.from_parents(["base", "middle", "tip"], [-1, 0, 1], rigid=[True, False])
IMAGES = np.random.default_rng(0).normal(size=(3, 2, 16, 24, 3)).astype(np.float32)
run = nnx.jit(lambda model, images: model(images))


def tiny(seed=0, **changes):
    return with_random_weights(LofNetwork, NetworkConfig.small(**TINY, **changes), TAIL, seed)


@pytest.mark.parametrize(
    ("layers", "count"),
    [(18, 11_176_512), (34, 21_284_672), (50, 23_508_032), (101, 42_500_160)],
)
def test_the_encoders_have_as_many_parameters_as_torchvisions(layers, count):
    model = nnx.eval_shape(lambda: LofNetwork(NetworkConfig.resnet(layers), TAIL, rngs=nnx.Rngs(0)))
    assert sum(leaf.size for leaf in jax.tree.leaves(nnx.state(model.encoder, nnx.Param))) == count


@pytest.mark.parametrize(
    ("fields", "shapes"),
    [
        ("lof", ((3, 2, 4, 6, 3), (3, 2, 4, 6, 2, 3), (3, 2, 3), (3, 2, 2))),
        ("paf", ((3, 2, 4, 6, 3), (3, 2, 4, 6, 2, 2), (3, 2, 3), (3, 2, 2))),
        ("none", ((3, 2, 4, 6, 3), None, (3, 2, 3), None)),
    ],
)
def test_shapes(fields, shapes):
    found = nnx.eval_shape(run, tiny(fields=fields), IMAGES)
    assert tuple(jax.tree.map(jnp.shape, found)) == shapes


def test_bfloat16_gives_nearly_the_same_maps_in_float32():
    exact, rough = run(tiny(), IMAGES), run(tiny(bfloat16=True), IMAGES)
    assert {array.dtype for array in rough} == {np.dtype("float32")}
    assert 0 < abs(rough.heatmaps - exact.heatmaps).max() < 0.03 * abs(exact.heatmaps).max()


def test_preprocessing_follows_the_models_convention():
    model = tiny(channel_order="bgr")
    found = model.preprocess(np.array([[[255, 0, 0]]], np.uint8))[0, 0]
    np.testing.assert_allclose(found, [-0.485 / 0.229, -0.456 / 0.224, 0.594 / 0.225], rtol=1e-5)


@pytest.mark.parametrize(
    ("images", "message"),
    [
        (IMAGES.astype(np.uint8), "preprocess"),
        (np.moveaxis(IMAGES, -1, 2), "height, width, 3"),
        (IMAGES[..., :20, :], "multiples of 8"),
    ],
)
def test_unfit_images_are_refused(images, message):
    with pytest.raises(InputError, match=message):
        tiny()(images)


def test_a_saved_model_comes_back_whole(tmp_path):
    model = tiny()
    save_model(tmp_path / "model", model)
    loaded = load_model(tmp_path / "model")
    assert (loaded.config, loaded.skeleton) == (model.config, TAIL)
    jax.tree.map(np.testing.assert_array_equal, run(loaded, IMAGES), run(model, IMAGES))


def test_a_training_run_starts_from_the_weights_that_fit():
    source, target = tiny(fields="none"), tiny(seed=1)
    left = copy_weights(source, target)
    assert {name.split(".")[0] for name in left} == {"to_fields", "confidence"}
    name = "encoder.stem.conv.kernel"
    np.testing.assert_array_equal(get_weights(target)[name], get_weights(source)[name])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda header, weights: header.update(format_version=2), "Upgrade lof-jax"),
        (lambda header, weights: header.clear(), "import-weights"),
        (lambda header, weights: header["config"].update(stem="other"), "damaged"),
        (lambda header, weights: weights.pop("to_fields.bias"), "to_fields.bias"),
        (lambda header, weights: weights["to_fields.bias"].fill(np.nan), "NaN"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(tmp_path, spoil, message):
    save_model(path := tmp_path / "model", tiny())
    with safetensors.safe_open(path, "numpy") as file:
        header = json.loads(file.metadata()["lof_jax"])
    weights = safetensors.numpy.load(path.read_bytes())
    spoil(header, weights)
    safetensors.numpy.save_file(weights, path, {"lof_jax": json.dumps(header)})
    with pytest.raises(InputError, match=message):
        load_model(path)


def test_an_unknown_name_is_refused():
    with pytest.raises(InputError, match="There is no model lof-huge"):
        load_model("lof-huge")


@pytest.mark.parametrize("fields", ["lof", "none"])
def test_the_context_head_starts_as_the_local_one_and_then_reads_the_other_maps(fields):
    local, changed = tiny(fields=fields), tiny(fields=fields, confidence="context")
    copy_weights(local, changed)
    assert (
        np.abs(run(changed, IMAGES).joint_weights - run(local, IMAGES).joint_weights).max() > 1e-3
    )
    new = LofNetwork(changed.config, TAIL, rngs=nnx.Rngs(0))
    copy_weights(local, new)
    new.eval()
    np.testing.assert_allclose(
        run(new, IMAGES).joint_weights, run(local, IMAGES).joint_weights, 1e-5
    )
