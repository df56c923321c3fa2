"""Prints how many planted false peaks co-fixing repairs.

python -m experiments.co_fixing DATA/simulated
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import tyro

import lof_jax
from lof_jax.fields.cofixing import co_fix
from lof_jax.fields.regression import regress_joints
from lof_jax.fields.targets import field_targets, heatmap_targets, limb_directions
from lof_jax.geometry.epipolar import epipolar_distances

SKELETON = lof_jax.get_skeleton("h36m17")
EXTREMITIES = [j for j, name in enumerate(SKELETON.joint_names) if name[-5:] in ("wrist", "ankle")]
CROP, STRIDE = 384, 4
FALSE_HEIGHT = 1.25
OFF_LINE_PX = 30
REPAIRED_PX = 6


@jax.jit
def clean_maps(cameras: lof_jax.Cameras, pose: jax.Array) -> tuple:
    """The cameras of square crops about the person, and the keypoints and ideal maps in them."""
    pixels = cameras.project(pose)
    low, high = pixels.min(axis=-2), pixels.max(axis=-2)
    side = 1.25 * (high - low).max(axis=-1, keepdims=True) * jnp.ones(2)
    crops = cameras.crop((low + high - side) / 2, side).resize((CROP, CROP))
    keypoints, map_hw = crops.project(pose), (CROP // STRIDE, CROP // STRIDE)
    directions = limb_directions(SKELETON, crops.to_camera_frame(pose))
    fields = field_targets(SKELETON, keypoints / STRIDE, directions, map_hw)
    return crops, keypoints, heatmap_targets(keypoints / STRIDE, map_hw), fields


def main(takes: tyro.conf.Positional[Path], poses_per_take: int = 20, seed: int = 0) -> None:
    """Plants a false peak on the mirror wrist or ankle in one of two views.

    Args:
        takes: A folder of stereo takes, each with calibration.toml and truth.npz.
        poses_per_take: How many frames to draw from each.
        seed: Of those draws.
    """
    random = np.random.default_rng(seed)
    repaired, harmed = [], []
    for take in sorted(path.parent for path in takes.glob("*/truth.npz")):
        cameras = lof_jax.read_calibration(take / "calibration.toml")
        poses = lof_jax.read_motion(take / "truth.npz").positions
        for pose in random.choice(poses, poses_per_take, replace=False):
            crops, keypoints, heatmaps, fields = clean_maps(cameras, pose)
            after = co_fix(crops, SKELETON, heatmaps, fields)
            harmed.append(not all(map(np.array_equal, after, (heatmaps, fields))))
            # The distance is the sum of two squares, one from each image.
            off_line = epipolar_distances(crops, keypoints[:, SKELETON.mirror], keypoints)
            view = random.integers(2)
            far = [j for j in EXTREMITIES if off_line[view, 1 - view, j] >= 2 * OFF_LINE_PX**2]
            if far:
                joint, planted = random.choice(far), np.array(heatmaps)
                planted[view, ..., joint] += (
                    FALSE_HEIGHT * planted[view, ..., SKELETON.mirror[joint]]
                )
                fixed, _ = co_fix(crops, SKELETON, planted, fields)
                errors = regress_joints(fixed, STRIDE) - keypoints
                repaired.append(np.linalg.norm(errors, axis=-1).max() < REPAIRED_PX)
    print(f"Repaired: {sum(repaired)} of {len(repaired)} ({np.mean(repaired):.0%})")
    print(f"Clean frames changed: {sum(harmed)} of {len(harmed)}")


if __name__ == "__main__":
    tyro.cli(main)
