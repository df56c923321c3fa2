import numpy as np
import pytest
import trc

import lof_jax
from lof_jax.io.keypoints.layouts import LAYOUTS
from lof_jax.io.motion.trc import read_trc


def test_a_z_up_motion_is_written_y_up_as_opensim_expects(tmp_path):
    positions = np.array([[[1, 2, 3], [4, 5, 6]], [[np.nan] * 3, [7, 8, 9]]])
    motion = lof_jax.Motion(positions, lof_jax.skeleton_for(["tail tip", "paw"]), 29.97)
    lof_jax.write_trc(tmp_path / "a.trc", motion, up=np.array([0, 0, 1]))
    rows = [line.split("\t") for line in (tmp_path / "a.trc").read_text().splitlines()]
    assert rows[2] == ["29.97", "29.97", "2", "2", "m", "29.97", "1", "2"]
    assert rows[3] == ["Frame#", "Time", "tail_tip", "", "", "paw", "", ""]
    assert rows[4] == ["", "", "X1", "Y1", "Z1", "X2", "Y2", "Z2"]
    assert rows[7][2:5] == ["NaN"] * 3
    expected = [[1, 0, 1, 3, -2, 4, 6, -5], [2, 1 / 29.97, *[np.nan] * 3, 7, 9, -8]]
    np.testing.assert_allclose(np.array(rows[6:], float), expected, atol=1e-6)


def saved(tmp_path, names=("left_knee", "pelvis"), frames=3):
    positions = np.arange(frames * len(names) * 3).reshape(frames, -1, 3) / 8
    positions[1, -1] = np.nan
    motion = lof_jax.Motion(positions, lof_jax.skeleton_for(names), 50)
    lof_jax.write_trc(tmp_path / "a.trc", motion, up=np.array([0, 1, 0]))
    return tmp_path / "a.trc", positions


def test_an_independent_reader_finds_pose2sims_markers(tmp_path):
    names = ["right_foot_tip", "left_little_finger", "pelvis", "left_knee", "a b", "a_b"]
    path, positions = saved(tmp_path, names)
    read = trc.TRCData()
    read.load(str(path))
    assert read["Markers"] == ["RBigToe", "LPinky", "Hip", "LKnee", "a_b", "a_b_2"]
    assert (read["DataRate"], read["Units"]) == (50, "m")
    np.testing.assert_allclose(read["LKnee"], positions[:, 3])


def test_the_pose2sim_sample(shared):
    read = read_trc(shared / "formats" / "motion" / "pose2sim.trc")
    assert (read.motion.positions.shape, read.motion.fps) == ((100, 21, 3), 60)
    assert (read.labels[0], read.motion.joint_names[0]) == ("RHip", "right_hip")
    assert (read.first_frame, read.start_seconds) == (1, pytest.approx(0.016667, abs=1e-6))
    np.testing.assert_allclose(read.motion.positions[0, 0], [-0.065, 0.9015, -1.4006], atol=5e-5)
    assert np.isfinite(read.motion.positions).all()


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode(),
        lambda text: text.replace("\n", "\t\r\n").encode("utf-16"),
        lambda text: text.replace("\n\n", "\n").replace("NaN", "").encode("utf-8-sig"),
        lambda text: text.replace("\tNaN", "").replace(".", ",").encode(),
        lambda text: text.upper().encode(),
        lambda text: text.replace("\t", " \t ").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, resave):
    path, positions = saved(tmp_path)
    path.write_bytes(resave(path.read_text()))
    motion = read_trc(path).motion
    assert (motion.joint_names, motion.fps) == (("left_knee", "pelvis"), 50)
    np.testing.assert_allclose(motion.positions, positions)


def test_millimetres_skipped_frames_and_a_rounded_rate(tmp_path):
    path, positions = saved(tmp_path)
    text = path.read_text().replace("\tm\t", "\tmm\t").replace("3\t0.040000", "991\t20.0")
    path.write_text(text)
    motion = read_trc(path).motion
    assert (motion.num_frames, motion.fps) == (991, 49.5)
    np.testing.assert_allclose(motion.positions[[0, 1, 990]], positions / 1000)
    assert np.isnan(motion.positions[2:990]).all()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("PathFileType", "Hello", "not a TRC file"),
        ("\tm\t", "\tin\t", "unit 'in'"),
        ("\tHip", "\t", "names 1 markers"),
        ("0.125000", "x", "line 7"),
        ("0.125000\t", "", "line 7 has 7 cells"),
        ("3\t0.04", "2\t0.04", "line 9: the frame number"),
        ("3\t0.04", "3000000000\t0.04", "line 9: the frame number"),
        ("50\t3\t2", "50\t4\t2", "cut short"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, old, new, cause):
    path, _ = saved(tmp_path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(lof_jax.InputError, match=f"a.trc: .*{cause}"):
        read_trc(path)


LIMBS = "Nose *Shoulder *Elbow *Wrist *Hip *Knee *Ankle"
FEET, HANDS = "*BigToe *SmallToe *Heel", "*Thumb *Index *Pinky"


@pytest.mark.parametrize(
    ("layout", "markers"),
    [
        ("coco17", "Neck"),
        ("body25", f"Neck CHip {FEET}"),
        ("body25b", f"Neck Head {FEET}"),
        ("halpe26", f"Neck Head Hip {FEET}"),
        ("blazepose33", f"*Eye *BigToe *Heel {HANDS}"),
        ("COCO-WholeBody", f"*Eye {FEET} {HANDS}"),
        ("Halpe-136", f"Neck Head Hip {FEET} {HANDS}"),
    ],
)
def test_every_marker_of_pose2sims_set_is_written(tmp_path, layout, markers):
    path, _ = saved(tmp_path, LAYOUTS[layout])
    wanted = {word.replace("*", side) for word in f"{LIMBS} {markers}".split() for side in "LR"}
    assert wanted <= set(path.read_text().splitlines()[3].split())


def test_cocos_neck_is_between_the_shoulders_and_a_measured_one_is_kept(tmp_path):
    path, positions = saved(tmp_path, LAYOUTS["coco17"])
    (read := trc.TRCData()).load(str(path))
    np.testing.assert_allclose(read["Neck"], (positions[:, 5] + positions[:, 6]) / 2)
    path, positions = saved(tmp_path, names := (*LAYOUTS["coco17"], "neck"))
    assert read_trc(path).motion.joint_names == names
