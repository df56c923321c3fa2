"""What is written reads back the same, for seeded random contents."""

import csv
import dataclasses

import jax
import numpy as np
import pytest
import tomli_w
from scipy.spatial.transform import Rotation

import lof_jax
from lof_jax.body.rajagopal import COORDINATE_NAMES, IS_ANGLE, SEGMENT_NAMES
from lof_jax.io.bone_lengths import read_bone_lengths
from lof_jax.io.keypoints.layouts import LAYOUTS
from lof_jax.io.motion.anipose_csv import write_anipose_csv
from lof_jax.io.motion.annotated import AnnotatedMotion, Finding, write_annotated_npz
from lof_jax.io.motion.c3d import write_c3d
from lof_jax.io.motion_files import read_motion_file
from lof_jax.take import LimbObservations, with_skipped_frames

SEEDS = range(12)
NAMES = ["tail", "Ünder", "頭", "a,b", 'q"uote', "nan", "7", "x" * 60, "back\\slash", "#1", "it's"]
RATES = [30, 29.97, 59.94005994, 0.5, 1000, 240]


def assert_same(found, expected):
    """To the precision of float32, through any nesting."""
    if dataclasses.is_dataclass(expected):
        for field in dataclasses.fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    elif isinstance(expected, np.ndarray | jax.Array | float):
        assert np.shape(found) == np.shape(expected)
        np.testing.assert_allclose(np.array(found, float), np.array(expected, float), 1e-6, 1e-12)
    else:
        assert found == expected


def with_gaps(random, *shape):
    values = random.normal(size=shape).astype(random.choice(["float32", "float64"]))
    values[random.random(shape[:-1]) < 0.2] = np.nan
    return values


def random_skeleton(random):
    """Trees of odd names, whose parents may come after their children."""
    order = random.permutation(count := random.integers(1, len(NAMES)))
    parents = np.full(count, -1)
    for place, joint in enumerate(order[1:], 1):
        parents[joint] = random.choice([-1, *order[:place]])
    return lof_jax.Skeleton.from_parents(
        random.permutation(NAMES)[:count],
        parents,
        name="my own",
        mirror_pairs=[order[:2]] if count > 1 else [],
        rigid=random.random((parents >= 0).sum()) < 0.5,
    )


def random_motion(random, skeleton):
    shape = random.integers(1, 6), skeleton.num_joints
    views, sigma = random.integers(0, 3, shape), random.random(shape)
    return lof_jax.Motion(
        with_gaps(random, *shape, 3), skeleton, random.choice(RATES), views, sigma
    )


def random_observations(random, skeleton):
    frames, limbs = random.integers(1, 6), None
    shape, of_limbs = (frames, 2, skeleton.num_joints), (frames, 2, skeleton.num_limbs)
    if skeleton.num_limbs:
        directions, points = with_gaps(random, *of_limbs, 3), with_gaps(random, *of_limbs, 2)
        limbs = LimbObservations(directions, random.random(of_limbs), points)
    names, sizes = tuple(random.permutation(NAMES)[:2].tolist()), random.integers(1, 4000, (2, 2))
    keypoints, rate = 1000 * with_gaps(random, *shape, 2), random.choice(RATES)
    return lof_jax.Observations(
        keypoints, random.random(shape), skeleton, names, rate, limbs, sizes
    )


def random_cameras(random):
    K = np.tile(np.eye(3), (2, 1, 1))
    K[:, [0, 1, 0, 1], [0, 1, 2, 2]] = random.uniform(300, 3000, (2, 4))
    # Half a turn is where a rotation vector is least well defined.
    turns = Rotation.from_rotvec([random.normal(size=3), [0, random.choice([0, np.pi]), 0]])
    fisheye = random.random() < 0.3
    return lof_jax.Cameras.from_arrays(
        K,
        turns.as_matrix(),
        random.normal(size=(2, 3)),
        random.normal(0, 0.01, (2, 4 if fisheye else random.choice([5, 8]))),
        fisheye=[True, True] if fisheye else None,
        image_size=random.integers(100, 4000, (2, 2)),
        names=random.permutation(NAMES)[:2].tolist(),
    )


def random_kinematics(random, frames, fps):
    shape, segments = (frames, len(COORDINATE_NAMES)), len(SEGMENT_NAMES)
    scales, places = random.uniform(0.8, 1.2, (segments, 3)), random.normal(size=(2, 3))
    body = lof_jax.Body(scales, places, tuple(NAMES[:2]), tuple(SEGMENT_NAMES[:2]))
    coordinates, up = random.normal(size=shape), np.array([0, 0.6, 0.8])
    return lof_jax.Kinematics(coordinates, random.random(shape), ("pro_sup_r",), body, fps, up)


def random_annotated(random, skeleton):
    motion = random_motion(random, skeleton)
    kinematics = random_kinematics(random, motion.num_frames, motion.fps)
    return AnnotatedMotion(
        motion,
        kinematics.up,
        dataclasses.replace(random_cameras(random), distortion=None, fisheye=None, image_size=None),
        random.random((motion.num_frames, 2, skeleton.num_joints)).astype(np.float16),
        (Finding("sync", "頭 lags.\nBy 2."),),
        kinematics=kinematics,
        camera_times=random.random((motion.num_frames, 2)),
    )


def random_numbers(random, frames, longest=3000):
    return np.cumsum([0, *random.choice([1, 2, longest], frames - 1)])


@pytest.mark.parametrize("seed", SEEDS)
def test_keypoints_npz(tmp_path, seed):
    seen = random_observations(random := np.random.default_rng(seed), random_skeleton(random))
    if seed % 2:
        seen = dataclasses.replace(seen, frame_numbers=random_numbers(random, seen.num_frames))
    lof_jax.write_observations(tmp_path / "a.npz", seen)
    read = lof_jax.read_observations(tmp_path / "a.npz")
    assert_same(read, seen.on_all_frames())
    assert_same(read.keypoints[seen.numbers], seen.keypoints)


