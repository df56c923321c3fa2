"""Files of lenses alone, and OpenCap's cameras."""

import dataclasses
import pickle

import numpy as np
import pytest

import lof_jax
from lof_jax import InputError, read_calibration, read_intrinsics
from lof_jax.io.motion_files import read_motion_file
from tests import scenes
from tests.io import saved
from tests.io.test_pickles import Creates

K = np.array([[900.0, 0, 360], [0, 905, 640], [0, 0, 1]])
TERMS = np.array([[0.1, -0.2, 0.001, 0.002, 0.3]])
LENS = {"intrinsicMat": K, "distortion": TERMS, "imageSize": np.array([[1280.0], [720]])}


def assert_lenses_only(path):
    with pytest.raises(InputError, match=r"holds the lenses only.*--intrinsics"):
        read_calibration(path)


def test_our_lens_file_is_no_calibration(tmp_path):
    lof_jax.write_intrinsics(path := tmp_path / "lenses.toml", scenes.rig())
    assert "format_version = 1" in path.read_text()
    for given in (path, tmp_path):
        np.testing.assert_array_equal(read_intrinsics(given).K, scenes.rig().K)
        assert_lenses_only(given)
    lof_jax.write_calibration(tmp_path / "rig.toml", scenes.rig())
    np.testing.assert_array_equal(read_calibration(tmp_path).t, scenes.rig().t)


def test_cameras_of_unknown_size_are_written_without_one(tmp_path, caplog):
    rig = dataclasses.replace(scenes.rig(), image_size=None)
    lof_jax.write_calibration(tmp_path / "rig.toml", rig)
    assert "image sizes are not known" in caplog.text
    assert read_calibration(tmp_path / "rig.toml").image_size is None


def test_opencvs_stereo_lenses(shared):
    lenses = read_intrinsics(path := shared / "cases/files/lenses-only/intrinsics.yml")
    assert (lenses.names, lenses.image_size.tolist()) == (("cam1", "cam2"), [[640, 480]] * 2)
    np.testing.assert_allclose(lenses.K[:, 0, 2], [306.4566, 316.29705])
    np.testing.assert_allclose(lenses.distortion[:, 7], [-0.034816, 0.580046], atol=1e-6)
    assert_lenses_only(path)


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
@pytest.mark.parametrize("keys", ["camera_matrix distortion_coefficients", "K D", "M1 D1"])
def test_a_single_lens_of_opencvs_is_one_camera(tmp_path, suffix, keys):
    entries = dict(zip(keys.split(), (K, TERMS), strict=True))
    lenses = read_intrinsics(path := saved.file_storage(tmp_path / f"left.{suffix}", **entries))
    assert (lenses.names, lenses.image_size, lenses.fisheye) == (("left",), None, None)
    np.testing.assert_allclose(lenses.K, [K])
    np.testing.assert_allclose(lenses.distortion, TERMS, rtol=1e-6)
    assert_lenses_only(path)


@pytest.mark.parametrize("suffix", ["yml", "xml"])
def test_four_terms_are_a_fisheyes_if_the_file_says_so(tmp_path, suffix, caplog):
    entries = {"K": K, "D": TERMS[:, :4], "image_width": 720, "image_height": 1280}
    path = saved.file_storage(tmp_path / f"a.{suffix}", **entries, fisheye_model=1)
    assert read_intrinsics(path).fisheye.tolist() == [1]
    assert read_intrinsics(path).image_size.tolist() == [[720, 1280]]
    assert not caplog.text
    assert read_intrinsics(saved.file_storage(path, **entries)).fisheye is None
    assert "fisheye_model: 1" in caplog.text


def test_a_comment_may_precede_opencvs_directive(tmp_path):
    entries = f"K: {K.ravel().tolist()}\nD: {TERMS[0].tolist()}\n"
    (path := tmp_path / "a.yml").write_text(f"# café\n%YAML:1.0\n{entries}", encoding="utf-8")
    np.testing.assert_allclose(read_intrinsics(path).K, [K])


def test_easymocaps_lenses_with_their_poses_or_alone(tmp_path):
    path = saved.easymocap(tmp_path, scenes.rig(), ["02", "01"])
    assert read_intrinsics(tmp_path / "extri.yml").names == ("02", "01")
    (tmp_path / "extri.yml").unlink()
    for given in (path, tmp_path):
        np.testing.assert_allclose(read_intrinsics(given).K, scenes.rig().K)
        assert_lenses_only(given)


def save_pickle(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(pickle.dumps(content))
    return path


def test_an_opencap_session_is_read_at_any_level(tmp_path):
    rig, videos = scenes.rig(), tmp_path / "Videos"
    (tmp_path / "sessionMetadata.yaml").write_text("height_m: 1.8\nmass_kg: 70\n")
    for view, (R, t) in enumerate(zip(np.array(rig.R), np.array(rig.t), strict=True)):
        pose = {"rotation": R, "translation": 1000 * t[:, None]}
        file = save_pickle(videos / f"Cam{view}/cameraIntrinsicsExtrinsics.pickle", LENS | pose)
    for given, views in ((tmp_path, [0, 1]), (videos, [0, 1]), (file.parent, [1]), (file, [1])):
        cameras = read_calibration(given)
        assert cameras.names == read_intrinsics(given).names == tuple(f"Cam{v}" for v in views)
        assert cameras.image_size.tolist() == [[720, 1280]] * len(views)
        np.testing.assert_allclose(cameras.centres, rig.select(views).centres, atol=1e-5)


def test_opencaps_lens_alone(tmp_path):
    path = save_pickle(tmp_path / "Deployed" / "cameraIntrinsics.pickle", LENS)
    np.testing.assert_allclose(read_intrinsics(path).K, [K])
    assert_lenses_only(path)


def test_other_pickles_are_refused_and_not_run(tmp_path):
    for content, cause in (
        ([1, 2], "not a camera of OpenCap's"),
        (LENS | {"distortion": "none"}, "`distortion` is 'none'"),
        (LENS | {"distortion": Creates(tmp_path / "proof")}, "would run pathlib"),
    ):
        with pytest.raises(InputError, match=rf"a\.pickle.*{cause}"):
            read_intrinsics(save_pickle(tmp_path / "a.pickle", content))
    assert not (tmp_path / "proof").exists()


def test_opencaps_real_cameras_give_the_same_walk_upright(shared, tmp_path):
    take = shared / "data/takes/walk"
    theirs, ours = (
        lof_jax.reconstruct_scene(take / "keypoints.npz", rig, method="linear", sync=False)
        for rig in (shared / "formats/calibration/opencap", take / "calibration.toml")
    )
    turn = np.array([[0, 0, -1], [1, 0, 0], [0, -1, 0]])
    np.testing.assert_allclose(
        theirs.people[0].positions @ turn, ours.people[0].positions, atol=1e-3
    )
    theirs.write(tmp_path / "walk.trc")
    walk = read_motion_file(tmp_path / "walk.trc").motion
    joints = [walk.skeleton.joint_names.index(name) for name in ("left_shoulder", "left_ankle")]
    rise = np.nanmean(walk.positions[:, joints[0]] - walk.positions[:, joints[1]], axis=0)
    assert rise[1] > 0.98 * np.linalg.norm(rise) > 1
