"""Who is who."""

import dataclasses
import logging
from pathlib import Path

import numpy as np
import pytest

from experiments import crowds
from lof_jax import InputError
from lof_jax.detection.clothes import clothes_colours
from lof_jax.io.keypoints.detections import KeypointFile
from lof_jax.io.keypoints.merging import merge_files
from lof_jax.tracking.selection import select_people, with_unmatched_views
from lof_jax.tracking.tracks import track_people, track_without_cameras
from tests import scenes
from tests.io import saved

FRAMES = 150
NAMES = scenes.H36M.joint_names


def film(cameras, *places, path=0):
    """(person, frame, view, joint, 2), each smaller than the last. The first walks along `path`."""
    walk = np.linspace(-1, 1, FRAMES)[:, None, None] * np.asarray(path)
    poses = [scenes.dance(FRAMES, seed=n, vigour=0.6) * 0.85**n + p for n, p in enumerate(places)]
    poses[0] = poses[0] + walk
    return np.stack([scenes.observe(cameras, p, 2, seed=n).keypoints for n, p in enumerate(poses)])


def files(people):
    """Each camera's rows, with every frame's people in a random order."""
    order = np.random.default_rng(0).permutation(len(people) * FRAMES)
    frames = np.tile(np.arange(FRAMES), len(people))[order]
    rows = saved.with_confidence(np.concatenate(people))[order]
    views = [
        KeypointFile.from_rows(Path(f"cam{view + 1}"), range(FRAMES), frames, rows[:, view], NAMES)
        for view in range(rows.shape[1])
    ]
    return merge_files(views, None, 30)


def select(people, cameras, person):
    detections = files(people)
    tracks = track_people(cameras, detections)
    return select_people(tracks, person, detections, cameras.labels)[person]


def assert_follows(people, cameras, person, track=None):
    found = files(people).observations((track or select(people, cameras, person)).rows).keypoints
    shown, filmed = np.isfinite(found[:, :, 0, 0]), np.isfinite(people[person][:, :, 0, 0])
    np.testing.assert_allclose(found[shown], people[person][shown], atol=0.01)
    assert shown.sum() == filmed.sum()


@pytest.mark.parametrize("degrees", [(0, 15), (0, 90), (0, 172), (0, 80, 170, 260)])
def test_people_who_cross_are_kept_apart_and_listed(caplog, degrees):
    cameras = scenes.rig(degrees)
    people = film(cameras, (0.6, 0, 0), (-0.7, 0.2, 0), path=(0, 1.5, 0))
    with caplog.at_level(logging.INFO):
        assert_follows(people, cameras, 0)
    assert "person 1: frames 0 to 149, in cam1 at" in caplog.text
    assert_follows(people, cameras, 1)


def test_a_hidden_person_is_not_replaced_and_one_view_keeps_them(caplog):
    cameras = scenes.rig((0, 90))
    people = film(cameras, (0.8, 0.8, 0), (-0.8, -0.4, 0), (0, -1.5, 0))
    people[0, :5, 0] = people[0, 60:70, 1] = people[0, 100:105] = np.nan
    people[2, :, 1] = np.nan
    assert_follows(people, cameras, 0)
    assert not caplog.text
    with pytest.raises(InputError, match="no person 2: 2 people were found"):
        select(people, cameras, 2)


def test_someone_who_comes_back_is_followed_with_a_warning(caplog):
    cameras = scenes.rig((0, 90))
    people = film(cameras, (0, 0, 0), (-1, -1.5, 0), path=(0, 1, 0))
    people[0, 50:100] = people[1, :, 1] = np.nan
    assert_follows(people, cameras, 0)
    assert "lost after frame 49" in caplog.text


def test_the_unit_and_mirrored_labels_do_not_matter():
    cameras = scenes.rig((0, 90))
    people = film(cameras, (0.8, 0.8, 0), (-0.8, -0.4, 0))
    people[:, 20:40, 1] = people[:, 20:40, 1][:, :, scenes.H36M.mirror]
    assert_follows(people, dataclasses.replace(cameras, t=cameras.t * 1000), 0)


def test_a_wrong_calibration_is_refused_unless_it_is_being_checked():
    cameras = scenes.rig((0, 90))
    people = film(cameras, (0.8, 0.8, 0), (-0.8, -0.4, 0))
    wrong = cameras.crop([[0, 0], [0, 400]], (1920, 1080))
    with pytest.raises(InputError, match="does not fit"):
        select(people, wrong, 0)
    assert_follows(people, wrong, 0, with_unmatched_views(None, files(people)))
    assert_follows(people, None, 0, track_without_cameras(files(people)))


def test_a_camera_that_matches_nobody_is_left_out_unless_it_is_being_checked():
    cameras = scenes.rig((0, 90, 200))
    people = film(cameras, (0, 0, 0), (-0.8, -1.4, 0))
    track = select(people, cameras.crop([[0, 0], [0, 0], [0, 400]], (1920, 1080)), 0)
    assert list(map(len, track.rows)) == [FRAMES, FRAMES, 0]
    assert len(with_unmatched_views(track, files(people)).rows[2]) == FRAMES


