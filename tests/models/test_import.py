import argparse
import collections
import os

import numpy as np
import pytest
import safetensors.numpy
from flax import nnx

from lof_jax import InputError
from lof_jax.cli import main
from lof_jax.models.importing import import_tensors
from lof_jax.models.store import get_weights, load_model
from lof_jax.models.torch_files import read_tensors
from tests.models.torch_files import golden_weights, torch_save

SAMPLE = {
    "a.weight": np.arange(24, dtype=np.float32).reshape(2, 3, 4),
    "a.half": np.array([0.5, -2], np.float16),
    "a.count": np.array(7),
}
WRITERS = {
    "zip": torch_save,
    "stream": lambda tensors, path: torch_save(tensors, path, zipped=False),
    "safetensors": safetensors.numpy.save_file,
}


@pytest.fixture(scope="module")
def narrow(shared):
    return golden_weights(shared, 50, narrowing=32)


def without(tensors, *prefixes):
    return {key: value for key, value in tensors.items() if not key.startswith(prefixes)}


@pytest.mark.parametrize(("layers", "form"), [(50, "stream"), (152, "safetensors")])
@pytest.mark.slow
def test_the_command_reproduces_the_authors_network(shared, tmp_path, capsys, layers, form):
    checkpoint, output = tmp_path / "weights", tmp_path / "model"
    weights = golden_weights(shared, layers)
    WRITERS[form]({f"module.backbone.{key}": value for key, value in weights.items()}, checkpoint)
    assert main(["import-weights", str(checkpoint), "-o", str(output)]) == 0
    assert f"ResNet-{layers}, skeleton h36m17, 384×384 BGR" in capsys.readouterr().out
    model = load_model(output)
    checkpoint.unlink()
    output.unlink()

    images = np.random.RandomState(0).standard_normal((3, 128, 128)).transpose(1, 2, 0)
    found = nnx.jit(lambda model, images: model(images))(model, images)
    golden = np.load(shared / f"golden/network_resnet{layers}.npz")
    for ours, key in [(found.heatmaps, "heatmaps"), (found.fields.reshape(32, 32, 48), "fields")]:
        np.testing.assert_allclose(ours, golden[key][0].transpose(1, 2, 0), atol=1e-3)
    np.testing.assert_allclose(
        np.r_[found.limb_weights, found.joint_weights], golden["confidences"][0] + 1e-4, atol=5e-5
    )


@pytest.mark.parametrize("form", WRITERS)
def test_every_format_is_read_and_a_cut_file_is_refused(tmp_path, form):
    WRITERS[form](SAMPLE, path := tmp_path / "weights")
    np.testing.assert_equal(read_tensors(path), SAMPLE)
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(InputError, match="cut short"):
        read_tensors(path)


def test_what_is_saved_beside_the_weights_is_skipped(tmp_path):
    state = collections.OrderedDict(SAMPLE)
    state._metadata = {"": {"version": 1}}
    content = {"args": argparse.Namespace(rate=1), "best": np.float64(2), "state_dict": state}
    found = read_tensors(torch_save(content, tmp_path / "checkpoint.pth.tar"))
    assert list(found) == [f"state_dict.{key}" for key in SAMPLE]


@pytest.mark.parametrize("form", ["zip", "stream"])
def test_pickled_code_is_not_run(tmp_path, form):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    path = WRITERS[form]({**SAMPLE, "extra": MakesAFolder()}, tmp_path / "weights")
    with pytest.raises(InputError, match=r"would run \w+\.mkdir"):
        read_tensors(path)
    assert not (tmp_path / "ran").exists()


def test_a_classifier_gives_an_encoder_and_lists_the_rest(narrow, tmp_path, capsys):
    tensors = without(narrow, "deconv", "final", "confidences") | {"fc.bias": np.ones(9, "f4")}
    checkpoint = torch_save(tensors, tmp_path / "resnet.pth")
    assert main(["import-weights", str(checkpoint), "-o", str(tmp_path / "model")]) == 0
    printed = capsys.readouterr().out
    assert "Unmatched in the file: fc.bias\n" in printed
    assert "Not in the file: the heatmap branch" in printed
    config = load_model(tmp_path / "model").config
    assert (config.encoder_only, config.channel_order) == (True, "rgb")
    assert main(["import-weights", str(checkpoint), "-o", str(checkpoint)]) == 2


def test_a_2d_network_with_more_joints_keeps_the_first(narrow):
    tensors = without(narrow, "deconv_layers2", "final_layer2", "confidences")
    for key in ("final_layer.weight", "final_layer.bias"):
        tensors[key] = np.concatenate([tensors[key], tensors[key][:16] + 1])
    imported = import_tensors(tensors)
    assert (imported.model.config.fields, imported.model.config.confidence) == ("none", "peak")
    assert imported.unused == ["final_layer (heatmaps 18 to 33)"]
    bias = get_weights(imported.model)["to_heatmaps.bias"]
    np.testing.assert_array_equal(bias, narrow["final_layer.bias"])


def test_sixteen_joints_are_total_captures(narrow):
    sizes = {17: 16, 48: 45, 33: 31}
    tensors = {k: v[: sizes.get(len(v))] if v.ndim else v for k, v in narrow.items()}
    model = import_tensors(tensors).model
    assert (model.skeleton.name, model.input_hw) == ("totalcapture16", (320, 320))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: without(t, "layer3.2.bn2.running_var"), "lacks layer3.2.bn2.running_var"),
        (lambda t: without(t, "layer3.2."), "lacks layer3.2."),
        (lambda t: without(t, "final_layer2"), "lacks final_layer2"),
        (lambda t: t | {"conv1.weight": t["conv1.weight"][0]}, "conv1.weight has shape"),
        (lambda t: t | {"bn1.bias": t["bn1.bias"] * np.nan}, "bn1.bias holds NaN"),
        (lambda t: SAMPLE, "no ResNet"),
    ],
)
def test_a_broken_network_is_refused(narrow, change, message):
    with pytest.raises(InputError, match=message):
        import_tensors(change(narrow))
