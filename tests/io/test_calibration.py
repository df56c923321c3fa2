import numpy as np
import pytest

from lof_jax import InputError, read_calibration
from lof_jax.io.calibration import read_rig
from tests import scenes
from tests.io import saved


@pytest.mark.parametrize(
    ("file", "names", "focal", "centre"),
    [
        ("anipose_4cam.toml", "1 2 3 4", 1361.8027, (0.2351, 2.4670, -19.1307)),
        ("anipose_fly.toml", "Cam-A Cam-B Cam-C", 20003.023, (33.8012, 13.3338, -40.0494)),
        ("pose2sim.toml", "cam_01 cam_02 cam_03 cam_04", 1681.2449, (1.4602, -1.9092, 1.8965)),
        ("qualisys.qca.txt", "cam01 cam02 cam03 cam04", 1681.2449, (1.4602, -1.9092, 1.8965)),
        (
            "caliscope_camera_array.toml",
            "cam_0 cam_1 cam_2 cam_3",
            894.5289,
            (0.0955, 0.3174, 1.5745),
        ),
    ],
)
def test_real_files_give_their_known_values(shared, file, names, focal, centre):
    cameras = read_calibration(shared / "formats" / "calibration" / file)
    assert cameras.names == tuple(names.split())
    assert cameras.K[0, 0, 0] == pytest.approx(focal, abs=2e-3)
    np.testing.assert_allclose(cameras.centres[0], centre, atol=1e-4)


def test_qualisys_agrees_with_the_same_rig_in_toml(shared):
    take = shared / "data" / "balancing"
    first, second = (
        read_calibration(take / name) for name in ("Calib.qca.txt", "calibration.toml")
    )
    for key in ("K", "R", "t", "distortion", "image_size"):
        np.testing.assert_allclose(getattr(first, key), getattr(second, key), atol=1e-6)


@pytest.fixture
def path(tmp_path):
    return scenes.save_calibration(tmp_path / "rig.toml", scenes.rig(), scale=1000)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_any_encoding_and_line_end_gives_the_same_metres(path, encoding):
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    np.testing.assert_allclose(read_calibration(path, "mm").t, scenes.rig().t, atol=1e-6)


def test_tables_are_read_in_numeric_order(tmp_path):
    rig = scenes.rig(range(0, 360, 30))
    path = scenes.save_calibration(tmp_path / "rig.toml", rig)
    path.write_text("\n".join(sorted(f"[cam_{t}" for t in path.read_text().split("[cam_")[1:])))
    assert read_calibration(path).names == rig.names


def test_the_fisheye_flag_is_read_for_each_camera(path):
    path.write_text(path.read_text() + "fisheye = true\n")
    assert read_calibration(path).fisheye.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("translation", "position", "`translation` is missing"),
        ("1200.0", "nan", "`matrix`"),
        ("1200.0", "1200,0", "`matrix`"),
        ('"cam2"', '"cam1"', "name of its own"),
        ("[cam_1]", "[cam_1", "not valid TOML"),
        ("[cam_1]", "[metadata]\nformat_version = 2\n[cam_1]", "Upgrade"),
    ],
)
def test_a_faulty_file_is_refused_with_its_name_and_the_cause(path, old, new, cause):
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"rig.toml.*{cause}"):
        read_calibration(path)


@pytest.mark.parametrize("content", [b"", b"title = 1", b"<a>", b"<a/>", b"\xff\xd8\xff", b"{}"])
def test_other_files_are_refused(path, content):
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"rig\.toml"):
        read_calibration(path)


@pytest.mark.parametrize("given", ["", "intrinsics.yml", "extrinsics.yml"])
def test_the_opencv_sample_is_read_from_either_half_or_its_folder(shared, given):
    cameras = read_calibration(shared / "formats" / "calibration" / "opencv_stereo" / given)
    np.testing.assert_allclose(cameras.centres, [[0, 0, 0], [2.4570, 0.0092, 0.0166]], atol=1e-4)
    np.testing.assert_allclose(cameras.distortion[:, 7], [-0.034816, 0.580046], atol=1e-6)
    assert cameras.K[0, 0, 0] == pytest.approx(666.4391)
    assert cameras.image_size.tolist() == [[640, 480]] * 2


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
def test_a_stereo_pair_in_one_file_is_read_whatever_its_name(tmp_path, suffix):
    rig, lens = scenes.rig(), np.zeros((1, 5))
    R = rig.R[1] @ rig.R[0].T
    entries = {"K1": rig.K[0], "K2": rig.K[1], "D1": lens, "D2": lens, "R1": np.eye(3)}
    path = saved.file_storage(tmp_path / f"a.{suffix}", **entries, R=R, T=rig.t[1] - R @ rig.t[0])
    points = scenes.dance(1)[0]
    seen = read_calibration(path.rename(tmp_path / "a.txt")).project(rig.to_camera_frame(points)[0])
    np.testing.assert_allclose(seen, rig.project(points), atol=0.01)


def test_easymocap_and_panoptic_give_the_rig_in_metres(tmp_path):
    rig = scenes.rig()
    for path, names in (
        (saved.easymocap(tmp_path, rig, ["02", "01"]), ("02", "01")),
        (saved.panoptic(tmp_path / "calibration_dance.json", rig), ("00_00", "00_01")),
    ):
        cameras = read_calibration(path)
        assert cameras.names == names
        assert cameras.distortion[1, 0] == pytest.approx(0.1)
        for key in ("K", "R", "t", "image_size"):
            np.testing.assert_allclose(getattr(cameras, key), getattr(rig, key), atol=1e-5)
    with pytest.raises(InputError, match=r"several calibrations: calibration_dance\.json, extri"):
        read_calibration(tmp_path)
    (tmp_path / "extri.yml").unlink()
    with pytest.raises(InputError, match="lenses only"):
        read_calibration(tmp_path / "intri.yml")


def test_caliscope_keeps_its_turns_and_leaves_out_ignored_cameras(shared, tmp_path):
    samples = shared / "formats" / "calibration"
    text = (samples / "caliscope_camera_array.toml").read_text()
    # Older projects keep the same tables in config.toml.
    text = text.replace("[cameras.", "[cam_").replace("ignore = false", "ignore = true", 1)
    (tmp_path / "config.toml").write_text("fps = 30\n" + text)
    rig = read_rig(tmp_path / "config.toml")
    turns = {entry.name: entry.quarter_turns for entry in rig.entries}
    assert turns == {"cam_1": 3, "cam_2": 1, "cam_3": 0}
    assert list(rig.left_out) == ["cam_0"]
    with pytest.raises(InputError, match=r"cam_3 has no pose, cam_4 is marked `ignore`"):
        read_calibration(samples / "caliscope_unposed.toml")


def test_an_anipose_projects_crop_offsets_move_the_principal_point(tmp_path):
    (folder := tmp_path / "session" / "calibration").mkdir(parents=True)
    scenes.save_calibration(folder / "calibration.toml", scenes.rig())
    (tmp_path / "config.toml").write_text("[cameras.cam2]\noffset = [100, 40]")
    assert read_calibration(folder).K[:, :2, 2].tolist() == [[955, 545], [855, 505]]


def test_pasted_spaces_and_split_accents_change_nothing(path):
    text = path.read_text().replace(" = ", "\xa0= ").replace("cam1", "e\u0301")
    path.write_text(text + "Fisheye = true\n", encoding="utf-8")
    assert read_calibration(path).names == ("é", "cam2")
    assert read_calibration(path).fisheye.tolist() == [0, 1]