@pytest.mark.parametrize(("frames", "first"), [(125, 0), (90, 1)])
def test_people_are_numbered_by_size_summed_over_frames(frames, first):
    """The second is 0.72 times as tall, and is there throughout."""
    cameras = scenes.rig((0, 200))
    people = film(cameras, (0, 0.9, 0), (0, 0, 0), (0, -0.9, 0))[::2]
    people[0, : FRAMES - frames] = np.nan
    assert_follows(people, cameras, first, select(people, cameras, 0))


def test_a_view_that_slides_along_the_epipolar_lines_is_dropped():
    cameras = scenes.rig((0, 100, 220, 300))
    people = film(cameras, (0, 0, 0), (2, 2, 0))
    slid = people.copy()
    slid[0, 100:, 2, :, 0] += np.linspace(0, 500, 50).clip(max=50)[:, None]
    found = files(slid).observations(select(slid, cameras, 0).rows)
    assert found.weights[:100].all()
    assert found.weights[106:].any(axis=(0, 2)).tolist() == [True, True, False, True]


def sightings(detections, cameras):
    return [(track.frames[0], track.frames[-1]) for track in track_people(cameras, detections)]


@pytest.mark.parametrize("gap", [12, 60])
@pytest.mark.parametrize("with_bystander", [False, True])
def test_a_number_does_not_pass_to_someone_smaller_who_takes_the_same_place(gap, with_bystander):
    cameras = scenes.rig((0, 90))
    people = film(cameras, (0, 0, 0), (0, 0, 0), (-1, -1.5, 0))
    people[0, 50:] = people[1, : 50 + gap] = np.nan
    found = sightings(files(people[: 2 + with_bystander]), cameras)
    assert sorted(found) == [(0, 49), *[(0, 149)] * with_bystander, (50 + gap, 149)]


def test_of_two_who_leave_together_each_gets_their_own_number_back_in_the_others_place():
    cameras = scenes.rig((0, 90))
    people = film(cameras, (0.7, -0.7, 0), (-0.7, 0.7, 0))
    people[:, 100:] = film(cameras, (-0.7, 0.7, 0), (0.7, -0.7, 0))[:, 100:]
    people[:, 45:100] = np.nan
    for person in (0, 1):
        assert_follows(people, cameras, person)


@pytest.mark.parametrize(("shirt", "expected"), [((190, 45, 35), 1), ((30, 60, 200), 2)])
def test_clothes_tell_two_people_of_one_build_apart(shirt, expected):
    cameras = scenes.rig((0, 90))
    people = film(cameras, (0, 0, 0))
    people[0, 50:100] = np.nan
    detections, views = files(people), []
    for view in detections.views:
        colours = []
        for frame, pixels in zip(view.frames, view.keypoints, strict=True):
            colour = np.array((220, 50, 40) if frame < 50 else shirt, np.uint8)
            image = np.broadcast_to(colour, (1080, 1920, 3))
            colours.append(clothes_colours(image, pixels, detections.skeleton))
        views.append(dataclasses.replace(view, colours=np.array(colours), one_subject=False))
    assert len(sightings(dataclasses.replace(detections, views=tuple(views)), cameras)) == expected


def test_the_moving_person_comes_before_a_larger_one_who_stands_still():
    cameras = scenes.rig((0, 90))
    poses = (
        scenes.dance(FRAMES) * 0.8 + (-0.9, 0.9, 0),
        scenes.dance(FRAMES, vigour=0) + np.array([1.2, 0, 0]),
    )
    people = np.stack(
        [scenes.observe(cameras, p, 2, seed=n).keypoints for n, p in enumerate(poses)]
    )
    assert_follows(people, cameras, 0)


@pytest.mark.parametrize("views", [2, 4])
def test_in_a_crowd_that_hides_each_other_everyone_is_found_and_kept_apart(views):
    clips = [scenes.dance(crowds.FRAMES, seed=seed) for seed in range(6)]
    scene = crowds.crowd(np.random.default_rng(0), clips, 6, views)
    detections, owners = scene.detections()
    tracks = track_people(scene.cameras, detections)
    table = np.array([crowds.owners_of(track, owners, 6) for track in tracks])
    assert set(table.argmax(axis=1)) == set(range(6))
    shanks = np.nanmedian(np.linalg.norm(scene.truth[:, :, 0] - scene.truth[:, :, 1], axis=-1), 1)
    for track, own in zip(tracks, table, strict=True):
        # Keypoints cannot tell one who leaves from a double who takes their place. The run says so.
        assert (own > 0).sum() == 1 or (np.ptp(np.log(shanks[own > 0])) < 0.03 and track.absences)
    assert table.sum() > 0.95 * sum(map(len, owners))
