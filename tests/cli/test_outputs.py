import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

import lof_jax
from lof_jax.cli import main, view
from lof_jax.io.motion.annotated import AnnotatedMotion, write_annotated_npz
from lof_jax.io.motion.trc import write_trc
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
    for key in ("cameras", "up"):
        assert later[key] == direct[key]
    (person,) = later["people"]
    for key in ("findings", "joints"):
        assert person[key] == direct["people"][0][key]
    assert (later["up"], person["findings"]) == ("-x", [])
    assert person["series"]["errors"]
    centres = [camera["centre"] for camera in later["cameras"]] @ np.array(later["rotation"])
    np.testing.assert_allclose(centres, cameras.centres, atol=1e-4)


def test_a_scene_spares_what_its_options_named_and_writes_all_that_it_can():
    cameras = scenes.rig()
    Path("rig").mkdir()
    lof_jax.write_calibration("rig/cameras.toml", cameras)
    seen = scenes.observe(cameras, TRUTH)
    scene = lof_jax.reconstruct_scene(seen, "rig", method="linear", up="z", person="all")
    with pytest.raises(lof_jax.InputError, match="also an input"):
        scene.write("m.npz", save_calibration="nope/../rig/cameras.toml")
    assert [path.name for path in Path().iterdir()] == ["rig"]

    Path("gone").write_text("no folder")
    with pytest.raises(lof_jax.InputError) as raised:
        scene.write("gone/m.trc", "m.npz", "m.html", save_calibration="gone/c.toml")
    assert re.findall(r"gone.(\S+) could not", str(raised.value)) == ["c.toml", "m_person0.trc"]
    np.testing.assert_allclose(lof_jax.read_motion("m_person0.npz").positions, TRUTH, atol=1e-3)
    assert len(page_data("m.html")["people"]) == 1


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


def save_person(name, frames=12, fps=30, up=(0, 0, 1.0), cameras=None):
    motion = lof_jax.Motion(TRUTH[:frames], scenes.H36M, fps)
    write_annotated_npz(name, AnnotatedMotion(motion, np.array(up), cameras))


@pytest.mark.parametrize(
    ("names", "numbers"),
    [
        (("a_person5.npz", "a_person2.npz"), [5, 2]),
        (("a_person1.npz", "b_person1.npz"), [0, 1]),
        (("a_person1.npz", "partner.npz"), [0, 1]),
    ],
)
def test_view_numbers_people_by_their_files_names_or_else_in_order(capsys, names, numbers):
    for name in names:
        save_person(name)
    assert main(["view", *names, "-o", "all.html"]) == 0
    assert [person["number"] for person in page_data("all.html")["people"]] == numbers
    assert f"Person {numbers[1]} is {names[1]}" in capsys.readouterr().out
    view.main(Path(names[0]), Path("one.html"), "y")
    assert (len(page_data("one.html")["people"]), page_data("one.html")["up"]) == (1, "+y")


@pytest.mark.parametrize(
    ("other", "arguments", "cause"),
    [
        ({"fps": 29.97}, "b.npz -o m.html", "frame rate (30 and 29.97 Hz)"),
        ({"frames": 11}, "b.npz -o m.html", "length (12 and 11 frames)"),
        ({"up": (0, 1.0, 0)}, "b.npz -o m.html", "which way is up"),
        ({"cameras": scenes.rig((0, 90))}, "b.npz -o m.html", "their cameras"),
        ({}, "b.trc -o m.html", "differ in format"),
        ({}, "b.npz ./a.npz -o m.html", "given twice"),
        ({}, "b.npz", "Give -o"),
    ],
)
def test_view_refuses_files_that_are_not_of_one_take(capsys, other, arguments, cause):
    save_person("a.npz", cameras=scenes.rig())
    save_person("b.npz", **other)
    write_trc("b.trc", lof_jax.read_motion("b.npz"), np.eye(3)[2])
    assert main(f"view a.npz {arguments}".split()) == 2
    assert cause in capsys.readouterr().err
    assert not list(Path().glob("*.html"))
