"""Simulated takes with the faults of real ones, and the default method beside `linear` on them.

python -m experiments.hard_takes DATA/mocap/cmu_30fps.npz
"""

import dataclasses
import itertools
import logging
from pathlib import Path

import numpy as np
import tyro
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

import lof_jax
from experiments.virtual import H36M, TEST_CLIPS, errors_mm, print_table
from lof_jax import Cameras, LimbObservations, Observations
from lof_jax.datasets.synthetic.clips import read_clips
from lof_jax.fields.targets import limb_directions
from lof_jax.geometry.nanmath import unit


def level_rig(degrees: float, facing: float = 0, distance: float = 4.5) -> Cameras:
    """Two phones on tripods of one height, `degrees` apart about the direction `facing`."""
    angles = np.radians(facing + degrees * np.array([-0.5, 0.5]))
    back = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=-1)
    down = np.broadcast_to([0.0, 0, -1], back.shape)
    R = np.stack([np.cross(back, down), down, -back], axis=1)
    t = -np.einsum("vab,vb->va", R, distance * back + [0, 0, 1.1])
    K = [[1000, 0, 959.5], [0, 1000, 539.5], [0, 0, 1]]
    return Cameras.from_arrays(K, R, t, image_size=(1920, 1080), names=["cam1", "cam2"])


def miscalibrated(cameras: Cameras, random: np.random.Generator, degrees: float = 0.15) -> Cameras:
    """Each camera is turned about its centre, by this much about each axis."""
    turns = Rotation.from_rotvec(random.normal(0, np.radians(degrees), (cameras.num_views, 3)))
    R, t = turns.as_matrix() @ cameras.R, turns.apply(np.array(cameras.t))
    return Cameras.from_arrays(cameras.K, R, t, image_size=cameras.image_size, names=cameras.names)


def biased_detections(
    cameras: Cameras, positions: np.ndarray, random: np.random.Generator
) -> Observations:
    """At 30 Hz. Most of the error is a bias of each view's joint or limb, as BlazePose's is."""

    def errors(shape: tuple[int, ...], white: float, drift: float, bias: float) -> np.ndarray:
        slow = gaussian_filter1d(random.normal(size=shape), 5, axis=0, mode="wrap")
        return (
            random.normal(0, white, shape)
            + drift * slow / slow.std()
            + random.normal(0, bias, shape[1:])
        )

    keypoints = np.array(cameras.project(positions))
    keypoints += errors(keypoints.shape, white=0.8, drift=1.2, bias=3)
    directions = np.array(limb_directions(H36M, cameras.to_camera_frame(positions)))
    directions = unit(directions + errors(directions.shape, white=0.04, drift=0.08, bias=0.17))
    limbs = LimbObservations(directions, np.ones(directions.shape[:-1]))
    return Observations(keypoints, np.ones(keypoints.shape[:-1]), H36M, cameras.names, 30.0, limbs)


def main(mocap: Path, /, frames: int = 150, rigs: int = 3) -> None:
    """Mean errors in mm, over the four test clips and `rigs` directions of view for each."""
    logging.getLogger("lof_jax").setLevel(logging.ERROR)
    clips, random, rows = read_clips(mocap, TEST_CLIPS), np.random.default_rng(0), {}
    for (person, moves), degrees in itertools.product({"Moving": 1, "Still": 0}.items(), (20, 70)):
        found = []
        for clip, _ in itertools.product(clips.values(), range(rigs)):
            truth = clip[np.arange(min(frames, len(clip))) * moves]
            truth = truth - truth.mean(axis=(0, 1)) * [1, 1, 0]
            cameras = level_rig(degrees, random.uniform(0, 360))
            seen, given = biased_detections(cameras, truth, random), miscalibrated(cameras, random)
            runs = (seen, "auto"), (dataclasses.replace(seen, limbs=None), "auto"), (seen, "linear")
            motions = [lof_jax.reconstruct(own, given, method=method) for own, method in runs]
            found.append(
                [np.nanmean(errors_mm(m.positions, truth[: m.num_frames])) for m in motions]
            )
        worst = max(default - linear for default, _, linear in found)
        rows[f"{person}, {degrees}° apart"] = [*np.mean(found, axis=0), worst]
    columns = ["Person and cameras", "`auto`", "`auto` without limb directions", "`linear`"]
    print_table([*columns, "Worst take, against `linear`"], rows, ".1f")


if __name__ == "__main__":
    tyro.cli(main)
