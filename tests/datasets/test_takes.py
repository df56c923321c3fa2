"""`prepare takes`, on videos in which a dot marks the left wrist, so that labels can be checked."""

import dataclasses
import json
import shutil

import cv2
import numpy as np
import pytest

import lof_jax
from lof_jax.cli import main
from lof_jax.datasets.augment import to_input
from lof_jax.datasets.synthetic.poses import SKELETON, random_motion
from lof_jax.datasets.synthetic.rigs import ring_rig
from lof_jax.io.media.video import write_video
from lof_jax.io.motion.c3d import write_c3d

FRAMES, FPS, UP = 12, 10.0, np.array([0, 0, 1.0])
WRIST = SKELETON.joint_names.index("left_wrist")
FINE = random_motion(np.random.default_rng(3), 200, 100.0)
POSES = FINE[::10]


def rig(names, metres=1):
    R, t = ring_rig(np.arange(len(names)) * 70)
    K, lens = [[300, 0, 190], [0, 300, 160], [0, 0, 1]], [-0.3, 0.1, 0, 0]
    return lof_jax.Cameras.from_arrays(K, R, t / metres, lens, image_size=(320, 320), names=names)


def film(folder, names=("cam1", "cam2"), lags=(0, 0, 0)):
    (folder / "videos").mkdir(parents=True)
    lof_jax.write_calibration(folder / "calibration.toml", cameras := rig(names))
    pixels = np.asarray(cameras.project(POSES))[:, :, WRIST]
    for view, name in enumerate(names):
        centres = np.rint(16 * np.roll(pixels[:, view], lags[view], axis=0)[:FRAMES]).astype(int)
        blank = np.zeros((320, 320, 3), np.uint8)
        dots = (
            cv2.circle(blank.copy(), c, 48, (255,) * 3, -1, cv2.LINE_AA, 4)
            for c in centres.tolist()
        )
        write_video(folder / "videos" / f"{name}.mp4", dots, FPS)
    return folder


def motion(positions=POSES[:FRAMES], fps=FPS, **arrays):
    return lof_jax.Motion(positions, SKELETON, fps, **arrays)


def prepare(source, *options):
    return main(
        ["prepare", "takes", "--source", str(source), "--data-dir", f"{source}-data", *options]
    )


def opened(source, split="train", name="takes", **settings):
    dataset = lof_jax.open_dataset(name, split, data_dir=f"{source}-data", **settings)
    return [dataset[index] for index in range(len(dataset))]


def assert_labels_lie_on_the_dots(examples):
    assert examples
    for example in examples:
        batch = to_input(example, SKELETON, (96, 96))
        pixels = np.asarray(batch.cameras.project(batch.joints))
        for image, wrist in zip(batch.images, pixels[:, WRIST], strict=True):
            dot = cv2.moments(np.float32(image[..., 0] > 100))
            np.testing.assert_allclose(
                np.divide([dot["m10"], dot["m01"]], dot["m00"]), wrist, atol=0.8
            )
        np.testing.assert_allclose(np.ptp(pixels, axis=1).max(axis=-1), 96 / 1.25, rtol=0.06)


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    root = tmp_path_factory.mktemp("takes") / "session"
    views, sigma = np.full((FRAMES, 17), 2), np.full((FRAMES, 17), 0.03)
    views[:, 0], sigma[:, WRIST] = 0, 0.06
    lof_jax.write_motion(film(root / "take1") / "motion.npz", motion(views=views, sigma=sigma))
    lof_jax.write_trc(film(root / "take2", ("a", "b", "c")) / "motion.trc", motion(FINE, 100.0), UP)
    write_c3d(film(root / "take10") / "motion.c3d", motion(FINE[::4], 25.0), UP)
    assert prepare(root) == 0
    return root


def test_labels_of_any_format_rate_and_axes_lie_on_the_pictures(session):
    train, test = opened(session), opened(session, "test")
    assert [e.action for e in train] == ["take1"] * FRAMES + ["take2"] * 3 * FRAMES
    assert [e.action for e in test] == ["take10"] * FRAMES
    assert_labels_lie_on_the_dots(train[FRAMES:] + test)
    assert len(opened(session, name="takes:c,a")) == FRAMES
    assert next(session.parent.rglob("labels.jpg")).stat().st_size > 1000


