"""The Python functions that the commands are made of, on staged videos and keypoint files."""

import collections
import logging

import numpy as np
import pytest

import lof_jax
from lof_jax import InputError
from lof_jax.cli import main
from lof_jax.io.media.video import Timeline, Video
from lof_jax.tracking.tracks import NUMBERING_RULE
from lof_jax.viewer import drawing
from tests import scenes, staging
from tests.cli.test_outputs import page_data
from tests.io import saved

FRAMES = 90
CAMERAS = scenes.rig((0, 80)).resize((640, 360))
# The larger one comes late, so that the order of appearance is not the order of the numbers.
TRUTH = np.stack([scenes.dance(FRAMES), 0.7 * scenes.dance(FRAMES, seed=1)])
TRUTH += np.array([[1, -0.5, 0], [-1.5, 1.5, 0]])[:, None, None]
PEOPLE = np.stack([scenes.observe(CAMERAS, poses, 0.3).keypoints for poses in TRUTH])
PEOPLE[0, :10] = TRUTH[0, :10] = np.nan


@pytest.fixture(scope="module")
def videos(tmp_path_factory):
    return staging.film(tmp_path_factory.mktemp("videos"), CAMERAS, [range(FRAMES)] * 2)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    for view, name in enumerate(CAMERAS.labels):
        frames = {
            f: [p for p in PEOPLE[::-1, f, view] if np.isfinite(p).all()] for f in range(FRAMES)
        }
        saved.openpose(folder / name, frames)
    lof_jax.write_calibration(folder / "rig.toml", CAMERAS)
    return folder


def scene_of(inputs, people=PEOPLE, cameras=CAMERAS, **options):
    model = options.pop("model", None) or staging.StagedDetector(people)
    return lof_jax.reconstruct_scene(
        inputs, cameras, model=model, method="linear", fps=30, **options
    )


def test_videos_and_keypoint_files_give_the_same_people_under_the_same_numbers(
    videos, files, caplog
):
    listings = []
    for inputs in (videos, files):
        caplog.clear()
        with caplog.at_level(logging.INFO):
            scene = scene_of(inputs, person="all")
        listings += [message for message in caplog.messages if NUMBERING_RULE in message]
        assert (scene.numbers, scene.faults, scene.warnings) == ((0, 1), (), ())
        found = np.stack([motion.positions for motion in scene.people])
        np.testing.assert_allclose(found, TRUTH, atol=0.04)
        np.testing.assert_array_equal(scene_of(inputs, person=1).people[0].positions, found[1])
    assert listings[0] == listings[1]
    assert "person 0: frames 10 to 89, in cam1 at" in listings[0]


def test_a_scene_writes_and_prints_what_the_command_does(files, tmp_path, capsys):
    options = ["--calibration", files / "rig.toml", "--method", "linear", "--person", "all"]
    outputs = ["-o", tmp_path / "a.trc", "-o", tmp_path / "a.npz"]
    assert main(["reconstruct", *map(str, [files, *options, *outputs])]) == 0
    scene = scene_of(files, cameras=files / "rig.toml", person="all")
    written = scene.write(tmp_path / "python" / "a.trc", str(tmp_path / "python" / "a.npz"))
    assert [p.name for p in written] == [f"a_person{n}.{e}" for n in "01" for e in ("trc", "npz")]
    assert written[2].read_bytes() == (tmp_path / "a_person1.trc").read_bytes()
    np.testing.assert_array_equal(
        *(
            lof_jax.read_motion(f / "a_person0.npz").positions
            for f in (tmp_path, tmp_path / "python")
        )
    )
    assert capsys.readouterr().out.startswith(f"{scene}\n")
    assert "Person 1: 90 frames at 30 Hz" in str(scene)
    assert scene.up.tolist() == [0, 0, 1]


def test_one_report_and_one_preview_hold_everyone(videos, tmp_path, monkeypatch):
    scene, readings, read = scene_of(videos, person="all"), [], Timeline.frames
    monkeypatch.setattr(Timeline, "frames", lambda self: readings.append(self) or read(self))
    monkeypatch.chdir(tmp_path)
    written = scene.write("a.mp4", "a.HTML", "a.npz")
    assert [p.name for p in written] == ["a_person0.npz", "a_person1.npz", "a.mp4", "a.HTML"]
    assert sorted(p.name for p in tmp_path.iterdir()) == sorted(p.name for p in written)
    assert len(readings) == 1

    def shows(image, number):
        near = np.abs(image.astype(int) - drawing.person_colour(number)).max(axis=-1) < 40
        return [part.sum() > 50 for part in (near[:360, :640], near[360:, :640], near[:, 640:])]

    early, late = Video.open("a.mp4").frames([5, 50])
    assert (shows(early, 0), shows(early, 1)) == ([False] * 3, [True] * 3)
    assert shows(late, 0) == shows(late, 1) == [True] * 3

    assert main(["view", "a_person0.npz", "a_person1.npz", "-o", "again.html"]) == 0
    direct, later = page_data("a.HTML"), page_data("again.html")
    assert [person["number"] for person in direct["people"]] == [0, 1]
    for one, other in zip(direct["people"], later["people"], strict=True):
        assert one["series"]["positions"] == other["series"]["positions"]
    assert direct["cameras"] == later["cameras"]


