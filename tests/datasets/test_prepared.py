import functools
import pickle
import runpy
import shutil
import socket
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from lof_jax.cli import main
from lof_jax.datasets import builders
from lof_jax.datasets.augment import Augmentation
from lof_jax.datasets.crops import crop_undistorted
from lof_jax.datasets.loading import training_batches
from lof_jax.datasets.prepared import open_prepared, prepare
from lof_jax.errors import InputError
from lof_jax.models.config import NetworkConfig
from lof_jax.training.config import Experiment
from lof_jax.training.step import Trainer
from tests.datasets import miniatures

# The dataset, its miniature, and the columns of the frames that it is tested on.
LAYOUTS = {
    "human36m": ("human36m", miniatures.human36m, ["Greeting"] * 4),
    "undistorted": (
        "human36m",
        functools.partial(miniatures.human36m, undistorted=True),
        ["Greeting"] * 4,
    ),
    "totalcapture": ("totalcapture", miniatures.total_capture, ["unseen acting3"]),
    "toolbox": ("totalcapture", miniatures.total_capture_toolbox, ["unseen freestyle3"]),
    "mhad": ("mhad-m", miniatures.mhad, ["A02"] * 2),
    "ungrouped": ("mhad-m", functools.partial(miniatures.mhad, grouped=False), ["A02"] * 2),
    "panoptic": ("panoptic", miniatures.panoptic, ["160906_ian5"] * 2),
}


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """Makes and prepares a layout, once. Gives the folder that holds `source` and `data`."""

    @functools.cache
    def make(layout):
        (name, write, _), folder = LAYOUTS[layout], tmp_path_factory.mktemp(layout)
        write(folder / "source")
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(builders, "_SHARD_RECORDS", 2)
            for function in ("getaddrinfo", "create_connection"):
                patch.setattr(socket, function, lambda *_, **__: pytest.fail("It went online."))
            prepare(name, folder / "source", folder / "data")
        return folder

    return make


def assert_dots_are_on_their_joints(frame):
    for image, K, R, t in zip(frame.images, frame.K, frame.R, frame.t, strict=True):
        for joint, channel in miniatures.DOTS.items():
            pixel = K @ (R @ frame.joints[joint] + t)
            bright = image[..., channel].clip(100) - 100.0
            dot = [np.average(axis, weights=bright) for axis in np.indices(bright.shape)[::-1]]
            np.testing.assert_allclose(dot, pixel[:2] / pixel[2], atol=0.7)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_pictures_cameras_and_labels_agree(prepared, layout):
    name, _, actions = LAYOUTS[layout]
    train, test = (open_prepared(name, s, prepared(layout) / "data") for s in ("train", "test"))
    assert len(train) == 2
    assert [frame.action for frame in test] == actions
    for frame in [*train, *test]:
        assert frame.joints.shape == (train.skeleton.num_joints, 3)
        np.testing.assert_allclose(frame.joints[0, 1], miniatures.joints(0)[0, 1], atol=1e-5)
        assert_dots_are_on_their_joints(frame)


@functools.cache
def tiny_training(skeleton, end_to_end):
    widths = {"widths": (4, 4, 4, 4), "depths": (1, 1, 1, 1), "decoder_widths": (4, 4, 4)}
    network = NetworkConfig.small(input_hw=(32, 32), **widths)
    trainer = Trainer(Experiment(network=network), skeleton)
    random = np.random.default_rng(0)
    # Drawn with NumPy, since compiling the initialisers takes longer than the step.
    state = jax.tree.map(
        lambda leaf: random.uniform(0, 0.1, leaf.shape).astype(leaf.dtype),
        jax.eval_shape(trainer.initial_state),
    )
    step = jax.jit(
        lambda state, batch: trainer.step(state, batch, 1e-3, end_to_end)[1],
        compiler_options={"xla_backend_optimization_level": 0},
    )
    return functools.partial(step, state)


@pytest.mark.parametrize(
    ("layout", "name"),
    [
        ("human36m", "human36m:54138969,55011271"),
        ("mhad", "mhad-m"),
        ("totalcapture", "totalcapture:G1"),
        ("panoptic", "panoptic"),
    ],
)
@pytest.mark.slow
def test_a_batch_from_grain_takes_a_training_step(prepared, layout, name):
    source = open_prepared(name, "train", prepared(layout) / "data")
    batch = next(training_batches(source, (32, 32), Augmentation(degrees=10), 2, seed=0))
    # Panoptic's missing labels have further to go end to end.
    metrics = tiny_training(source.skeleton, end_to_end=layout == "panoptic")(batch)
    assert metrics["skipped"] == 0
    assert metrics["gradient_norm"] > 0