def test_a_filled_in_joint_has_no_label_and_a_doubtful_one_counts_less(session):
    batch = to_input(opened(session)[0], SKELETON, (32, 32))
    assert np.isnan(batch.joints[0]).all()
    np.testing.assert_allclose(batch.label_weights[[1, WRIST]], [0.5, 0.2], rtol=1e-5)


def test_another_skeleton_takes_the_joints_that_there_are(session, caplog):
    example, coco = opened(session, skeleton="coco17")[-1], lof_jax.get_skeleton("coco17")
    assert "no label for nose" in caplog.text
    assert np.isnan(example.joints[coco.joint_names.index("nose")]).all()
    wrist = example.joints[coco.joint_names.index("left_wrist")]
    np.testing.assert_allclose(wrist, POSES[FRAMES - 1, WRIST], atol=1e-5)


def test_the_command_evaluates_on_them(session, capsys):
    command = f"evaluate joints-small takes --data-dir {session}-data --json --limit 2"
    assert main(command.split()) == 0
    assert list(json.loads(capsys.readouterr().out)["mpjpe_mm_by_action"]["linear"]) == ["take10"]


def test_other_takes_do_not_pass_for_those_that_are_prepared(session, capsys):
    assert prepare(session) == 0
    assert prepare(session, "--split", "time") == 2
    assert "other takes, or with other options" in capsys.readouterr().err


def test_one_take_is_cut_by_time_and_its_calibration_may_be_in_millimetres(tmp_path):
    lof_jax.write_motion(film(tmp_path / "s" / "only") / "motion.npz", motion())
    (tmp_path / "s/only/calibration.toml").unlink()
    lof_jax.write_calibration(
        path := tmp_path / "s" / "calibration.toml", rig(("cam1", "cam2"), 1e-3)
    )
    path.write_text(path.read_text().partition("[metadata]")[0])
    assert prepare(tmp_path / "s") == 0
    train, test = opened(tmp_path / "s"), opened(tmp_path / "s", "test")
    np.testing.assert_allclose([e.joints for e in train + test], POSES[:FRAMES], atol=1e-5)
    assert (len(train), len(test)) == (8, 4)
    assert_labels_lie_on_the_dots(test)


def test_the_lags_that_reconstruct_took_out_are_taken_out_here(tmp_path):
    folder = film(tmp_path / "s" / "late", lags=(0, 3))
    poses = random_motion(np.random.default_rng(3), 2000, 100.0)[::10]
    poses[: len(POSES)] = POSES
    pixels = np.array(rig(("cam1", "cam2")).project(poses))
    pixels[:, 1] = np.roll(pixels[:, 1], 3, axis=0)
    seen = lof_jax.Observations(pixels, np.ones(pixels.shape[:3]), SKELETON, ("cam1", "cam2"), FPS)
    scene = lof_jax.reconstruct_scene(seen, folder / "calibration.toml", method="linear")
    scene.write(folder / "motion.npz")
    assert prepare(tmp_path / "s") == 0
    examples = opened(tmp_path / "s") + opened(tmp_path / "s", "test")
    assert len(examples) == FRAMES - 3
    assert_labels_lie_on_the_dots(examples)

    moved = dataclasses.replace(scene.cameras, t=scene.cameras.t + 0.2)
    lof_jax.write_calibration(folder / "calibration.toml", moved)
    shutil.rmtree(f"{tmp_path / 's'}-data")
    assert prepare(tmp_path / "s") == 2


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda take: (take / "motion.npz").unlink(), (), "none of motion.npz"),
        (lambda take: (take / "calibration.toml").unlink(), (), "holds no calibration"),
        (lambda take: shutil.rmtree(take / "videos"), (), "videos"),
        (lambda take: shutil.rmtree(take), (), "holds no take"),
        (
            lambda take: lof_jax.write_motion(take / "motion.npz", motion(POSES + 20)),
            (),
            "at no instant do two cameras see",
        ),
        (lambda take: None, ("--split", "take"), "no take to train on"),
        (lambda take: None, ("--test", "walk"), "Choose from take1"),
        (lambda take: None, ("--every", "0"), "Give 1 for every frame"),
    ],
)
def test_a_fault_is_named_and_leaves_nothing(session, tmp_path, capsys, spoil, options, message):
    spoil(shutil.copytree(session / "take1", tmp_path / "s" / "take1"))
    assert prepare(tmp_path / "s", *options) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.rglob("*record*"))
