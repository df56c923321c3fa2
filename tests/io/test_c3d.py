import c3d
import ezc3d
import numpy as np
import pytest

import lof_jax
from lof_jax.io.motion.c3d import read_c3d, write_c3d

Z_UP = np.array([0, 0, 1])


def test_an_independent_reader_finds_millimetres_z_up_gaps_and_residuals(tmp_path):
    positions = np.array([[[1, 2, 3], [4, 5, 6]], [[np.nan] * 3, [7, 8, 9]]])
    views, sigma = np.array([[2, 2], [0, 0]]), np.array([[0.012, 0.9], [np.nan, 0.05]])
    skeleton = lof_jax.skeleton_for(["épaule gauche", "paw"])
    motion = lof_jax.Motion(positions, skeleton, 29.97, views, sigma)
    write_c3d(tmp_path / "a.c3d", motion, up=np.array([0, 1, 0]))
    read = ezc3d.c3d(str(tmp_path / "a.c3d"))
    point = read["parameters"]["POINT"]
    assert point["LABELS"]["value"] == ["épaule gauche", "paw"]
    assert point["UNITS"]["value"] == ["mm"]
    assert point["RATE"]["value"][0] == pytest.approx(29.97)
    expected = positions[..., [0, 2, 1]] * [1000, -1000, 1000]
    np.testing.assert_allclose(read["data"]["points"][:3].T, expected)
    again = read_c3d(tmp_path / "a.c3d").motion
    assert again.joint_names == skeleton.joint_names
    np.testing.assert_allclose(again.positions, expected / 1000)
    with (tmp_path / "a.c3d").open("rb") as file, pytest.warns(UserWarning, match="(?i)analog"):
        frames = list(c3d.Reader(file).read_frames())
    assert [points[:, 3].tolist() for _, points, _ in frames] == [[12, 255], [-1, 0]]


@pytest.mark.slow
def test_more_frames_than_sixteen_bits_count(tmp_path):
    positions = np.arange(66000.0)[:, None, None] * [1e-3, 0, 0]
    write_c3d(tmp_path / "a.c3d", lof_jax.Motion(positions, lof_jax.skeleton_for("a"), 60), Z_UP)
    np.testing.assert_allclose(read_c3d(tmp_path / "a.c3d").motion.positions, positions)


def test_another_writers_metres_and_model_outputs(tmp_path):
    file = ezc3d.c3d()
    point = file["parameters"]["POINT"]
    point["RATE"]["value"], point["UNITS"]["value"] = [100], ["m"]
    point["LABELS"]["value"] = ["LKNE", "LKneeAngles", "LKNE"]
    file.add_parameter("POINT", "ANGLES", ["LKneeAngles"])
    file["data"]["points"] = np.arange(18.0).reshape(3, 3, 2)
    file.write(str(tmp_path / "a.c3d"))
    read = read_c3d(tmp_path / "a.c3d")
    assert read.labels == ("LKNE", "LKNE_2")
    assert read.motion.positions[0].tolist() == [[0, 6, 12], [4, 10, 16]]


def test_the_running_sample(shared, tmp_path):
    read = read_c3d(path := shared / "formats" / "motion" / "running.c3d")
    motion = read.motion
    assert (motion.positions.shape, motion.fps, read.first_frame) == ((80, 64, 3), 200, 443)
    assert read.labels[0] == "LHeadTamp"
    np.testing.assert_allclose(motion.positions[0, 0], [0.524121, 0.79979, 1.623317], atol=1e-6)
    assert np.isfinite(motion.positions).all()
    assert motion.skeleton.num_limbs == 0, "LHeel and RHeel are no skeleton"

    (tmp_path / "cut.c3d").write_bytes(path.read_bytes()[:-20000])
    with pytest.raises(lof_jax.InputError, match=r"cut\.c3d: it ends after \d+ of its 80 frames"):
        read_c3d(tmp_path / "cut.c3d")
