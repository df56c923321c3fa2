import dataclasses

import numpy as np
import pytest

import lof_jax
from lof_jax.io.motion.annotated import AnnotatedMotion, write_annotated_npz
from lof_jax.io.motion_files import read_motion_file
from tests.bodies import true_trial


@pytest.fixture
def saved(shared, tmp_path):
    kinematics, motion = true_trial(shared, "walk")
    kinematics.coordinates[3] = np.nan
    kinematics.sigma[:, lof_jax.Body.coordinate_names.index("pro_sup_r")] = np.nan
    kinematics = dataclasses.replace(kinematics, held=("pro_sup_r",))
    write_annotated_npz(tmp_path / "m.npz", AnnotatedMotion(motion, kinematics=kinematics))
    return tmp_path / "m.npz", kinematics


def test_angles_are_stored_in_degrees_and_read_back_in_radians(shared, saved):
    path, kinematics = saved
    truth = np.load(shared / "data" / "angles" / "walk" / "truth.npz")
    np.testing.assert_array_equal(np.load(path)["coordinate_names"], truth["coordinate_names"])
    np.testing.assert_allclose(np.load(path)["coordinates"][4:], truth["coordinates"][4:], 1e-6)
    np.testing.assert_allclose(np.load(path)["coordinate_sigma"][0, 2:4], [2, 0.01], 1e-6)
    read = lof_jax.read_kinematics(path)
    assert (read.held, read.fps) == (("pro_sup_r",), 60)
    assert read.body.marker_names == kinematics.body.marker_names
    np.testing.assert_allclose(read.up, kinematics.up)
    np.testing.assert_allclose(read.sigma, kinematics.sigma, 1e-6)
    np.testing.assert_allclose(
        read.body.markers(read.coordinates),
        kinematics.body.markers(kinematics.coordinates),
        atol=1e-5,
    )


def test_coordinates_and_segments_may_come_in_any_order(saved):
    path, kinematics = saved
    arrays = dict(np.load(path))
    for key in ("coordinates", "coordinate_sigma", "coordinate_names"):
        arrays[key] = arrays[key][..., ::-1]
    for key in ("segment_names", "segment_scales"):
        arrays[key] = arrays[key][::-1]
    np.savez(path, **arrays)
    read = lof_jax.read_kinematics(path)
    np.testing.assert_allclose(read.coordinates, kinematics.coordinates, 1e-6)
    np.testing.assert_allclose(read.body.scales, kinematics.body.scales)


def test_angles_without_the_body_open_as_a_motion_alone(shared):
    path = shared / "data" / "angles" / "walk" / "truth.npz"
    assert read_motion_file(path).kinematics is None
    with pytest.raises(lof_jax.InputError, match=r"truth\.npz holds no fitted body"):
        lof_jax.read_kinematics(path)


@pytest.mark.parametrize(
    ("key", "change", "message"),
    [
        ("coordinates", lambda a: a[1:], "`coordinates` has shape"),
        ("coordinate_names", np.char.upper, "lacks pelvis_tilt"),
        ("coordinate_sigma", None, "no `coordinate_sigma`"),
        ("coordinate_sigma", np.negative, "negative"),
        ("held_coordinates", lambda _: ["wrist_flex_r"], "names 'wrist_flex_r'"),
        ("segment_scales", np.zeros_like, "positive"),
        ("marker_places", lambda a: a * np.nan, "finite"),
        ("marker_places", lambda a: a[1:], "`marker_places` has shape"),
        ("marker_segments", np.char.upper, "which the body lacks"),
        ("up", None, "no `up`"),
    ],
)
def test_a_damaged_body_is_refused(saved, key, change, message):
    path, _ = saved
    arrays = dict(np.load(path))
    value = arrays.pop(key)
    np.savez(path, **arrays, **({key: change(value)} if change else {}))
    with pytest.raises(lof_jax.InputError, match=rf"m\.npz: .*{message}"):
        lof_jax.read_kinematics(path)