def test_a_scene_has_cameras_in_metres_and_faults_and_spares_its_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cameras = scenes.rig()
    seen = scenes.observe(cameras, scenes.dance(60), 1)
    lof_jax.write_observations("take.npz", seen)
    moved = cameras.crop([[0, 0], [0, 40]], (1920, 1080))
    scenes.save_calibration(tmp_path / "rig.toml", moved, scale=1000)
    scene = lof_jax.reconstruct_scene("take.npz", "rig.toml", method="linear", up="-y")
    np.testing.assert_allclose(scene.cameras.t, cameras.t, atol=1e-4)
    assert [(f.kind, f.cameras) for f in scene.faults] == [("extrinsics", ("cam1", "cam2"))]
    assert lof_jax.check("take.npz", "rig.toml") == list(scene.faults)
    assert lof_jax.check(seen, cameras) == []
    assert scene.up.tolist() == [0, -1, 0]
    monkeypatch.chdir("..")
    with pytest.raises(InputError, match="also an input"):
        scene.write(tmp_path / "take.npz")


@pytest.mark.parametrize("late", [0, 1])
def test_sync_detects_once_and_keeps_every_instant_that_the_videos_share(tmp_path, late):
    frames = [range(20 * (view == late), FRAMES) for view in (0, 1)]
    detector = staging.StagedDetector(PEOPLE[1:])
    scene = scene_of(staging.film(tmp_path, CAMERAS, frames), model=detector, sync=True)
    np.testing.assert_allclose(scene.lags, [0, -20 if late else 20], atol=0.1)
    expected = np.where(np.arange(FRAMES)[:, None, None] < 20, np.nan, TRUTH[1])[frames[0].start :]
    np.testing.assert_allclose(scene.people[0].positions, expected, atol=0.04)
    looks = collections.Counter(detector.looks)
    assert sum(looks.values()) - len(looks) == 2, "Only the first rough boxes get a second look."


def test_a_wrong_calibration_is_refused_before_the_long_run_and_is_a_fault_to_check(videos):
    wrong, detector = (
        CAMERAS.crop([[0, 0], [0, 60]], (640, 360)),
        staging.StagedDetector(PEOPLE[1:]),
    )
    with pytest.raises(InputError, match="does not fit"):
        scene_of(videos, cameras=wrong, model=detector, sync=False)
    assert len({frame for frame, _ in detector.looks}) <= 25
    with pytest.raises(InputError, match="does not fit"):
        scene_of(videos, cameras=wrong, model=detector)
    assert [fault.kind for fault in lof_jax.check(videos, wrong, model=detector)] == ["extrinsics"]


def test_another_person_needs_no_second_detection_after_a_refusal(videos, tmp_path, monkeypatch):
    monkeypatch.setenv("LOF_JAX_CACHE", str(tmp_path))
    with pytest.raises(InputError, match="no person 2: 2 people were found"):
        scene_of(videos, model=staging.StagedDetector(PEOPLE, "staged"), person=2)
    scene = scene_of(videos, model=(again := staging.StagedDetector(PEOPLE, "staged")), person=1)
    np.testing.assert_allclose(scene.people[0].positions, TRUTH[1], atol=0.04)
    assert {frame for frame, _ in again.looks} == {0, 19}, "Only the survey looks."


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda v: lof_jax.reconstruct_scene(v), "no calibration"),
        (lambda v: lof_jax.reconstruct(v, CAMERAS, person="all"), "reconstruct_scene"),
        (lambda v: lof_jax.check(v, CAMERAS, person=-1), "counts from 0"),
        (lambda v: lof_jax.check(v, CAMERAS, person="first"), "no person 'first'"),
        (lambda v: lof_jax.detect(v, person=1), "Without a calibration"),
        (lambda v: lof_jax.detect(v, model=object()), "has no skeleton or digest"),
    ],
)
def test_bad_options_are_refused(videos, call, cause):
    with pytest.raises(InputError, match=cause):
        call(videos)