def test_human36m_marks_displaced_labels_and_drops_absent_views(prepared):
    data = prepared("human36m") / "data"
    assert [f.absolute for f in open_prepared("human36m", "test", data)] == [
        True,
        True,
        False,
        False,
    ]
    pair = open_prepared("human36m:60457274,55011271", "test", data)
    assert pair[4].action == "Directions"
    np.testing.assert_allclose(pair[4].R, miniatures.poses(4)[0][[3, 1]], atol=1e-6)


def test_total_capture_is_tested_on_every_64th_frame_of_a_group(prepared):
    source = open_prepared("totalcapture:G1", "test", prepared("totalcapture") / "data")
    assert [frame.action for frame in source] == ["seen walking2"] * 2 + ["unseen acting3"]
    np.testing.assert_allclose(source[1].joints, miniatures.joints(64, 16), atol=1e-5)
    np.testing.assert_allclose(source[1].R, miniatures.poses(8)[0][4:6], atol=1e-6)
    assert_dots_are_on_their_joints(pickle.loads(pickle.dumps(source))[1])


def test_panoptic_joints_without_confidence_are_missing(prepared):
    joints = open_prepared("panoptic", "train", prepared("panoptic") / "data")[0].joints
    assert np.isnan(joints[:, 0]).tolist() == [False] * 18 + [True]


def test_a_large_box_is_shrunk_with_its_intrinsics():
    image = np.zeros((900, 1200, 3), np.uint8)
    image[400:420, 700:720] = 255
    crop, K = crop_undistorted(image, np.eye(3), None, np.array([300.0, -100, 1300, 800]))
    dot = [np.average(axis, weights=crop[..., 0]) for axis in np.indices((480, 480))[::-1]]
    np.testing.assert_allclose(dot, (K @ [709.5, 409.5, 1])[:2], atol=0.05)


@pytest.mark.parametrize(
    ("script", "layout", "first"),
    [
        ("human36m", "human36m", []),
        ("total_capture", "toolbox", []),
        ("mhad", "mhad", ["m"]),
        ("panoptic", "panoptic", []),
    ],
)
def test_scripts_prepare(prepared, script, layout, first, tmp_path, monkeypatch, capsys):
    options = ["--source", str(prepared(layout) / "source"), "--data-dir", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", [script, *first, *options])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(Path(__file__).parents[2] / "data_prep" / f"{script}.py", None, "__main__")
    assert "train: " in capsys.readouterr().out
    assert len(open_prepared(LAYOUTS[layout][0], "train", tmp_path)) == 2


@pytest.mark.parametrize(
    ("layout", "pattern", "content", "message"),
    [
        ("human36m", "img_000005.jpg", None, "does not exist"),
        ("human36m", "img_000005.jpg", b"text", "not a picture"),
        ("human36m", "*.npy", pickle.dumps({"table": 1}), "not Human3.6M's"),
        ("mhad", "*.npy", None, "has no mhad-stereo-m"),
        ("totalcapture", "*.cal", b"8 1 0 1079", "not Total Capture's calibration"),
        ("totalcapture", "*pos.txt", b"Hips\n1 2 3\n\n1 2 3", "a line of joint names"),
        ("panoptic", "body3DScene_*.json", b'{"bodies": [', "not a Panoptic pose file"),
        ("panoptic", "*.tar", b"text", "is damaged"),
    ],
)
def test_a_faulty_file_is_named_and_leaves_nothing(
    prepared, layout, pattern, content, message, tmp_path
):
    source = shutil.copytree(prepared(layout) / "source", tmp_path / "source")
    path = next(source.rglob(pattern))
    path.unlink() if content is None else path.write_bytes(content)
    with pytest.raises(InputError, match=message) as raised:
        prepare(LAYOUTS[layout][0], source, tmp_path / "data")
    assert path.name in str(raised.value)
    assert not list((tmp_path / "data").rglob("*record*"))
    with pytest.raises(InputError, match="is not prepared"):
        open_prepared(LAYOUTS[layout][0], "test", tmp_path / "data")


def test_wrong_requests_say_what_to_do(prepared, tmp_path, capsys):
    assert main(["prepare", "human36m", "--data-dir", str(tmp_path)]) == 2
    assert "--source" in capsys.readouterr().err
    data = prepared("totalcapture") / "data"
    for name, split, message in [
        ("coco", "test", "Choose from human36m"),
        ("totalcapture:G5", "test", "one of G4, G1"),
        ("totalcapture:G3", "test", "all of cameras 1, 4"),
        ("totalcapture", "validation", "only test, train"),
    ]:
        with pytest.raises(InputError, match=message):
            open_prepared(name, split, data)


def test_a_newer_format_is_refused(prepared, tmp_path):
    shutil.copytree(prepared("mhad") / "data/lof_mhad/m/1.0.0", tmp_path / "lof_mhad/m/2.0.0")
    with pytest.raises(InputError, match=r"format version 2\.0\.0"):
        open_prepared("mhad-m", "test", tmp_path)
