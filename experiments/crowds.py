"""Scenes of people who cross, hide each other, leave and enter, and how well they are told apart.

python -m experiments.crowds DATA/mocap/cmu_more_30fps.npz
"""

import itertools
import json
import logging
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tyro
from jaxtyping import Float, Int
from scipy.spatial.transform import Rotation

import lof_jax
from experiments.hard_takes import biased_detections
from experiments.no_calibration import ten_second_clips
from experiments.virtual import H36M, errors_mm, print_table
from lof_jax import Cameras, Observations
from lof_jax.detections import Detections, ViewDetections
from lof_jax.tracking.tracks import Track, track_people

FRAMES, _SIZE, _ROOM = 300, np.array([1920, 1080]), 2.4
# Metres: no two people come nearer, and a joint this near to a nearer body's axis is hidden.
_ELBOW_ROOM, _BODY_WIDTH = 0.55, 0.17


class Crowd(NamedTuple):
    cameras: Cameras
    truth: Float[np.ndarray, "person frame joint 3"]
    keypoints: Float[np.ndarray, "person frame view joint 2"]
    """NaN for what is hidden or away."""

    def detections(self) -> tuple[Detections, list[Int[np.ndarray, " row"]]]:
        """With each row's person."""
        views, owners = [], []
        for own in np.moveaxis(self.keypoints, (2, 1), (0, 1)):
            frames, people = np.nonzero(np.isfinite(own[..., 0]).any(axis=-1))
            pixels = own[frames, people]
            views.append(ViewDetections("", frames, pixels, 1.0 * np.isfinite(pixels[..., 0])))
            owners.append(people)
        return Detections(tuple(views), self.truth.shape[1], H36M, 30.0), owners

    def save_as_openpose(self, folder: Path, random: np.random.Generator) -> None:
        for name, own in zip(
            self.cameras.labels, np.moveaxis(self.keypoints, (2, 1), (0, 1)), strict=True
        ):
            (folder / name).mkdir()
            for frame, people in enumerate(own):
                rows = np.concatenate([np.nan_to_num(people), np.isfinite(people[..., :1])], -1)
                rows = [
                    {"pose_keypoints_2d": r.ravel().tolist()}
                    for r in random.permutation(rows)
                    if r.any()
                ]
                (folder / name / f"{frame:05d}.json").write_text(json.dumps({"people": rows}))


def surrounding_rig(random: np.random.Generator, views: int) -> Cameras:
    """Two cameras stand 60° to 120° apart, and four all round."""
    steps = random.uniform(60, 120) * np.arange(2) if views == 2 else 90 * np.arange(views)
    angles = np.radians(random.uniform(0, 360) + steps + random.normal(0, 5, views))
    sides = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=-1)
    centres = 6.5 * sides + np.outer(random.uniform(1.2, 2.2, views), [0, 0, 1])
    forward = [0, 0, 0.9] - centres
    forward /= np.linalg.norm(forward, axis=-1, keepdims=True)
    right = np.cross([0, 0, 1], sides)
    R = np.stack([right, np.cross(forward, right), forward], axis=1)
    K = [[1300, 0, 959.5], [0, 1300, 539.5], [0, 0, 1]]
    names = [f"cam{view + 1}" for view in range(views)]
    return Cameras.from_arrays(
        K, R, -np.einsum("vab,vb->va", R, centres), image_size=_SIZE, names=names
    )


