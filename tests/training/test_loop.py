import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lof_jax
from lof_jax.cli import main
from lof_jax.models.store import get_weights
from lof_jax.training.run import Run

TINY = str(Path(__file__).with_name("tiny.toml"))


def weights_in(folder):
    weights = get_weights(lof_jax.load_model(folder / "model.safetensors"))
    return {name: np.asarray(array) for name, array in weights.items()}


def train(folder, *arguments):
    return main(["train", TINY, "-o", str(folder), *arguments])


@pytest.mark.slow
def test_a_killed_run_goes_on_bit_for_bit_through_both_stages(tmp_path, monkeypatch, capsys):
    both = ("end_to_end.steps=3", "method=linear", "network.fields=none")
    assert train(tmp_path / "whole", *both) == 0

    def die_at_step_5(self, step, metrics):
        if step == 5:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Run, "log", die_at_step_5)
        assert train(tmp_path / "killed", *both) == 130
    assert train(tmp_path / "killed", *both, "seed=1") == 2
    assert "other settings for seed" in capsys.readouterr().err
    assert train(tmp_path / "killed", *both) == 0
    assert "Going on from step 4" in capsys.readouterr().err
    np.testing.assert_equal(weights_in(tmp_path / "killed"), weights_in(tmp_path / "whole"))
    (events,) = (tmp_path / "whole" / "tensorboard").iterdir()
    assert b"end_to_end/linear_mpjpe_mm" in events.read_bytes()

    model = str(tmp_path / "whole" / "model.safetensors")
    assert main(["evaluate", model, "synthetic", "--views", "3", "--limit", "3", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["examples"], report["view_subsets"], list(report["mpjpe_mm"])) == (
        3,
        4,
        ["linear"],
    )


@pytest.fixture(scope="module")
def on_one_device(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one")
    assert train(folder) == 0
    return weights_in(folder)


def launch(folder, *arguments, **environment):
    code = "import sys, lof_jax.cli; sys.exit(lof_jax.cli.main())"
    command = [sys.executable, "-c", code, "train", TINY, "-o", str(folder), *arguments]
    # A proxy must not be asked for the way to loopback.
    inherited = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    return subprocess.Popen(command, env=inherited | environment, stderr=subprocess.PIPE, text=True)


@pytest.mark.parametrize("layout", ["devices", "processes"])
@pytest.mark.slow
def test_two_give_the_update_of_one(tmp_path, on_one_device, layout):
    if layout == "devices":
        runs = [launch(tmp_path, JAX_NUM_CPU_DEVICES="2")]
    else:
        with socket.create_server(("127.0.0.1", 0)) as free:
            address = f"127.0.0.1:{free.getsockname()[1]}"
        joining = ("--coordinator", address, "--processes", "2", "--process-id")
        runs = [launch(tmp_path, *joining, rank) for rank in "01"]
    try:
        for run in runs:
            errors = run.communicate(timeout=600)[1]
            assert run.returncode == 0, errors
    finally:
        for run in runs:
            run.kill()
    # Three steps move a weight by about 2e-3.
    for name, array in weights_in(tmp_path).items():
        np.testing.assert_allclose(array, on_one_device[name], atol=2e-5, err_msg=name)


def test_a_folder_that_holds_something_else_is_left_alone(tmp_path, capsys):
    (tmp_path / "notes.txt").write_text("mine")
    assert train(tmp_path) == 2
    assert "not a run" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
