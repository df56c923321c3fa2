"""BVH and glTF, read back with other people's libraries."""

import base64
import dataclasses
import importlib

import numpy as np
import pygltflib
import pytest
from scipy.spatial.transform import Rotation

import lof_jax
from lof_jax.io.motion.bvh import write_bvh
from lof_jax.io.motion.gltf import write_gltf
from lof_jax.kinematics.retarget import fit_armature
from tests import scenes
from tests.bodies import true_trial
from tests.conftest import without_wheel

UP = np.array([0, 0, 1])
FRAMES = 12
DANCE = lof_jax.Motion(scenes.dance(FRAMES, fps=2, vigour=3), scenes.H36M, 29.97)
_LIMBS = [j for j, name in enumerate(DANCE.joint_names) if name.startswith(("left", "right"))]
NO_TRUNK = lof_jax.Motion(
    DANCE.positions[:, _LIMBS], lof_jax.skeleton_for(np.array(DANCE.joint_names)[_LIMBS]), 30
)
LOOSE = lof_jax.Motion(DANCE.positions[:, :3], lof_jax.skeleton_for(["root", "é", "c"]), 30)
ANIMAL = dataclasses.replace(
    DANCE, skeleton=lof_jax.Skeleton.from_parents("abcdefghijklmnopq", scenes.H36M.parents)
)


def y_up(motion):
    return motion.positions[..., [0, 2, 1]] * [1, 1, -1]


def bvhio():
    try:
        return importlib.import_module("bvhio")
    except ImportError:
        without_wheel("bvhio's PyGLM")


def bvh_positions(path, names):
    root = bvhio().readAsHierarchy(str(path))
    joints = {joint.Name: joint for joint, _, _ in root.layout()}
    frames = []
    for frame in range(FRAMES):
        root.loadPose(frame)
        frames.append([list(joints[name].PositionWorld) for name in names])
    return np.array(frames) / 100


@pytest.mark.parametrize("motion", [DANCE, LOOSE, ANIMAL])
def test_bvh_holds_rigid_motion_exactly(tmp_path, motion):
    write_bvh(path := tmp_path / "a.bvh", fit_armature(motion, UP, rigid=True)[0])
    np.testing.assert_allclose(bvh_positions(path, motion.joint_names), y_up(motion), atol=1e-4)
    assert bvhio().readAsBvh(str(path)).FrameTime == pytest.approx(1 / motion.fps)


def test_the_stated_cost_of_fixed_lengths_is_the_files(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.01, DANCE.positions.shape)
    motion = dataclasses.replace(DANCE, positions=DANCE.positions + noise)
    armature, residuals = fit_armature(motion, UP, rigid=True)
    write_bvh(path := tmp_path / "a.bvh", armature)
    errors = scenes.error_mm(bvh_positions(path, motion.joint_names), y_up(motion))
    np.testing.assert_allclose(errors, 1000 * residuals, atol=0.1)
    assert 2 < errors.mean() < 15


def test_a_person_rests_in_a_t_pose_and_bends_the_knee_as_a_hinge():
    armature, _ = fit_armature(NO_TRUNK, UP, rigid=True)
    nodes = {node.name: node for node in armature.nodes}
    rest = dict(zip(nodes, armature.rest_positions, strict=True))
    assert armature.nodes[0].name == "pelvis"
    assert rest["left_wrist"][1] == rest["thorax"][1] > 0.4
    assert rest["left_wrist"][0] > 0.6 > rest["left_ankle"][0] > 0 > rest["right_ankle"][0]
    turns = nodes["left_knee"].rotations.as_rotvec(degrees=True)
    bent = np.linalg.norm(turns, axis=-1) > 35
    assert bent.any()
    assert (turns[bent, 0] > 35).all()
    np.testing.assert_allclose(turns[bent, 1:], 0, atol=1e-3)


def test_gaps_are_bridged_and_a_joint_that_was_never_placed_is_left_out(tmp_path):
    positions = DANCE.positions.copy()
    positions[5] = positions[:, DANCE.joint_names.index("spine")] = np.nan
    armature, _ = fit_armature(dataclasses.replace(DANCE, positions=positions), UP, rigid=False)
    write_gltf(tmp_path / "a.glb", armature)
    found, _ = gltf_positions(tmp_path / "a.glb")
    assert "spine" not in found
    np.testing.assert_allclose(found["head"][5], y_up(DANCE)[[4, 6], 9].mean(axis=0), atol=1e-5)


