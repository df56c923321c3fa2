"""`.mot` and `.osim`, read back with OpenSim."""

import dataclasses
import logging

import numpy as np
import pytest

import lof_jax
from lof_jax import Body, InputError, Kinematics
from lof_jax.body.rajagopal import IS_ANGLE
from lof_jax.io.motion.markers import opensim_names
from tests.bodies import true_trial
from tests.opensim_reader import ask_opensim

NAMES = Body.coordinate_names
UNSCALED = Body(np.ones((20, 3)), np.zeros((1, 3)), ("pelvis",), ("pelvis",))


def moving(coordinates, fps=60.0, body=UNSCALED):
    return Kinematics(coordinates, np.zeros_like(coordinates), (), body, fps, np.eye(3)[2])


def in_degrees(coordinates):
    return np.where(IS_ANGLE, np.degrees(coordinates), coordinates)


def test_both_readers_take_every_row_at_any_rate(tmp_path):
    cases = [(1, 30), (2, 0.2), (40, 29.97), (40, 1000), (40, 3e6)]
    coordinates = np.random.default_rng(0).normal(size=(40, 33))
    for index, (frames, fps) in enumerate(cases):
        lof_jax.write_mot(tmp_path / f"{index}.mot", moving(coordinates[:frames], fps))
    answers = ask_opensim(tmp_path, "tables", *(f"{index}.mot" for index in range(len(cases))))
    for (frames, fps), readers in zip(cases, answers, strict=True):
        for labels, rows in readers:
            assert labels == ["time", *NAMES]
            np.testing.assert_allclose(np.array(rows)[:, 0] * fps, np.arange(frames), atol=0.05)
            expected = in_degrees(coordinates[:frames])
            np.testing.assert_allclose(np.array(rows)[:, 1:], expected, atol=1e-6)


def test_the_times_are_the_trcs(tmp_path):
    lof_jax.write_mot(tmp_path / "m.mot", moving(np.zeros((9, 33)), 29.97))
    motion = lof_jax.Motion(np.zeros((9, 1, 3)), lof_jax.skeleton_for(["pelvis"]), 29.97)
    lof_jax.write_trc(tmp_path / "m.trc", motion, np.eye(3)[2])
    np.testing.assert_array_equal(
        np.loadtxt(tmp_path / "m.mot", skiprows=7)[:, 0],
        np.loadtxt(tmp_path / "m.trc", skiprows=6)[:, 1],
    )


def test_gaps_are_filled_and_named(tmp_path, caplog):
    ramp = np.arange(10.0)[:, None] * np.full(33, 0.1)
    gappy = ramp.copy()
    gappy[[0, 3, 4, 5, 9]] = np.nan
    lof_jax.write_mot(tmp_path / "m.mot", moving(gappy, 10))
    assert "0 (0.00 s), 3 to 5 (0.30 to 0.50 s), 9 (0.90 s)." in caplog.text
    (readers,) = ask_opensim(tmp_path, "tables", "m.mot")
    for _, rows in readers:
        expected = in_degrees(ramp[[1, *range(1, 9), 8]])
        np.testing.assert_allclose(np.array(rows)[:, 1:], expected, atol=1e-6)


def test_a_warning_of_many_gaps_stays_short(tmp_path, caplog):
    coordinates = np.zeros((100, 33))
    coordinates[::2] = np.nan
    lof_jax.write_mot(tmp_path / "m.mot", moving(coordinates))
    assert "14 (0.23 s), and 42 more, of 50 frames in all." in caplog.text


@pytest.mark.parametrize(
    ("kinematics", "cause"),
    [
        (moving(np.full((3, 33), np.nan)), "No frame"),
        (moving(np.zeros((0, 33))), "No frame"),
        (moving(np.zeros((3, 35))), r"shape \(3, 35\)"),
        (moving(np.zeros((3, 33)), 0), "frame rate is 0"),
    ],
)
def test_unusable_coordinates_are_refused(tmp_path, kinematics, cause):
    with pytest.raises(InputError, match=cause):
        lof_jax.write_mot(tmp_path / "m.mot", kinematics)
    assert not list(tmp_path.iterdir())