@pytest.mark.parametrize("seed", SEEDS)
def test_motion_npz(tmp_path, seed):
    annotated = random_annotated(random := np.random.default_rng(seed), random_skeleton(random))
    write_annotated_npz(tmp_path / "a.npz", annotated)
    assert_same(read_motion_file(tmp_path / "a.npz"), annotated)


def test_motion_npz_has_the_frames_that_were_skipped(tmp_path):
    annotated = random_annotated(np.random.default_rng(0), lof_jax.get_skeleton("coco17"))
    numbers = np.arange(annotated.motion.num_frames)
    numbers[-1] = 30_000
    write_annotated_npz(tmp_path / "a.npz", annotated, numbers)
    whole = dataclasses.replace(
        annotated,
        motion=annotated.motion.on_all_frames(numbers),
        kinematics=annotated.kinematics.on_all_frames(numbers),
        reprojection_errors=with_skipped_frames(annotated.reprojection_errors, numbers),
        camera_times=with_skipped_frames(annotated.camera_times, numbers),
    )
    assert_same(read_motion_file(tmp_path / "a.npz"), whole)
    assert_same(np.load(tmp_path / "a.npz")["positions"][-1], annotated.motion.positions[-1])


@pytest.mark.parametrize("layout", [*LAYOUTS, *SEEDS])
@pytest.mark.parametrize(
    ("name", "write", "up"), [("a.trc", lof_jax.write_trc, 1), ("a.c3d", write_c3d, 2)]
)
def test_markers(tmp_path, name, write, up, layout):
    random = np.random.default_rng(list(str(layout).encode()))
    skeleton = lof_jax.skeleton_for(LAYOUTS.get(layout) or random_skeleton(random).joint_names)
    write(tmp_path / name, motion := random_motion(random, skeleton), np.eye(3)[up])
    read = read_motion_file(tmp_path / name).motion
    assert (read.skeleton, read.fps) == (skeleton, pytest.approx(motion.fps))
    np.testing.assert_allclose(read.positions, motion.positions, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_trc_with_skipped_frames(tmp_path, seed):
    motion = random_motion(random := np.random.default_rng(seed), lof_jax.skeleton_for(["a"]))
    numbers = random_numbers(random, motion.num_frames, 120_000)
    lof_jax.write_trc(tmp_path / "a.trc", motion, np.eye(3)[1], frame_numbers=numbers)
    read = read_motion_file(tmp_path / "a.trc").motion
    np.testing.assert_allclose(read.positions, motion.on_all_frames(numbers).positions, atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_csv(tmp_path, seed):
    motion = random_motion(random := np.random.default_rng(seed), random_skeleton(random))
    numbers = random_numbers(random, motion.num_frames)
    errors = random.random((motion.num_frames, 2, motion.skeleton.num_joints))
    write_anipose_csv(tmp_path / "a.csv", motion, errors, errors, "mm", numbers)
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [int(row["fnum"]) for row in rows] == numbers.tolist()
    cells = [[[r[f"{j}_{a}"] or "nan" for a in "xyz"] for j in motion.joint_names] for r in rows]
    assert_same(np.array(cells, float) / 1000, motion.positions)


@pytest.mark.parametrize("seed", SEEDS)
def test_mot(tmp_path, seed):
    kinematics = random_kinematics(random := np.random.default_rng(seed), 4, random.choice(RATES))
    numbers = random_numbers(random, 4)
    lof_jax.write_mot(tmp_path / "a.mot", kinematics, frame_numbers=numbers)
    names, *lines = (tmp_path / "a.mot").read_text().partition("endheader\n")[2].splitlines()
    rows = np.loadtxt(lines)
    assert names.split() == ["time", *COORDINATE_NAMES]
    np.testing.assert_allclose(rows[:, 0], numbers / kinematics.fps, atol=1e-6)
    read = np.where(IS_ANGLE, np.radians(rows[:, 1:]), rows[:, 1:])
    np.testing.assert_allclose(read, kinematics.coordinates, atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_calibrations_and_lenses(tmp_path, seed):
    cameras = random_cameras(np.random.default_rng(seed))
    lof_jax.write_calibration(tmp_path / "rig.toml", cameras)
    lof_jax.write_intrinsics(tmp_path / "lenses.toml", cameras)
    read = lof_jax.read_calibration(tmp_path / "rig.toml")
    np.testing.assert_allclose(read.R, cameras.R, atol=1e-6)
    assert_same(dataclasses.replace(read, R=cameras.R), cameras)
    lenses = lof_jax.read_intrinsics(tmp_path / "lenses.toml")
    assert_same(dataclasses.replace(lenses, R=cameras.R, t=cameras.t), cameras)


@pytest.mark.parametrize("seed", SEEDS)
def test_bone_lengths(tmp_path, seed):
    random, skeleton = np.random.default_rng(seed), lof_jax.get_skeleton("halpe26")
    lengths, document = np.abs(with_gaps(random, skeleton.num_limbs, 1)[:, 0]), {"units": "cm"}
    for limb, length in zip(skeleton.limbs, lengths.tolist(), strict=True):
        first, second = (skeleton.joint_names[joint] for joint in random.permutation(limb))
        if length > 0:
            document.setdefault(first, {})[second] = 100 * length
    (tmp_path / "a.toml").write_text(tomli_w.dumps(document))
    assert_same(read_bone_lengths(tmp_path / "a.toml", skeleton), lengths)
