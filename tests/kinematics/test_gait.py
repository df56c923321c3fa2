import dataclasses

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

import lof_jax
from experiments import gait as measures
from lof_jax.kinematics.gait import CYCLE, find_gait, legs_of
from lof_jax.kinematics.gait_events import Legs
from tests.bodies import true_trial


def walker(lengths, seconds, turns=0.0, fps=60):
    """From standing to standing, with the left foot first. Returns the legs and the strikes."""
    lengths, seconds, turns = np.broadcast_arrays(lengths, seconds, turns)
    strikes, headings = 1 + np.cumsum(seconds), np.cumsum(np.radians(turns))
    ahead = Rotation.from_euler("y", headings[:, None])
    places = np.cumsum(ahead.apply([1, 0, 0]) * lengths[:, None], axis=0)
    time = np.arange(0, strikes[-1] + 1, 1 / fps)
    ankles = np.tile([[0, 0.08, -0.08], [0, 0.08, 0.08]], (len(time), 1, 1))
    for step, strike in enumerate(strikes):
        side = step % 2
        target = places[step] + ahead[step].apply([0, 0.08, 0.16 * side - 0.08])
        share = np.clip(1 + (time - strike) / (0.85 * seconds[step]), 0, 1)[:, None]
        ankles[:, side] += (target - ankles[-1, side]) * share**2 * (3 - 2 * share)
        ankles[:, side, 1:2] += 0.1 * np.sin(np.pi * share)
    facing = Rotation.from_euler("y", np.interp(time, strikes, headings)[:, None])
    middle = gaussian_filter1d(ankles.mean(axis=1), 0.25 * fps, axis=0) * [1, 0, 1]
    hips = np.stack([middle + facing.apply([0, 0.9, z]) for z in (-0.08, 0.08)], axis=1)
    return Legs(hips, ankles, ankles + facing.apply([0.13, -0.04, 0])[:, None], fps, 0.85), strikes


def means(gait, sides=(0, 1)):
    return np.array([figure.mean for figure in gait.figures(sides)])


@pytest.mark.parametrize(
    ("left", "right"),
    [((0.7, 0.55), (0.7, 0.55)), ((0.6, 0.7), (0.35, 0.5)), ((0.45, 0.8), (0.0, 0.7))],
    ids=["even", "limp", "one foot only catches up"],
)
@pytest.mark.parametrize("fps", [30, 240])
def test_each_sides_steps_are_measured(left, right, fps):
    lengths, seconds = np.array([left, right] * 8).T
    legs, strikes = walker(lengths, seconds, fps=fps)
    gait = find_gait(legs)
    for side, (length, time) in enumerate([left, right]):
        figures = gait.figures([side])
        assert figures.step_length.count >= 6
        assert figures.step_length.mean == pytest.approx(length, abs=0.005)
        assert figures.step_time.mean == pytest.approx(time, abs=1 / 30)
    speed, cadence = means(gait)[:2]
    assert speed == pytest.approx(lengths.sum() / seconds.sum(), rel=0.03)
    assert cadence == pytest.approx(60 / seconds.mean(), rel=0.02)
    for step in gait.steps:
        nearest = np.abs(strikes - step.end / fps).argmin()
        assert (nearest % 2, step.running, step.on_belt) == (step.side, False, False)
        assert abs(strikes[nearest] - step.end / fps) < 0.09


def test_turns_stops_and_gaps_leave_the_figures_alone():
    straight, turn, pause = [(0.7, 0.55, 0)] * 8, [(0.3, 0.7, 45)] * 4, [(0, 0.6, 0), (0, 3, 0)]
    legs, _ = walker(*np.array(straight + turn + straight + pause + straight * 2).T)
    legs.ankles[-300:-270] = np.nan
    gait, plain = find_gait(legs), find_gait(walker(*np.array(straight * 2).T)[0])
    np.testing.assert_allclose(means(gait), means(plain), rtol=0.02)
    figures = gait.figures()
    assert figures.step_length.count >= 18
    assert figures.step_length.sd < 0.01
    assert not all(step.steady for step in gait.steps)
    gap = len(legs.hips) - 285
    assert not any(contact.strike < gap < contact.toe_off for contact in gait.contacts)
    assert not any(cycle.strike < gap < cycle.end for cycle in gait.cycles)


def test_each_sides_curves_follow_its_own_cycles():
    legs, _ = walker([0.7] * 12, 0.55)
    gait = find_gait(legs)
    for side in range(2):
        highest = CYCLE[gait.curves(legs.ankles[:, side, 1], side).argmax(axis=1)]
        assert len(highest) >= 3
        np.testing.assert_allclose(highest, 0.83, atol=0.03)