def gltf_positions(path):
    file = pygltflib.GLTF2().load(str(path))
    data = file.binary_blob() or base64.b64decode(file.buffers[0].uri.split(",")[1])

    def read(index):
        view = file.bufferViews[file.accessors[index].bufferView]
        values = np.frombuffer(data, "<f4", view.byteLength // 4, view.byteOffset)
        return values.reshape(file.accessors[index].count, -1).astype(float)

    (animation,) = file.animations
    tracks = {
        (channel.target.node, channel.target.path): read(animation.samplers[channel.sampler].output)
        for channel in animation.channels
    }
    found, pending = {}, [(file.scenes[0].nodes[0], 0, Rotation.identity())]
    for index, origin, axes in pending:
        node = file.nodes[index]
        found[node.name] = origin + axes.apply(tracks.get((index, "translation"), node.translation))
        axes = axes * Rotation.from_quat(tracks[index, "rotation"])
        pending += [(child, found[node.name], axes) for child in node.children]
    return found, read(animation.samplers[0].input)[:, 0]


@pytest.mark.parametrize(
    ("motion", "name"), [(DANCE, "a.glb"), (NO_TRUNK, "a.gltf"), (LOOSE, "a.glb")]
)
def test_gltf_holds_any_motion_exactly(tmp_path, motion, name):
    write_gltf(tmp_path / name, fit_armature(motion, UP, rigid=False)[0])
    found, times = gltf_positions(tmp_path / name)
    positions = np.stack([found[joint] for joint in motion.joint_names], axis=1)
    np.testing.assert_allclose(positions, y_up(motion), atol=1e-5)
    np.testing.assert_allclose(times, np.arange(FRAMES) / motion.fps, atol=1e-6)


def posed(held=(), **degrees):
    """An unscaled body that faces +Z, and its joints. Each coordinate given goes linearly."""
    carriers = {"hip": "femur", "knee": "tibia", "ankle": "talus"}
    carriers |= {"shoulder": "humerus", "elbow": "ulna", "wrist": "hand"}
    on = {f"{s}_{j}": f"{c}_{s[0]}" for s in ("left", "right") for j, c in carriers.items()}
    body = lof_jax.Body(np.ones((20, 3)), np.zeros((len(on), 3)), tuple(on), tuple(on.values()))
    coordinates = np.zeros((FRAMES, 33))
    for name, ends in ({"pelvis_rotation": (-90, -90)} | degrees).items():
        coordinates[:, body.coordinate_names.index(name)] = np.radians(np.linspace(*ends, FRAMES))
    positions = np.asarray(body.markers(coordinates))[..., [0, 2, 1]] * [1, -1, 1]
    motion = lof_jax.Motion(positions, lof_jax.skeleton_for(list(on)), 30)
    return motion, lof_jax.Kinematics(coordinates, np.zeros_like(coordinates), held, body, 30, UP)


def world_axes(armature):
    axes = []
    for node in armature.nodes:
        axes.append(axes[node.parent] * node.rotations if axes else node.rotations)
    return {node.name: own for node, own in zip(armature.nodes, axes, strict=True)}


@pytest.mark.parametrize(
    ("coordinate", "node", "about_y"),
    [
        ("hip_rotation_r", "right_hip", 40),
        ("hip_rotation_l", "left_hip", -40),
        ("hip_rotation_l", "left_knee", -40),
        ("arm_rot_r", "right_shoulder", 40),
        ("arm_rot_l", "left_elbow", -40),
        ("pro_sup_r", "right_elbow", 40),
        ("pro_sup_l", "left_elbow", -40),
        ("pro_sup_l", "left_shoulder", 0),
        ("lumbar_rotation", "to_thorax", 40),
        ("lumbar_rotation", "thorax", 40),
        ("lumbar_rotation", "pelvis", 0),
    ],
)
def test_a_straight_limb_twists_with_the_body(coordinate, node, about_y):
    motion, kinematics = posed(**{coordinate: (0, 40)})
    axes = world_axes(fit_armature(motion, UP, rigid=True, kinematics=kinematics)[0])[node]
    turn = (axes[-1] * axes[0].inv()).as_rotvec(degrees=True)
    assert turn[1] == pytest.approx(about_y, abs=1)


def test_points_alone_miss_a_straight_legs_twist():
    motion, _ = posed(hip_rotation_r=(0, 40))
    axes = world_axes(fit_armature(motion, UP, rigid=True)[0])["right_hip"]
    assert np.degrees((axes[-1] * axes[0].inv()).magnitude()) < 2


@pytest.mark.parametrize(("held", "pronation"), [((), 90), (("pro_sup_r", "pro_sup_l"), 20)])
def test_the_bodys_t_pose_is_the_armatures_rest(held, pronation):
    arms = {f"arm_add_{side}": (-90, -90) for side in "rl"}
    motion, kinematics = posed(held, **arms, **{f"pro_sup_{s}": (pronation,) * 2 for s in "rl"})
    axes = world_axes(fit_armature(motion, UP, rigid=True, kinematics=kinematics)[0])
    # The body's bones lie a little askew in their segments.
    limbs = [name for name in axes if not name.startswith("to_")]
    assert max(np.degrees(axes[name].magnitude()).max() for name in limbs) < 10


def test_the_pelvis_tilts_with_the_body():
    # With OpenSim's order of turns, a person who faces +Z tilts forward by `pelvis_list`.
    motion, kinematics = posed(pelvis_list=(0, 20), lumbar_extension=(0, 20))
    axes = world_axes(fit_armature(motion, UP, rigid=True, kinematics=kinematics)[0])
    np.testing.assert_allclose(axes["pelvis"][-1].as_rotvec(degrees=True), [20, 0, 0], atol=0.01)
    np.testing.assert_allclose(axes["thorax"].magnitude(), 0, atol=1e-4)


@pytest.mark.parametrize("rigid", [True, False])
def test_the_body_moves_no_joint_and_renames_no_node(shared, tmp_path, rigid):
    kinematics, motion = true_trial(shared, "drop_jump")
    kinematics.coordinates[5:8] = motion.positions[5:8] = np.nan
    found = []
    for given in (None, kinematics):
        armature, _ = fit_armature(motion, UP, rigid=rigid, kinematics=given)
        write_gltf(tmp_path / "a.glb", armature)
        found.append(gltf_positions(tmp_path / "a.glb")[0])
    assert list(found[0]) == list(found[1])
    np.testing.assert_allclose(list(found[0].values()), list(found[1].values()), atol=1e-5)