def test_opensim_moves_every_segment_as_we_do_with_unequal_scales(tmp_path):
    random = np.random.default_rng(0)
    body = Body(
        random.uniform(0.6, 1.5, (20, 3)),
        random.uniform(-0.3, 0.3, (60, 3)),
        tuple(f"point {index}" for index in range(60)),
        Body.segment_names * 3,
    )
    # Far beyond the ranges, where a clamped coordinate would stop.
    coordinates = random.uniform(-3, 3, (50, 33))
    lof_jax.write_osim(tmp_path / "Zoë's take.osim", body)
    lof_jax.write_mot(tmp_path / "m.mot", moving(coordinates, body=body))
    tracks = ask_opensim(tmp_path, "markers", "Zoë's take.osim", "m.mot")
    theirs = np.stack([tracks[name] for name in opensim_names(body.marker_names)], axis=1)
    assert np.linalg.norm(theirs - body.markers(coordinates), axis=-1).max() < 1e-5


def test_the_model_stands_on_the_ground_with_its_mass_and_falls(tmp_path):
    lof_jax.write_osim(tmp_path / "m.osim", UNSCALED, mass=82.5)
    model = ask_opensim(tmp_path, "description", "m.osim")
    assert model["mass"] == pytest.approx(82.5)
    np.testing.assert_allclose(model["acceleration"], [0, -9.80665, 0], atol=1e-6)
    centres, radii = np.swapaxes(model["shapes"], 0, 1)
    assert len(centres) == 21
    assert (centres - radii)[:, 1].min() == pytest.approx(0, abs=1e-6)
    assert (centres + radii)[:, 1].max() == pytest.approx(1.7, abs=0.01)
    # A standing person's centre of mass is at about 55% of their height.
    np.testing.assert_allclose(model["centre"][1:], [0.55 * 1.7, 0], atol=0.02)
    # A thigh's radius of gyration is about 0.3 of its length across it, and half that along it.
    radii = np.sqrt(np.array(model["moments"]["femur_l"]) / (82.5 * 9.301 / 75.17)) / 0.41
    np.testing.assert_allclose(radii, [0.3, 0.14, 0.3], atol=0.04)
    assert tuple(model["coordinates"]) == NAMES
    np.testing.assert_allclose(np.degrees(model["coordinates"]["knee_angle_l"][:2]), [0, 140])
    assert not any(clamped for _, _, clamped in model["coordinates"].values())


@pytest.mark.parametrize(("scale", "height", "mass"), [(1, 1.7, 66.3), (0.7, 1.19, 22.7)])
def test_the_default_mass_follows_the_height_and_is_said(tmp_path, caplog, scale, height, mass):
    caplog.set_level(logging.INFO)
    body = dataclasses.replace(UNSCALED, scales=np.tile([1, scale, 1.4], (20, 1)))
    lof_jax.write_osim(tmp_path / "m.osim", body)
    assert f"weighs {mass} kg, as is usual at a height of {height:.2f} m" in caplog.text
    assert ask_opensim(tmp_path, "description", "m.osim")["mass"] == pytest.approx(mass)


@pytest.mark.slow
def test_opensims_inverse_kinematics_finds_the_angles_in_our_trc(shared, tmp_path):
    kinematics, motion = true_trial(shared, "walk")
    lof_jax.write_osim(tmp_path / "m.osim", kinematics.body)
    lof_jax.write_trc(tmp_path / "m.trc", motion, kinematics.up)
    labels, rows = ask_opensim(tmp_path, "inverse_kinematics", "m.osim", "m.trc")
    assert labels == ["time", *NAMES]
    found = np.array(rows)[:, 1:] / in_degrees(np.ones(33))
    markers = kinematics.body.markers
    assert np.linalg.norm(markers(found) - markers(kinematics.coordinates), axis=-1).max() < 1e-4
    # A wrist's point hardly shows the forearm's turn, and the arm's other angles make up for it.
    shown = [not name.startswith(("pro_sup", "arm", "elbow")) for name in NAMES]
    assert np.abs(in_degrees(found - kinematics.coordinates))[:, shown].max() < 0.05


@pytest.mark.parametrize(
    ("changes", "mass", "cause"),
    [
        *(({}, mass, "--mass is") for mass in (0, -70, np.nan, np.inf, 70_000, "70", True)),
        ({"scales": np.ones(20)}, None, "scales"),
        ({"scales": np.zeros((20, 3))}, None, "scales"),
        ({"marker_places": np.full((1, 3), np.nan)}, None, "finite"),
        ({"marker_segments": ()}, None, "a segment and a place"),
        ({"marker_segments": ("skull",)}, None, "on 'skull'"),
        ({"marker_names": ("a/b",)}, None, "Rename the marker a/b"),
    ],
)
def test_an_unusable_body_or_mass_is_refused(tmp_path, changes, mass, cause):
    with pytest.raises(InputError, match=cause):
        lof_jax.write_osim(tmp_path / "m.osim", dataclasses.replace(UNSCALED, **changes), mass)
    assert not list(tmp_path.iterdir())
