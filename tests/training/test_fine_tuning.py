import dataclasses
import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import lof_jax
from lof_jax.cli import main
from lof_jax.models.config import NetworkConfig
from lof_jax.models.store import get_weights, new_network
from lof_jax.training.assembly import assemble
from lof_jax.training.config import Experiment, Stage
from lof_jax.training.fine_tuning import take_weights

TINY = lof_jax.read_experiment(Path(__file__).with_name("tiny.toml"))
H36M = lof_jax.get_skeleton("h36m17")


def saved(path, skeleton=H36M, **changes):
    config = dataclasses.replace(
        TINY.network, channel_order="rgb", inverse_temperature=7, **changes
    )
    lof_jax.save_model(path, new_network(config, skeleton, 5))
    return str(path)


def assembled(tmp_path, **settings):
    return assemble({"maps": {"steps": 1}} | settings, tmp_path / "run", None, None)


def test_the_config_is_inherited_and_a_frozen_encoder_stays_whole(tmp_path):
    start = lof_jax.load_model(saved(tmp_path / "start"))
    (tmp_path / "tune.toml").write_text(
        f"start_from = {json.dumps(str(tmp_path / 'start'))}\nfreeze = ['encoder']\n"
        "batch_size = 2\ndata.views = 2\nmaps.steps = 2\nmaps.learning_rate = 1e-4\n"
    )
    assert main(["train", str(tmp_path / "tune.toml"), "-o", str(tmp_path / "run")]) == 0
    tuned = lof_jax.load_model(tmp_path / "run" / "model.safetensors")
    assert tuned.config == start.config
    before, after = (jax.device_get(get_weights(model)) for model in (start, tuned))
    for name in before:
        if name.startswith("encoder."):
            np.testing.assert_array_equal(after[name], before[name], err_msg=name)
        elif name.endswith("kernel") and "confidence" not in name:
            assert 0 < np.abs(after[name] - before[name]).max() < 1e-3, name


def test_settings_from_python_inherit_too(tmp_path):
    given = Experiment(start_from="lof-small", maps=Stage(steps=1))
    network = lof_jax.load_model("lof-small").config
    assert assemble(given, tmp_path, None, None).experiment.network == network
    changed = assembled(tmp_path, start_from="lof-small", network={"input_hw": (128, 128)})
    assert changed.experiment.network == dataclasses.replace(network, input_hw=(128, 128))


@pytest.mark.parametrize(
    ("skeleton", "network", "message"),
    [
        ("h36m17", {"widths": (4, 8)}, "has shape"),
        ("h36m17", {"depths": (1, 2)}, "only the network has encoder"),
        ("h36m17", {"confidence": "peak"}, "only it has confidence"),
        ("coco17", {}, "knows the joints of coco17"),
    ],
)
def test_weights_that_do_not_fit_are_an_error_unless_asked(tmp_path, skeleton, network, message):
    settings = {
        "start_from": saved(tmp_path / "m", lof_jax.get_skeleton(skeleton)),
        "network": network,
    }
    with pytest.raises(lof_jax.InputError, match=f"{message}.*partial_start"):
        assembled(tmp_path, **settings)
    experiment, _, joints, start = assembled(tmp_path, **settings, partial_start=True)
    take_weights(start, target := new_network(experiment.network, joints, 0))
    same = {
        n for n, a in get_weights(target).items() if np.array_equal(a, get_weights(start).get(n))
    }
    assert "encoder.stem.conv.kernel" in same
    assert ("to_heatmaps.kernel" in same) == (skeleton == "h36m17")


def test_the_papers_starts_need_no_permission(tmp_path):
    joints_only = saved(tmp_path / "joints", fields="none")
    assert assembled(tmp_path, start_from=joints_only).experiment.network.fields == "lof"
    linear = assembled(tmp_path, start_from=joints_only, method="linear")
    assert linear.experiment.network.fields == "none"
    classifier = saved(tmp_path / "encoder", lof_jax.get_skeleton("mpii16"), encoder_only=True)
    network = assembled(tmp_path, start_from=classifier).experiment.network
    assert (network.encoder_only, network.channel_order) == (False, "rgb")


@pytest.mark.parametrize(
    ("freeze", "message"),
    [
        (["backbone"], "It has .*encoder"),
        (["encoder", "decoder", "to_heatmaps", "to_fields", "confidence"], "No weight"),
    ],
)
def test_a_wrong_freeze_is_refused(tmp_path, freeze, message):
    with pytest.raises(lof_jax.InputError, match=message):
        lof_jax.train(dataclasses.replace(TINY, freeze=tuple(freeze)), tmp_path / "run")


def test_a_missing_start_is_named(tmp_path, capsys):
    (tmp_path / "tune.toml").write_text("start_from = 'lost'\nnetwork.input_hw = [96, 96]")
    assert main(["train", str(tmp_path / "tune.toml"), "-o", str(tmp_path / "run")]) == 2
    assert "There is no model lost" in capsys.readouterr().err


def test_a_released_run_goes_on_with_the_network_that_it_began_with(shared, tmp_path):
    shutil.copytree(shared / "released" / "1618222" / "run", tmp_path / "run")
    stored = json.loads((path := tmp_path / "run" / "experiment.json").read_text())
    path.write_text(json.dumps(stored | {"start_from": "lof-small"}))
    network = assembled(tmp_path, start_from="lof-small").experiment.network
    assert isinstance(network, NetworkConfig)
    assert list(network.widths) == stored["network"]["widths"]
