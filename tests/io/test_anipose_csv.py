import csv

import numpy as np

import lof_jax
from lof_jax.io.motion.anipose_csv import write_anipose_csv


def test_the_columns_are_aniposes_and_names_stay_text(tmp_path):
    positions = np.array([[[1, 2, 3], [4, 5, 6]], [[np.nan] * 3, [7, 8, 9]]]) / 8
    errors = np.full((2, 3, 2), np.nan)
    errors[0, :2, 0] = 1, 4
    confidences = np.broadcast_to([[0.9], [0.6], [0.1]], errors.shape)
    motion = lof_jax.Motion(positions, lof_jax.skeleton_for(["banana", ' =1+"1",é']), 30)
    write_anipose_csv(tmp_path / "a.csv", motion, errors, confidences, "mm")
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        header, first, second = csv.reader(file)
    assert header[:6] == [f"banana_{kind}" for kind in ("x", "y", "z", "error", "ncams", "score")]
    assert header[6] == '\'=1+"1",é_x'
    assert header[12:] == [
        *(f"M_{row}{column}" for row in "012" for column in "012"),
        *("center_0", "center_1", "center_2", "fnum"),
    ]
    assert first[:6] == ["125", "250", "375", "2.5", "2", "0.6"]
    assert second[:12] == [""] * 6 + ["875", "1000", "1125", "", "0", ""]
    assert second[12:] == list("100010001" + "000" + "1")
