import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

import lof_jax
from lof_jax.cli import main
from lof_jax.io.motion_files import read_motion_file
from tests import scenes

TRUTH = scenes.dance(12)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def page_data(name):
    return json.loads(re.search(r'application/json">(.*)</script>', Path(name).read_text())[1])


def test_every_format_is_written_and_view_shows_what_reconstruct_did(capsys):
    cameras = scenes.rig()
    scenes.save_calibration(Path("rig.toml"), cameras, scale=1000)
    seen = scenes.hide(scenes.hide(scenes.observe(cameras, TRUTH), np.s_[:, :, 0]), np.s_[3, :, 9])
    lof_jax.write_observations("take.npz", seen)
    outputs = " ".join(f"-o m.{s}" for s in ("npz", "csv", "TRC", "c3d", "bvh", "glb", "html"))
    command = f"reconstruct take.npz --calibration rig.toml --method linear --up=-x {outputs}"
    assert main(command.split()) == 0
    said = capsys.readouterr().err
    assert "m.bvh leaves out what was never placed: right_ankle" in said
    assert "m.glb cannot hold gaps" in said
    assert Path("m.bvh").read_text().startswith("HIERARCHY")
    assert Path("m.glb").read_bytes().startswith(b"glTF")

    row = next(csv.DictReader(Path("m.csv").read_text().splitlines()))
    assert float(row["head_z"]) == pytest.approx(1000 * TRUTH[0, 9, 2], abs=0.1)
    for name, up_axis in (("m.TRC", 1), ("m.c3d", 2)):
        pose = read_motion_file(name).motion.positions[0, 1:]
        turn = np.linalg.lstsq(TRUTH[0, 1:], pose)[0].T
        np.testing.assert_allclose(turn @ [-1, 0, 0], np.eye(3)[up_axis], atol=1e-3)
        assert np.linalg.det(turn) == pytest.approx(1, abs=1e-3)

    assert main(["view", "m.npz"]) == 0
    direct, later = page_data("m.html"), page_data("m.npz.html")
    for key in ("cameras", "findings", "up", "joints"):
        assert later[key] == direct[key]
    assert (later["up"], later["findings"]) == ("-x", [])
    assert later["series"]["errors"]
    centres = [camera["centre"] for camera in later["cameras"]] @ np.array(later["rotation"])
    np.testing.assert_allclose(centres, cameras.centres, atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.trc", "absent.trc does not exist"),
        ("m.html", "not a motion file"),
        ("text.c3d", "not a C3D file"),
        ("m.npz -o m.npz", "End it in .html"),
        ("m.npz --up w", "no axis"),
    ],
)
def test_view_refuses_bad_input(capsys, arguments, cause):
    lof_jax.write_motion("m.npz", lof_jax.Motion(TRUTH, scenes.H36M, 30))
    for name in ("m.html", "text.c3d"):
        Path(name).write_text("precious")
    assert main(f"view -o m.html {arguments}".split()) == 2
    assert cause in capsys.readouterr().err
    assert Path("m.html").read_text() == "precious"
