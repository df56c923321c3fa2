"""BVH and glTF, read back with other people's libraries."""

import base64
import dataclasses

import bvhio
import numpy as np
import pygltflib
import pytest
from scipy.spatial.transform import Rotation

import lof_jax
from lof_jax.io.motion.bvh import write_bvh
from lof_jax.io.motion.gltf import write_gltf
from lof_jax.kinematics.retarget import fit_armature
from tests import scenes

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


def bvh_positions(path, names):
    root = bvhio.readAsHierarchy(str(path))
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
    assert bvhio.readAsBvh(str(path)).FrameTime == pytest.approx(1 / motion.fps)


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
