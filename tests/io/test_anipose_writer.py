import dataclasses
import tomllib

import jax
import numpy as np
import pytest

import lof_jax
from lof_jax.errors import InputError
from lof_jax.io.calibration.anipose_writer import write_calibration
from lof_jax.io.calibration.intrinsics import read_intrinsics
from tests import scenes


def test_twelve_cameras_keep_their_order_and_lenses(tmp_path):
    rig = scenes.rig(np.arange(12) * 30, distortion=[-0.1, 0.02, 0.001, 0.002, 0])
    rig = dataclasses.replace(rig, fisheye=np.float32(np.arange(12) == 3))
    write_calibration(path := tmp_path / "rig.toml", rig, {"error": 1.5})
    read = lof_jax.read_calibration(path)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-6), read, rig)

    # aniposelib takes every other table for a camera, in the order of the text.
    document = tomllib.loads(path.read_text())
    assert document.pop("metadata") == {"error": 1.5, "format_version": 1, "units": "m"}
    assert tuple(document[key]["name"] for key in sorted(document)) == rig.names
    assert document["cam_03"]["distortions"] == [-0.1, 0.02, 0.001, 0.002]


def test_lenses_are_read_without_poses(tmp_path):
    rig = scenes.rig(distortion=[-0.1, 0.02, 0, 0, 0])
    write_calibration(path := tmp_path / "rig.toml", rig)
    text = path.read_text().replace("rotation", "unknown").replace("translation", "unused")
    path.write_text(text)
    lenses = read_intrinsics(path)
    np.testing.assert_array_equal(lenses.K, rig.K)
    np.testing.assert_array_equal(lenses.distortion, rig.distortion)
    path.write_text(text.replace("distortions", "distortion", 1))
    with pytest.raises(InputError, match=r"rig\.toml.*cam_0.*`distortions` is missing"):
        read_intrinsics(path)


def test_caliscope_lenses_are_read_before_it_has_posed_them(shared):
    lenses = read_intrinsics(shared / "formats/calibration/caliscope_unposed.toml")
    assert lenses.names == ("cam_1", "cam_2", "cam_3", "cam_5", "cam_6")
