"""A damaged file gives an InputError, or a result that can be saved and reads back the same."""

import io
import pickle
import random
import re
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import tomli_w

import lof_jax
from lof_jax import InputError, read_intrinsics, write_intrinsics
from lof_jax.datasets.layouts.labels import labels_for
from lof_jax.datasets.layouts.panoptic import read_panoptic
from lof_jax.datasets.layouts.total_capture import read_total_capture
from lof_jax.io.bone_lengths import read_bone_lengths
from lof_jax.io.calibration import read_rig
from lof_jax.io.media.video import Video, write_video
from lof_jax.io.motion.annotated import AnnotatedMotion, write_annotated_npz
from lof_jax.io.motion.c3d import write_c3d
from lof_jax.io.motion_files import read_motion_file
from lof_jax.io.skeletons import load_skeleton
from lof_jax.pipeline.batch.record import BatchRecord, Shared, TakeRecord
from lof_jax.training.config import read_experiment, settings_of
from tests import scenes
from tests.datasets import miniatures
from tests.io import saved
from tests.io.test_keypoints import WRITERS, pandas_sample, read
from tests.io.test_lens_files import LENS
from tests.io.test_round_trips import (
    assert_same,
    random_annotated,
    random_observations,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROUNDS = 50
SPLINTERS = [*'[]{}",;:=.-\n\t<>#&*!\0é', "", "[]", "{}", "null", "true", "NaN", "-1", "1e999"]
SPLINTERS += ["9" * 30, "9" * 5000, '"x"', "[[1, 2], [3]]", '{"a": 1}', "0", "0.5", "1979-05-27"]
SKELETON = 'joints = ["a", "b", "c"]\nlimbs = [["a", "b"], ["b", "c"]]\nflexible = [["a", "b"]]'


def mutated(text, chance):
    """With a few tokens, or whole bracketed values, replaced."""
    for _ in range(chance.randint(1, 2)):
        pattern = chance.choice(
            [r"[\w.+-]+|\W", r"\[[^\[\]]*\]|\{[^{}]*\}|\"[^\"]*\"|[\d.]+", ".+"]
        )
        if spans := [match.span() for match in re.finditer(pattern, text)]:
            (start, stop), other = chance.choice(spans), chance.choice(spans)
            text = text[:start] + chance.choice([*SPLINTERS, text[slice(*other)]]) + text[stop:]
    return text


def with_text_mutated(data, chance):
    return mutated(data.decode(), chance).encode()


def with_bytes_mutated(data, chance, within=None):
    data = bytearray(data)
    for _ in range(chance.randint(1, 3)):
        data[chance.randrange(within or len(data))] = chance.choice([0, 255, chance.randrange(256)])
    return bytes(data[: chance.randrange(len(data))] if chance.random() < 0.1 else data)


def with_an_array_mutated(data, chance):
    """Damage to the bytes would get no further than the checksum."""
    arrays, file = dict(np.load(io.BytesIO(data))), io.BytesIO()
    key, other = (chance.choice(list(arrays)) for _ in range(2))
    array = np.atleast_1d(arrays.pop(key))
    options = [array[1:], array[:0], array[None], array.T, array[::-1], np.roll(array, 1)]
    options += [array.astype(str), arrays.get(other, ""), np.zeros_like(array)]
    options += [np.full(array.shape, chance.choice([-1, 1e300, np.nan, np.inf, 2**40, True]))]
    np.savez(file, **arrays, **({key: chance.choice(options)} if chance.random() < 0.9 else {}))
    return file.getvalue()


def with_a_header_mutated(data, chance):
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        key = chance.choice(old.namelist())
        for name in old.namelist():
            own = old.read(name)
            new.writestr(name, with_bytes_mutated(own, chance, 80) if name == key else own)
    return file.getvalue()


def assert_survives(path, read, check=None, mutate=with_text_mutated, rounds=ROUNDS):
    """`check` is given whatever is read, and may not raise at all."""
    clean, chance, accepted = path.read_bytes(), random.Random(0), 0
    for attempt in range(rounds):
        path.write_bytes(mutate(clean, chance) if attempt else clean)
        try:
            result = read()
        except InputError:
            if not attempt:
                raise
            continue
        accepted += 1
        if check:
            check(result)
    assert accepted < rounds


def saving(write, read, path):
    def check(result):
        write(path, result)
        assert_same(read(path), result)

    return check


def assert_cameras_survive(path, folder, read=lof_jax.read_calibration, **options):
    def check(cameras):
        lof_jax.write_calibration(folder / "again", cameras)
        again = lof_jax.read_calibration(folder / "again")
        assert again.labels == cameras.labels
        assert_same([again.K, again.t], [cameras.K, cameras.t])
        np.testing.assert_allclose(again.R, cameras.R, atol=2e-3)
        if cameras.distortion is not None:
            terms = np.asarray(cameras.distortion)
            assert_same(np.asarray(again.distortion)[:, : terms.shape[1]], terms)

    assert_survives(path, lambda: read(path), check, **options)


def assert_keypoints_are_sound(file):
    pixels, confidences = file.points[..., :2], file.points[..., 2]
    assert ((confidences >= 0) & (confidences <= 1)).all()
    assert (np.isfinite(pixels) == (confidences > 0)[..., None]).all()
    assert all(frame in file.span for frame in file.frames.tolist())
    assert (np.diff(file.frames) >= 0).all()


@pytest.mark.parametrize("writer", [name for name in WRITERS if name != "sleap"])
def test_keypoint_text(tmp_path, writer):
    path = WRITERS[writer](tmp_path)
    file = min(path.iterdir()) if path.is_dir() else path
    assert_survives(file, lambda: read(path), assert_keypoints_are_sound)


@pytest.mark.parametrize("layout", ["sleap", "table", "fixed"])
def test_keypoint_hdf5(tmp_path, layout):
    def mutate(data, chance):
        """By its arrays. Damaged bytes are for the library to survive."""
        with h5py.File(buffer := io.BytesIO(data), "r+") as file:
            names = []
            file.visit(names.append)
            name = chance.choice([n for n in names if isinstance(file[n], h5py.Dataset)])
            array, attributes = file[name][()], dict(file[name].attrs)
            del file[name]
            options = [array[1:], array[..., :0], array[None], array.T, np.zeros_like(array), -1]
            file[name] = chance.choice(options)
            file[name].attrs.update(
                {k: v for k, v in attributes.items() if isinstance(v, np.generic)}
            )
        return buffer.getvalue()

    path = WRITERS[layout](tmp_path) if layout == "sleap" else pandas_sample(tmp_path, layout)
    assert_survives(path, lambda: read(path), assert_keypoints_are_sound, mutate)


@pytest.mark.parametrize("mutate", [with_an_array_mutated, with_a_header_mutated])
def test_keypoints_npz(tmp_path, mutate):
    seen = random_observations(np.random.default_rng(0), scenes.H36M)
    lof_jax.write_observations(path := tmp_path / "a.npz", seen)
    check = saving(lof_jax.write_observations, lof_jax.read_observations, tmp_path / "b.npz")
    assert_survives(path, lambda: lof_jax.read_observations(path), check, mutate)


@pytest.mark.parametrize("mutate", [with_an_array_mutated, with_bytes_mutated])
def test_motion_npz(tmp_path, mutate):
    annotated = random_annotated(np.random.default_rng(0), scenes.H36M)
    write_annotated_npz(path := tmp_path / "a.npz", annotated)

    def check(result):
        write_annotated_npz(tmp_path / "b.npz", result)
        assert_same(read_motion_file(tmp_path / "b.npz").motion, result.motion)

    assert_survives(path, lambda: read_motion_file(path), check, mutate)


@pytest.mark.parametrize(
    ("name", "write", "mutate"),
    [
        ("a.trc", lof_jax.write_trc, with_text_mutated),
        ("a.c3d", write_c3d, lambda data, chance: with_bytes_mutated(data, chance, 1200)),
    ],
)
def test_markers(tmp_path, name, write, mutate):
    def check(result):
        lof_jax.write_trc(tmp_path / "b.trc", result.motion, np.array([0, 1, 0]))
        again = read_motion_file(tmp_path / "b.trc").motion
        np.testing.assert_allclose(again.positions, result.motion.positions, 1e-6, 1e-6)
        assert again.fps == pytest.approx(result.motion.fps)

    skeleton = lof_jax.skeleton_for(["left_hip", "left_knee"])
    write(
        path := tmp_path / name, lof_jax.Motion(scenes.dance(3)[:, :2], skeleton, 30), np.eye(3)[2]
    )
    assert_survives(path, lambda: read_motion_file(path), check, mutate)


@pytest.mark.parametrize(
    "name", ["pose2sim.toml", "caliscope_camera_array.toml", "qualisys.qca.txt"]
)
def test_real_calibrations(shared, tmp_path, name):
    (path := tmp_path / name).write_bytes((shared / "formats" / "calibration" / name).read_bytes())
    assert_cameras_survive(path, tmp_path)


@pytest.mark.parametrize("kind", ["easymocap", "panoptic", "xml"])
def test_made_up_calibrations(tmp_path, kind):
    rig = scenes.rig()
    if kind == "xml":
        entries = {"M1": rig.K[0], "M2": rig.K[1], "D1": [0] * 4, "D2": [0] * 4}
        entries = {key: np.array(value) for key, value in entries.items()}
        path = saved.file_storage(tmp_path / "a.xml", **entries, R=rig.R[0], T=rig.t[0])
    elif kind == "panoptic":
        path = saved.panoptic(tmp_path / "a.json", rig)
    else:
        path = saved.easymocap(tmp_path, rig, ["1", "2"])
    assert_cameras_survive(path, tmp_path)


@pytest.mark.parametrize("name", ["a.yml", "a.xml", "a.json", "a.toml", "intri.yml", "array.toml"])
def test_lenses_alone(tmp_path, name):
    path, rig = tmp_path / name, scenes.rig()
    if name == "a.toml":
        write_intrinsics(path, rig)
    elif name == "array.toml":
        lens = {"cam_id": 0, "size": [4, 3], "matrix": rig.K[0].tolist(), "distortions": [0.1] * 5}
        path.write_text(tomli_w.dumps({"cameras": {"0": lens, "1": lens | {"cam_id": 1}}}))
    elif name == "intri.yml":
        saved.easymocap(tmp_path, rig, ["1", "2"]).with_name("extri.yml").unlink()
    else:
        saved.file_storage(path, K=rig.K[0], D=np.zeros(4), fisheye_model=1, camera_name=["a"])
    assert_cameras_survive(path, tmp_path, read_intrinsics)


def test_opencaps_pickle(tmp_path):
    camera = LENS | {"rotation": np.eye(3), "translation": np.ones((3, 1))}
    (path := tmp_path / "cam0.pickle").write_bytes(pickle.dumps(camera, 4))
    assert_cameras_survive(path, tmp_path, mutate=with_bytes_mutated)


def test_skeletons(tmp_path):
    def check(skeleton):
        motion = lof_jax.Motion(np.zeros((1, skeleton.num_joints, 3)), skeleton, 30)
        lof_jax.write_motion(tmp_path / "a.npz", motion)
        assert lof_jax.read_motion(tmp_path / "a.npz").skeleton == skeleton

    (path := tmp_path / "a.toml").write_text(SKELETON)
    assert_survives(path, lambda: load_skeleton(path), check)


def test_bone_lengths(tmp_path):
    def check(lengths):
        assert (np.isnan(lengths) | (lengths > 0)).all()

    (path := tmp_path / "a.toml").write_text(
        'units = "cm"\nhip.knee = 42\n[left_knee]\nleft_ankle = 4'
    )
    assert_survives(path, lambda: read_bone_lengths(path, scenes.H36M), check)


def test_batch_records(tmp_path):
    def check(record):
        record.save()
        assert repr(BatchRecord.read(tmp_path)) == repr(record)
        for take in record.takes.values():
            assert all(type(name) is str for names in take.files.values() for name in names)
            assert type(take.frames) in (int, bool)
            assert type(take.warnings) is list

    take = TakeRecord("a", ["b"], "c", 3, 1, 2.5, ["d"], {"npz": ["walk.npz"]}, 70)
    BatchRecord(tmp_path, {"walk": take}, Shared("e", {"walk": "f"}, {"g": 1})).save()
    assert_survives(tmp_path / "batch.json", lambda: BatchRecord.read(tmp_path), check, rounds=200)


def test_experiments(tmp_path):
    def write(path, experiment):
        path.write_text(tomli_w.dumps(stated(settings_of(experiment))), "utf-8")

    def stated(table):
        return {k: stated(v) if type(v) is dict else v for k, v in table.items() if v is not None}

    write(
        path := tmp_path / "a.toml",
        read_experiment(Path(__file__).parents[1] / "training/tiny.toml"),
    )
    check = saving(write, read_experiment, tmp_path / "b.toml")
    assert_survives(path, lambda: read_experiment(path), check)


@pytest.mark.parametrize(
    ("make", "read", "patterns"),
    [
        (miniatures.panoptic, read_panoptic, ["calibration_*.json", "body3DScene_*.json"]),
        (miniatures.total_capture, read_total_capture, ["*.cal", "acting1/gt_*.txt"]),
    ],
)
def test_labels_of_datasets(tmp_path, make, read, patterns):
    make(tmp_path)
    for pattern in patterns:
        clean = (path := min(tmp_path.rglob(pattern))).read_bytes()
        assert_survives(path, lambda: list(read(tmp_path)), rounds=ROUNDS // 6)
        path.write_bytes(clean)


@pytest.mark.parametrize("name", ["motion.trc", "motion.npz"])
def test_labels_of_own_takes(tmp_path, name):
    write_video(tmp_path / "a.mp4", np.zeros((3, 16, 16, 3), np.uint8), 30)
    videos = [Video.open(tmp_path / "a.mp4")] * 2
    cameras, path = scenes.rig(), tmp_path / name
    motion = lof_jax.Motion(scenes.dance(3), scenes.H36M, videos[0].fps)
    if name == "motion.trc":
        lof_jax.write_trc(path, motion, np.eye(3)[2])
    else:
        times = np.tile(videos[0].times[:3, None], 2)
        write_annotated_npz(path, AnnotatedMotion(motion, cameras=cameras, camera_times=times))

    def check(labels):
        assert len(labels.joints) == len(labels.sigma) == len(labels.video_frames)
        assert np.isin(labels.video_frames, range(-1, videos[0].num_frames)).all()
        assert not np.isinf(labels.joints).any()

    mutate = with_text_mutated if name == "motion.trc" else with_an_array_mutated
    assert_survives(
        path, lambda: labels_for(read_motion_file(path), cameras, "m", videos), check, mutate
    )


def test_hdf5_that_is_cut_short(tmp_path):
    content = (path := pandas_sample(tmp_path, "fixed")).read_bytes()
    for length in range(1, len(content) // 2, 499):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match="damaged"):
            read(path)


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[" * 100_000,
        "a" + ".a" * 100_000 + " = 1",
        '{"a":' * 100_000,
        "a: " + "[" * 1000,
        "<a>" * 100 + "</a>" * 100,
    ],
    ids=["TOML", "TOML key", "JSON", "YAML", "XML"],
)
def test_deep_nesting_is_refused(tmp_path, text):
    (tmp_path / "deep").write_text(text)
    with pytest.raises(InputError, match="nests more than 64"):
        read_rig(tmp_path / "deep")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: &a [1, 2]\nb: [*a, *a]", "aliases"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "not valid XML"),
        (" " * (16 * 2**20 + 1), "the limit"),
    ],
    ids=["YAML", "XML", "size"],
)
def test_files_that_could_fill_the_memory_are_refused(tmp_path, text, cause):
    (tmp_path / "big").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_rig(tmp_path / "big")
