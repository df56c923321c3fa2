import dataclasses
import functools

import numpy as np
import pytest

import lof_jax
from experiments import planting
from experiments.planting import RigTake
from lof_jax.calibration.check.diagnosis import find_faults
from tests import scenes

TRUTH = scenes.dance(150)


@functools.cache
def made_up(views):
    random = np.random.default_rng(views)
    cameras = planting.scattered_rig(views, np.array([0, 0, 0.9]), random)
    return RigTake(cameras, planting.detected(cameras, TRUTH, scenes.H36M, random))


def found(take, **options):
    return [(fault.kind, *fault.cameras) for fault in find_faults(*take, **options)]


def with_observations(take, **changes):
    return RigTake(take.cameras, dataclasses.replace(take.observations, **changes))


PLANTS = {
    "exchanged": (planting.exchanged, {}),
    "tilted": (planting.moved, {"degrees": (1.5, 0, 0)}),
    "knocked": (planting.moved, {"degrees": (8, 18, 4)}),
    "raised": (planting.moved, {"metres": (0, -0.2, 0)}),
    "resized": (planting.resized, {"scale": 2 / 3}),
    "all resized": (planting.resized, {"scale": 2, "every": True}),
    "quarter turn": (planting.quarter_turned, {}),
    "mirrored": (planting.mirrored, {}),
    "mirrored keypoints": (planting.mirrored, {"relabelled": False}),
    "normalised": (planting.normalised, {}),
    "millimetres": (planting.rescaled, {"factor": 1000}),
    "late": (planting.delayed, {"frames": 2}),
    "early": (planting.delayed, {"frames": -25}),
}


@pytest.mark.parametrize("views", [2, 4])
def test_a_noisy_take_has_no_fault(views):
    assert found(made_up(views)) == []
    assert found(planting.anonymous(made_up(views))) == []


@pytest.mark.parametrize("plant", PLANTS)
def test_each_fault_is_named_alone_and_blamed_on_its_camera(plant):
    function, options = PLANTS[plant]
    planted = function(made_up(4), 1, **options)
    culprits = [f"cam{view + 1}" for view in sorted(planted.culprits)]
    assert found(planted.take) == [(planted.kind, *culprits)]


@pytest.mark.parametrize("rig", ["narrow", "facing"])
def test_each_fault_is_found_with_two_cameras(shared, rig):
    folder = shared / "data/simulated" / f"{rig}_14_30"
    cameras = lof_jax.read_calibration(folder / "calibration.toml")
    take = RigTake(cameras, lof_jax.read_observations(folder / "keypoints.npz"))
    assert found(take) == []
    for function, options in PLANTS.values():
        planted = function(take, 1, **options)
        assert found(planted.take) in ([(planted.kind, "cam2")], [(planted.kind, "cam1", "cam2")])


@pytest.mark.parametrize("plant", ["exchanged", "tilted", "mirrored", "late"])
def test_no_skeleton_is_needed(plant):
    function, options = PLANTS[plant]
    planted = function(planting.anonymous(made_up(4)), 2, **options)
    assert found(planted.take) == [(planted.kind, *(f"cam{v + 1}" for v in planted.culprits))]


def test_offsets_count_from_the_first_camera_even_if_it_is_the_late_one():
    (fault,) = find_faults(*planting.delayed(made_up(4), 0, 3).take)
    assert fault.cameras == ("cam1",)
    assert fault.offsets == {"cam1": 0, "cam2": -3, "cam3": -3, "cam4": -3}


def test_the_message_gives_the_right_order():
    (fault,) = find_faults(*planting.exchanged(made_up(4), 0, count=3).take)
    assert "that of cam2 is cam1's, that of cam3 is cam2's and that of cam1 is cam3's" in (
        fault.message
    )


def test_several_faults_are_told_apart():
    take = planting.delayed(made_up(4), 0, 4).take
    take = planting.moved(planting.mirrored(take, 1).take, 3, (2, 0, 0)).take
    assert found(take) == [("mirrored", "cam2"), ("sync", "cam1"), ("extrinsics", "cam4")]


def test_a_short_or_absent_baseline():
    short = planting.huddled(made_up(2), TRUTH, 0.3, 0).take
    (fault,) = find_faults(*short)
    assert fault.kind == "baseline"
    assert "meet at 2.8°" in fault.message
    assert found(planting.huddled(made_up(2), TRUTH, 0, 0).take) == [("baseline", "cam1", "cam2")]


def test_a_unit_that_is_not_recorded_is_a_fault_only_if_none_fits():
    assert found(planting.rescaled(made_up(2), 0, 1000).take, unit=None) == []
    (fault,) = find_faults(*planting.rescaled(made_up(2), 0, 1 / 0.0254).take, unit=None)
    assert "fit inches" in fault.message


@pytest.mark.parametrize(
    ("size", "remedy"),
    [((1080, 1920), "turned by a quarter"), ((1440, 1080), "cropping"), ((1920, 1088), None)],
)
def test_a_recorded_image_size_is_compared_with_the_calibration(size, remedy):
    faults = find_faults(*with_observations(made_up(2), image_sizes=np.array([(1920, 1080), size])))
    assert [(f.kind, f.cameras, remedy in f.message) for f in faults] == (
        [("image_size", ("cam2",), True)] if remedy else []
    )


@pytest.mark.parametrize("size", [(640, 360), (1080, 1920)])
def test_a_calibrated_size_that_fits_neither_keypoints_nor_lens(size):
    cameras, observations = made_up(2)
    cameras = dataclasses.replace(cameras, image_size=np.float32([size, (1920, 1080)]))
    assert found((cameras, observations)) == [("image_size", "cam1")]


def test_another_take_in_one_view_is_not_explained_away():
    cameras, observations = made_up(4)
    other = scenes.observe(cameras, scenes.dance(150, seed=5), noise=3).keypoints
    keypoints = np.where(np.arange(4)[:, None, None] == 2, other, observations.keypoints)
    assert found(with_observations(made_up(4), keypoints=keypoints)) == [("extrinsics", "cam3")]


def test_a_camera_that_sees_nothing_is_not_passed():
    cameras, observations = made_up(4)
    assert found((cameras, scenes.hide(observations, np.s_[:, 2]))) == [("unseen", "cam3")]
    assert found((cameras, scenes.hide(observations, np.s_[:]))) == [("unseen", *cameras.labels)]


@pytest.mark.parametrize("frames", [3, 15, 40])
def test_short_takes_raise_no_false_alarm(frames):
    cameras, observations = made_up(2)
    for start in range(0, 100, 10):
        assert found((cameras, observations.select_frames(slice(start, start + frames)))) == []


def test_the_real_rig_has_one_camera_out_of_place(shared):
    folder = shared / "data/balancing"
    cameras = lof_jax.read_calibration(folder / "calibration.toml")
    take = RigTake(cameras, lof_jax.read_observations(folder / "reference.npz"))
    assert found(take) == [("extrinsics", "cam03")]
    assert ("sync", "cam02") in found(planting.delayed(take, 1, 3).take)
