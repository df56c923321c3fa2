import numpy as np
import pytest

from lof_jax import InputError, read_calibration
from tests import scenes


@pytest.mark.parametrize(
    ("file", "names", "focal", "centre"),
    [
        ("anipose_4cam.toml", "1 2 3 4", 1361.8027, (0.2351, 2.4670, -19.1307)),
        ("anipose_fly.toml", "Cam-A Cam-B Cam-C", 20003.023, (33.8012, 13.3338, -40.0494)),
        ("pose2sim.toml", "cam_01 cam_02 cam_03 cam_04", 1681.2449, (1.4602, -1.9092, 1.8965)),
        ("qualisys.qca.txt", "cam01 cam02 cam03 cam04", 1681.2449, (1.4602, -1.9092, 1.8965)),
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
