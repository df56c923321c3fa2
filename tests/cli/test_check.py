import dataclasses
import json

import numpy as np
import pytest

import lof_jax
from experiments import planting
from lof_jax.cli import main
from tests import scenes

CAMERAS = scenes.rig()
TRUTH = scenes.dance(60)
CLEAN = planting.RigTake(CAMERAS, scenes.observe(CAMERAS, TRUTH, noise=1))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(take, command, options="", scale=1):
        scenes.save_calibration(tmp_path / "rig.toml", take.cameras, scale)
        lof_jax.write_observations("take.npz", take.observations)
        status = main(f"{command} take.npz --calibration rig.toml {options}".split())
        return status, *capsys.readouterr()

    return run


def test_a_sound_rig_passes_and_its_unit_is_told(run):
    status, out, err = run(CLEAN, "check", "--json", scale=1000)
    assert (status, json.loads(out)) == (0, {"ok": True, "faults": []})
    assert "Taking mm" in err
    assert run(CLEAN, "check")[:2] == (0, "No fault was found in cam1 and cam2, over 60 frames.\n")


def test_a_fault_gives_status_1_and_the_promised_keys(run):
    status, out, _ = run(planting.delayed(CLEAN, 1, 3).take, "check", "--json")
    report = json.loads(out)
    assert (status, report["ok"]) == (1, False)
    assert "--no-sync" in report["faults"][0].pop("message")
    offsets = {"cam1": 0, "cam2": 3}
    assert report["faults"] == [{"kind": "sync", "cameras": ["cam1", "cam2"], "offsets": offsets}]


def test_what_stops_reconstruct_is_a_fault_here_and_not_bad_input(run):
    sizes = np.array([(1920, 1080), (1080, 1920)])
    turned = planting.quarter_turned(CLEAN, 1).take.observations
    take = planting.RigTake(CAMERAS, dataclasses.replace(turned, image_sizes=sizes))
    status, out, _ = run(take, "check")
    assert (status, out.count("\n")) == (1, 1)
    assert out.startswith("image_size: The images of cam2 are 1080×1920")
    status, out, _ = run(CLEAN, "check", scale=10)
    assert (status, out[:6]) == (1, "units:")
    assert "give --units mm" in run(CLEAN, "check", "--units m", scale=1000)[1]
    assert run(CLEAN, "check", "--cameras cam1,cam9")[0] == 2


def test_reconstruct_warns_of_an_offset_only_if_it_may_not_take_it_out(run):
    late, errors = planting.delayed(CLEAN, 1, 3).take, []
    for options, warned in ("--no-sync", True), ("", False), ("--sync", False):
        status, _, err = run(late, "reconstruct", f"--method linear -o m.npz {options}")
        assert (status, "out of step" in err) == (0, warned)
        found = lof_jax.read_motion("m.npz").positions
        errors.append(np.nanmean(scenes.error_mm(found, TRUTH[3:][: len(found)])))
    assert max(errors[1:]) < 10 < 50 < errors[0]
    assert run(late, "reconstruct", "-o m.npz --sync --no-sync")[0] == 2
