"""Programs and files of every released version, which `released/` in the shared folder records."""

import importlib
import inspect
import json
import re
import runpy
import shutil
import tomllib
import warnings

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import lof_jax
from lof_jax.cli import main
from lof_jax.datasets.prepared import open_prepared
from lof_jax.io.motion_files import read_motion_file
from lof_jax.models.store import get_weights

COMMITS = ["1618222"]


@pytest.fixture(params=COMMITS)
def release(request, shared, tmp_path, monkeypatch):
    """A copy, since training and TFDS write beside what they read."""
    folder = shutil.copytree(shared / "released" / request.param, tmp_path / "release")
    monkeypatch.chdir(folder)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        yield folder


@pytest.fixture
def surface(release):
    return json.loads((release / "surface.json").read_text(encoding="utf-8"))


def test_every_recorded_release_is_tested(shared):
    assert sorted(p.name for p in (shared / "released").iterdir() if p.is_dir()) == sorted(COMMITS)


def test_every_module_imports(surface):
    modules = [importlib.import_module(name) for name in surface["modules"]]
    assert all(module.__doc__ for module in modules)


def breaks(function, released):
    """The ways in which a call that fitted the released parameters could now fail."""
    now = inspect.signature(function).parameters
    positional = [name for name, kind, _ in released if kind == "POSITIONAL_OR_KEYWORD"]
    if list(now)[: len(positional)] != positional:
        yield f"no longer starts with {positional}"
    for name, kind, optional in released:
        if name not in now or now[name].kind.name not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"does not take {name} as {kind}"
        elif optional and now[name].default is inspect.Parameter.empty:
            yield f"requires {name}"
    for name in now.keys() - {name for name, _, _ in released}:
        if now[name].default is inspect.Parameter.empty and "VAR_" not in now[name].kind.name:
            yield f"requires the new {name}"


def test_every_name_takes_the_parameters_that_it_took(surface):
    broken = []
    for path, released in surface["names"].items():
        module, _, attributes = path.partition(":")
        found = importlib.import_module(module)
        for attribute in attributes.split("."):
            found = getattr(found, attribute)
        if released is not None:
            broken += [f"{path} {fault}" for fault in breaks(found, released)]
    assert broken == []


def test_the_comparison_of_parameters_sees_each_kind_of_break():
    released = [["a", "POSITIONAL_OR_KEYWORD", False], ["b", "KEYWORD_ONLY", True]]
    assert not list(breaks(lambda a, *, b=1, c=2: None, released))
    for changed in (lambda x, *, b=1: 0, lambda a: 0, lambda a, *, b: 0, lambda a, c, *, b=1: 0):
        assert list(breaks(changed, released))


def test_every_flag_is_offered(surface, capsys):
    for command, flags in surface["flags"].items():
        with pytest.raises(SystemExit):
            main([command, "--help"])
        usage = capsys.readouterr().out
        offered = re.findall(r"^\W{0,2}(?:-\w[^,\n]*, )?(--[a-z][a-z-]*)", usage, re.MULTILINE)
        assert set(flags) <= set(offered), command


def test_the_program_runs(release):
    assert runpy.run_path("program.py")["pose"].shape == (17, 3)


def test_keypoints_read_to_the_stored_values(release):
    stored, seen = np.load("keypoints.npz"), lof_jax.read_observations("keypoints.npz")
    np.testing.assert_array_equal(seen.keypoints, stored["keypoints"])
    np.testing.assert_array_equal(seen.confidences, stored["confidences"])
    np.testing.assert_allclose(seen.limbs.directions, stored["limb_directions"], atol=1e-6)
    np.testing.assert_array_equal(seen.limbs.confidences, stored["limb_confidences"])
    assert (seen.camera_names, seen.fps) == (("cam1", "cam2"), 30)
    assert seen.skeleton == lof_jax.get_skeleton("h36m17")


def test_a_motion_reads_to_the_stored_values(release):
    stored, read = np.load("motion.npz"), read_motion_file(release / "motion.npz")
    for key in ("positions", "views", "sigma", "fps"):
        np.testing.assert_array_equal(getattr(read.motion, key), stored[key])
    np.testing.assert_array_equal(read.reprojection_errors, stored["reprojection_errors"])
    np.testing.assert_allclose(read.up, stored["up"])
    np.testing.assert_allclose(read.cameras.t, stored["camera_translations"])
    assert read.findings == ()


@pytest.mark.parametrize("name", ["motion.trc", "motion.c3d"])
def test_marker_files_hold_the_same_motion(release, name):
    stored, read = np.load("motion.npz"), read_motion_file(release / name)
    assert read.motion.joint_names == tuple(stored["joint_names"])
    assert read.motion.fps == 30
    # Each has its own axes, so compare what no rotation changes: heights, and all distances.
    found, true = read.motion.positions, stored["positions"]
    np.testing.assert_allclose(found @ read.up, true @ stored["up"], atol=1e-5)
    np.testing.assert_allclose(found @ found.mT, true @ true.mT, atol=1e-4)


def test_the_calibration_reads_to_the_stored_values(release):
    stored = tomllib.loads((release / "calibration.toml").read_text(encoding="utf-8"))
    cameras = lof_jax.read_calibration("calibration.toml")
    for view, table in enumerate((stored["cam_0"], stored["cam_1"])):
        assert cameras.labels[view] == table["name"]
        np.testing.assert_array_equal(cameras.image_size[view], table["size"])
        np.testing.assert_allclose(cameras.K[view], table["matrix"])
        np.testing.assert_allclose(cameras.distortion[view, :5], table["distortions"], atol=1e-7)
        np.testing.assert_allclose(cameras.t[view], table["translation"], atol=1e-6)
        rotation = Rotation.from_rotvec(table["rotation"]).as_matrix()
        np.testing.assert_allclose(cameras.R[view], rotation, atol=1e-6)


def test_the_model_gives_the_stored_heatmaps(release):
    stored, model = np.load("model_outputs.npz"), lof_jax.load_model("model.safetensors")
    heatmaps = model(model.preprocess(stored["images"])).heatmaps
    np.testing.assert_allclose(heatmaps, stored["heatmaps"], rtol=1e-4, atol=1e-6)


def test_the_run_goes_on_to_the_same_model(release, capsys):
    assert main(["train", "experiment.toml", "-o", "run"]) == 0
    assert "Going on from step 2" in capsys.readouterr().err
    ours, stored = (
        get_weights(lof_jax.load_model(folder / "model.safetensors"))
        for folder in (release / "run", release)
    )
    assert ours.keys() == stored.keys()
    for name, weights in stored.items():
        np.testing.assert_allclose(ours[name], weights, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("split", ["train", "test"])
def test_the_prepared_dataset_opens(release, split):
    source = open_prepared("panoptic:00_03,00_12", split, release / "prepared")
    examples = [source[index] for index in range(len(source))]
    assert len(examples) == 2
    for example in examples:
        labelled = example.joints[np.isfinite(example.joints[:, 0])]
        pixels = lof_jax.Cameras.from_arrays(example.K, example.R, example.t).project(labelled)
        assert pixels.shape == (2, source.skeleton.num_joints - 1, 2)
        assert 0 < pixels.min() < pixels.max() < len(example.images[0])