def crowd(random: np.random.Generator, clips: list[np.ndarray], people: int, views: int) -> Crowd:
    """Of every four people, one stays, one comes late, one leaves, and one is away for 2 s."""
    cameras, bodies = surrounding_rig(random, views), []
    while len(bodies) < people:
        body = _crossing(random, clips[random.integers(len(clips))])
        start = random.integers(60, 180)
        body[
            [slice(0), slice(start), slice(start + 30, None), slice(start, start + 60)][
                len(bodies) % 4
            ]
        ] = np.nan
        apart = [np.linalg.norm((body - other)[:, 6, :2], axis=-1) for other in bodies]
        if not (np.array(apart) < _ELBOW_ROOM).any():
            bodies.append(body)
    truth = np.array(bodies)
    keypoints = np.array(
        [biased_detections(cameras, np.nan_to_num(b), random).keypoints for b in truth]
    )
    is_swapped = np.repeat(random.random((people, FRAMES // 5, views)) < 0.02, 5, axis=1)
    keypoints = np.where(is_swapped[..., None, None], keypoints[..., H36M.mirror, :], keypoints)
    is_lost = _hidden(cameras, truth) | ~((keypoints > 0) & (keypoints < _SIZE)).all(axis=-1)
    is_lost |= np.isnan(truth[:, :, None, :, 0])
    is_missed = (is_lost.mean(axis=-1) > 0.5) | (random.random(is_lost.shape[:-1]) < 0.01)
    keypoints[is_lost | is_missed[..., None]] = np.nan
    return Crowd(cameras, truth, keypoints.astype(np.float32))


def _crossing(random: np.random.Generator, clip: np.ndarray) -> np.ndarray:
    """At another size, and carried across the room."""
    turn = Rotation.from_euler("z", random.uniform(0, 360), degrees=True).as_matrix()
    body = (clip - clip[:, 6:7] * [1, 1, 0]) @ turn.T * random.uniform(0.92, 1.15)
    start, end = random.uniform(-_ROOM, _ROOM, (2, 3))
    path = np.linspace(start, end, FRAMES) * [1, 1, 0]
    return body + path[:, None]


def _hidden(cameras: Cameras, truth: np.ndarray) -> np.ndarray:
    """(person, frame, view, joint): behind a nearer person's trunk, head or legs."""
    centres = np.asarray(cameras.centres, float)
    hidden = np.zeros((*truth.shape[:2], len(centres), truth.shape[2]), bool)
    for own, other in itertools.permutations(range(len(truth)), 2):
        rays = truth[own][:, None] - centres[:, None]
        depths = np.linalg.norm(rays, axis=-1, keepdims=True)
        solid = truth[other][:, None, None, :10] - centres[:, None, None]
        along = np.sum(solid * (rays / depths)[..., None, :], axis=-1)
        across = np.sum(solid**2, axis=-1) - along**2
        hidden[own] |= ((across < _BODY_WIDTH**2) & (along < depths)).any(axis=-1)
    return hidden


def owners_of(track: Track, owners: list[np.ndarray], people: int) -> Int[np.ndarray, " person"]:
    """How many of its rows are each person's."""
    own = np.concatenate([theirs[rows] for theirs, rows in zip(owners, track.rows, strict=True)])
    return np.bincount(own, minlength=people)


def error_ratios(scene: Crowd, owners: list[int], random: np.random.Generator) -> list[list[float]]:
    """Each number's error over its person's when they are alone.

    The first is over all joints that both place, and the second over those that two cameras see.
    """
    with tempfile.TemporaryDirectory() as folder:
        scene.save_as_openpose(Path(folder), random)
        options = {"person": "all", "fps": 30, "skeleton": "h36m17", "sync": False}
        found = lof_jax.reconstruct_scene(folder, scene.cameras, **options).people
    ratios = []
    for motion, person in zip(found, owners, strict=True):
        pixels = scene.keypoints[person]
        seen = Observations(
            pixels, 1.0 * np.isfinite(pixels[..., 0]), H36M, scene.cameras.names, 30
        )
        alone = lof_jax.reconstruct(seen, scene.cameras, sync=False)
        own, theirs = (errors_mm(m.positions, scene.truth[person]) for m in (motion, alone))
        both = np.isfinite(own + theirs)
        masks = both, both & (seen.view_counts > 1)
        ratios.append([own[mask].mean() / theirs[mask].mean() for mask in masks])
    return ratios


def main(mocap: Path, /, scenes: int = 4, seed: int = 2, errors: bool = True) -> None:
    """Args:
    mocap: The clips. Settings were chosen on cmu_30fps.npz and on seeds 0 and 1.
    scenes: How many there are of each size.
    seed: Of the scenes.
    errors: Whether to reconstruct too, which takes most of the time.
    """
    logging.getLogger("lof_jax").setLevel(logging.ERROR)
    clips, rows = ten_second_clips(mocap), {}
    for views, people in itertools.product((2, 4), (2, 4, 8)):
        counts, ratios = np.zeros(7), []
        for index in range(scenes):
            random = np.random.default_rng([seed, views, people, index])
            scene = crowd(random, clips, people, views)
            detections, owners = scene.detections()
            tracks = track_people(scene.cameras, detections)
            table = np.array([owners_of(track, owners, people) for track in tracks])
            main_owners, strays = table.argmax(axis=1), table.sum(axis=1) - table.max(axis=1)
            found = len(set(main_owners))
            counts += [
                people,
                people - found,
                len(tracks) - found,
                (strays > 5).sum(),
                strays.sum(),
                table.sum(),
                sum(map(len, owners)),
            ]
            ratios += (
                error_ratios(scene, main_owners.tolist(), random) if errors else [[np.nan] * 2]
            )
        rows[f"{people} people, {views} cameras"] = [
            *counts[:5],
            100 * counts[5] / counts[6],
            np.sum(np.array(ratios)[:, 0] > 1.15),
            *np.max(ratios, axis=0),
        ]
    columns = ["Scenes", "People", "Not found", "Second numbers", "Numbers that hold two people"]
    columns += ["Detections given to the wrong person", "Detections used, %"]
    columns += ["Over 1.15 times the error alone", "Worst ratio", "Worst where two cameras see"]
    print_table(columns, rows, ".3g")


if __name__ == "__main__":
    tyro.cli(main)