@pytest.mark.parametrize("clip", ["35_04", "06_01"])
def test_a_real_walk_is_the_same_in_any_direction_and_on_a_treadmill(shared, clip):
    (legs,) = measures.cmu_legs(shared / "data", [clip])
    expected = means(find_gait(legs))
    turn = Rotation.from_euler("y", 130, degrees=True).as_matrix()
    np.testing.assert_allclose(
        means(find_gait(measures.moved(legs, lambda x: x @ turn + 5))), expected
    )
    on_belt = find_gait(measures.on_a_belt(legs))
    assert all(step.on_belt for step in on_belt.steps)
    np.testing.assert_allclose(means(on_belt), expected, rtol=0.04)
    assert find_gait(measures.moved(legs, lambda x: x[::-1])) is None


@pytest.mark.parametrize(("trial", "speed"), [("walk", 1.12), ("run", 3.5), ("sprint", 7.0)])
def test_the_trials_speeds_are_found(shared, trial, speed):
    gait = find_gait(legs_of(*true_trial(shared, trial)))
    assert {(s.running, s.on_belt) for s in gait.steps} == {(trial != "walk",) * 2}
    assert gait.figures().speed.mean == pytest.approx(speed, rel=0.03)


@pytest.mark.parametrize("clips", [measures.CMU_WALKS[::6], measures.CMU_RUNS])
def test_events_agree_with_the_feets_height_and_speed(shared, clips):
    each = measures.cmu_legs(shared / "data", clips)
    errors = [measures.errors_ms(legs, measures.by_height_and_speed(legs)) for legs in each]
    # The reference follows the ball of the foot, which leaves before the toes.
    for kind, most in enumerate([20, 40]):
        every = np.concatenate([trial[kind] for trial in errors])
        assert np.isfinite(every).mean() > 0.9
        assert np.nanmean(np.abs(every)) < most


def test_walking_and_running_are_kept_apart(shared):
    walk, run = measures.cmu_legs(shared / "data", ["35_04", "35_18"])
    parts = {
        name: np.concatenate([getattr(walk, name), np.full((1, 2, 3), np.nan), getattr(run, name)])
        for name in ("hips", "ankles", "forefeet")
    }
    both = find_gait(dataclasses.replace(walk, **parts))
    for running, alone in enumerate([walk, run]):
        np.testing.assert_allclose(means(both.only(running)), means(find_gait(alone)), rtol=0.01)
    assert both.only(True).figures().stance_share.mean < 0.4
    assert both.only(False).figures().stance_share.mean > 0.6


def test_other_motion_is_no_gait(shared):
    data = shared / "data"
    others = dict(
        zip(measures.CMU_OTHERS, measures.cmu_legs(data, measures.CMU_OTHERS), strict=True)
    )
    others |= {t: legs_of(*true_trial(shared, t)) for t in ("drop_jump", "squat", "squat_arms")}
    for take in ("balancing", "takes/standing"):
        motion = lof_jax.read_motion(data / take / "reference.npz")
        names = [[f"{s}_{j}" for j in ("hip", "knee", "ankle", "ankle")] for s in ("left", "right")]
        points = motion.positions[:, np.vectorize(motion.joint_names.index)(names)].astype(float)
        others[take] = measures.legs_from(
            points[..., [1, 2, 0]] if take == "balancing" else points, 60
        )
    assert [name for name, legs in others.items() if find_gait(legs)] == []


def test_legs_that_were_not_seen_take_no_steps(shared):
    kinematics, motion = true_trial(shared, "run")
    assert find_gait(legs_of(dataclasses.replace(kinematics, held=("knee_angle_l",)))) is None
    views = np.full(motion.positions.shape[:2], 2)
    views[20:25] = views[150:, motion.joint_names.index("left_ankle")] = 0
    gait = find_gait(legs_of(kinematics, dataclasses.replace(motion, views=views)))
    assert gait.steps[0].start < 20
    assert 120 < gait.steps[-1].end < 150


def test_a_run_needs_no_feet(shared):
    kinematics, _ = true_trial(shared, "run")
    held = tuple(f"{joint}_angle_{side}" for joint in ("ankle", "subtalar") for side in "lr")
    coordinates = np.where(
        np.isin(kinematics.body.coordinate_names, held), 0, kinematics.coordinates
    )
    footless = dataclasses.replace(kinematics, coordinates=coordinates, held=held)
    expected = means(find_gait(legs_of(kinematics)))
    np.testing.assert_allclose(means(find_gait(legs_of(footless))), expected, rtol=0.1)


@pytest.mark.parametrize("frames", [1, 2, 30])
@pytest.mark.parametrize("value", [0.0, np.nan])
def test_next_to_nothing_is_no_gait(frames, value):
    points = np.full((frames, 2, 3), value)
    assert find_gait(Legs(points, points, points, 60, 0.85)) is None
