"""Made-up rigs, bodies and takes, with exact truth."""

import dataclasses

import numpy as np
import tomli_w
from scipy.spatial.transform import Rotation

import lof_jax
from lof_jax import Cameras, LimbObservations, Observations

H36M = lof_jax.get_skeleton("h36m17")
# The left side and the midline of a person who faces +x, with z up.
_REST = {
    "pelvis": (0, 0, 0.95),
    "spine": (0, 0, 1.2),
    "thorax": (0, 0, 1.42),
    "neck": (0.03, 0, 1.53),
    "head": (0.02, 0, 1.7),
    "hip": (0, 0.12, 0.92),
    "knee": (0.04, 0.13, 0.5),
    "ankle": (0, 0.14, 0.08),
    "shoulder": (0, 0.19, 1.42),
    "elbow": (-0.02, 0.3, 1.15),
    "wrist": (0.16, 0.33, 0.98),
}


def rig(degrees=(0, 70), distance=5.0, distortion=None):
    """Full-HD cameras on a circle, at slightly different heights, that look at the person."""
    R, t = [], []
    for view, angle in enumerate(np.radians(degrees)):
        centre = np.array([distance * np.cos(angle), distance * np.sin(angle), 1.4 + view % 3 / 5])
        forward = [0, 0, 0.9] - centre
        forward /= np.linalg.norm(forward)
        right = np.cross(forward, [0, 0, 1])
        right /= np.linalg.norm(right)
        R.append(np.array([right, np.cross(forward, right), forward]))
        t.append(-R[-1] @ centre)
    K = np.array([[1200, 0, 955], [0, 1190, 545], [0, 0, 1.0]])
    names = [f"cam{view + 1}" for view in range(len(R))]
    return Cameras.from_arrays(
        K, np.array(R), np.array(t), distortion, image_size=(1920, 1080), names=names
    )


def dance(frames=60, fps=30.0, seed=0, vigour=1.0):
    """(frame, joint, 3) `h36m17` poses whose bones swing smoothly and keep their lengths."""
    random = np.random.default_rng(seed)
    time = np.arange(frames)[:, None] / fps

    def wave(size):
        phases = random.uniform(0, 2 * np.pi, 3) + 2 * np.pi * random.uniform(0.2, 0.9, 3) * time
        return vigour * size * np.sin(phases)

    rest = np.array([_REST[name.split("_")[-1]] for name in H36M.joint_names], float)
    rest[[name.startswith("right") for name in H36M.joint_names], 1] *= -1
    positions, turns = np.zeros((frames, len(rest), 3)), {}
    for joint in H36M.roots_first:
        parent = H36M.parents[joint]
        if parent < 0:
            turns[joint] = Rotation.from_rotvec(wave(np.array([0.1, 0.1, 0.5])))
            positions[:, joint] = rest[joint] + wave(np.array([0.4, 0.4, 0.03]))
        else:
            swings = H36M.joint_names[joint].endswith(("knee", "ankle", "elbow", "wrist"))
            turns[joint] = turns[parent] * Rotation.from_rotvec(wave(0.35 if swings else 0.05))
            positions[:, joint] = positions[:, parent] + turns[joint].apply(
                rest[joint] - rest[parent]
            )
    return positions


def observe(cameras, positions, noise=0.0, limb_noise=None, fps=30.0, seed=0, skeleton=H36M):
    """What a detector would give, with limb directions if `limb_noise` (radians) is given."""
    random = np.random.default_rng(seed)
    keypoints = np.array(cameras.project(positions))
    keypoints += random.normal(0, noise, keypoints.shape)
    limbs = None
    if limb_noise is not None:
        ends = np.asarray(cameras.to_camera_frame(positions))[..., skeleton.limbs, :]
        directions = ends[..., 1, :] - ends[..., 0, :]
        directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
        directions += random.normal(0, limb_noise, directions.shape)
        directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
        points = np.array(cameras.project(positions[..., skeleton.limbs, :].mean(axis=-2)))
        limbs = LimbObservations(directions, np.ones_like(directions[..., 0]), points)
    confidences = np.ones_like(keypoints[..., 0])
    return Observations(keypoints, confidences, skeleton, cameras.names, fps, limbs)


def hide(observations, index):
    """The observations without the keypoints at a (frame, view, joint) index."""
    keypoints = observations.keypoints.copy()
    keypoints[index] = np.nan
    return dataclasses.replace(observations, keypoints=keypoints)


def error_mm(positions, truth):
    return 1000 * np.linalg.norm(np.asarray(positions) - truth, axis=-1)


def save_calibration(path, cameras, scale=1.0):
    """Anipose TOML with no recorded unit."""
    tables = {
        f"cam_{view}": {
            "name": name,
            "size": np.asarray(cameras.image_size[view], int).tolist(),
            "matrix": np.asarray(cameras.K[view]).tolist(),
            "distortions": [0.0] * 5
            if cameras.distortion is None
            else np.asarray(cameras.distortion[view]).tolist(),
            "rotation": Rotation.from_matrix(np.array(cameras.R[view])).as_rotvec().tolist(),
            "translation": (np.asarray(cameras.t[view]) * scale).tolist(),
        }
        for view, name in enumerate(cameras.labels)
    }
    path.write_text(tomli_w.dumps(tables), encoding="utf-8")
    return path
