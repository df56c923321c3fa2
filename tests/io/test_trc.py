import numpy as np

import lof_jax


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
