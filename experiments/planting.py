"""Made-up rigs and detections, and faults to plant in them. The tests use these too."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from lof_jax import Cameras, Observations, Skeleton


class RigTake(NamedTuple):
    cameras: Cameras
    observations: Observations


class Planted(NamedTuple):
    take: RigTake
    kind: str
    culprits: set[int]
    lag: float = 0
    """Of the culprit behind the others, in frames."""


def scattered_rig(views: int, target: np.ndarray, random: np.random.Generator) -> Cameras:
    """Full-HD cameras around `target`, with Z up, each at its own distance, height and zoom."""
    angles = np.cumsum(random.uniform(0.5, 1, views) * min(2 * np.pi / views, 2))
    distances = random.uniform(4.5, 6.5, views)
    offsets = [
        distances * np.cos(angles),
        distances * np.sin(angles),
        random.uniform(0, 1.4, views),
    ]
    centres = target + np.stack(offsets, axis=-1)
    forward = target + random.normal(0, 0.2, (views, 3)) - centres
    right = np.cross(forward, [0, 0, 1])
    R = np.stack([right, np.cross(forward, right), forward], axis=1)
    R /= np.linalg.norm(R, axis=-1, keepdims=True)
    K = [[[f, 0, 955], [0, f, 545], [0, 0, 1]] for f in random.uniform(1000, 1400, views)]
    t, lens = -np.einsum("vab,vb->va", R, centres), [-0.08, 0.03, 0, 0, 0]
    names = [f"cam{view + 1}" for view in range(views)]
    return Cameras.from_arrays(K, R, t, lens, image_size=(1920, 1080), names=names)


def detected(
    cameras: Cameras, positions: np.ndarray, skeleton: Skeleton, random: np.random.Generator
) -> Observations:
    """At 30 Hz, with jitter, drift, a bias of each joint, wild points, gaps and swapped sides."""
    keypoints = np.array(cameras.project(positions))
    shape = keypoints.shape

    def bursts(size: tuple[int, ...], share: float) -> np.ndarray:
        waves = gaussian_filter1d(random.normal(size=size), 3, axis=0, mode="wrap")
        return waves > np.quantile(waves, 1 - share)

    keypoints += random.normal(0, 2.5, shape) + random.normal(0, 2, shape[1:])
    keypoints += gaussian_filter1d(random.normal(0, 12, shape), 6, axis=0, mode="wrap")
    keypoints += random.normal(0, 80, shape) * (random.random(shape[:-1]) < 0.02)[..., None]
    swapped = bursts(shape[:2], 0.08)[..., None, None]
    keypoints = np.where(swapped, keypoints[:, :, skeleton.mirror], keypoints)
    keypoints[bursts(shape[:-1], 0.06)] = np.nan
    confidences = random.uniform(0.6, 0.95, shape[:-1])
    return Observations(keypoints, confidences, skeleton, cameras.names, 30.0)


def anonymous(take: RigTake) -> RigTake:
    """The same keypoints, of a body whose joints, bones and sides are not known."""
    joints = take.observations.skeleton.num_joints
    skeleton = Skeleton.from_parents([f"point{joint}" for joint in range(joints)], [-1] * joints)
    return RigTake(
        take.cameras, dataclasses.replace(take.observations, skeleton=skeleton, limbs=None)
    )


def turned(cameras: Cameras, view: int, degrees: Any) -> Cameras:
    """One camera turned where it stands, about its own x (tilt), y (pan) and z (roll)."""
    turn = Rotation.from_rotvec(degrees, degrees=True).as_matrix()
    R, t = np.array(cameras.R), np.array(cameras.t)
    R[view], t[view] = turn @ R[view], turn @ t[view]
    return dataclasses.replace(cameras, R=R, t=t)


def _redrawn(
    take: RigTake, views: list[int], change: Callable[[np.ndarray], np.ndarray]
) -> RigTake:
    keypoints = take.observations.keypoints.copy()
    for view in views:
        keypoints[:, view] = change(keypoints[:, view])
    observations = dataclasses.replace(take.observations, keypoints=keypoints, limbs=None)
    return RigTake(take.cameras, observations)


def _size(take: RigTake, view: int) -> np.ndarray:
    return np.asarray(take.cameras.image_size)[view]


def exchanged(take: RigTake, view: int, count: int = 2) -> Planted:
    """`count` neighbouring cameras, each with the next one's input."""
    order = np.arange(take.cameras.num_views)
    ring = (view + np.arange(min(count, len(order)))) % len(order)
    order[ring] = np.roll(ring, 1)
    observations = take.observations.select_views(order.tolist())
    observations = dataclasses.replace(observations, camera_names=take.cameras.names)
    return Planted(RigTake(take.cameras, observations), "camera_order", set(ring.tolist()))


def moved(take: RigTake, view: int, degrees: Any = (0, 0, 0), metres: Any = (0, 0, 0)) -> Planted:
    cameras = turned(take.cameras, view, degrees)
    t = np.array(cameras.t)
    t[view] -= metres
    return Planted(RigTake(dataclasses.replace(cameras, t=t), take[1]), "extrinsics", {view})


def resized(take: RigTake, view: int, scale: float, every: bool = False) -> Planted:
    views = list(range(take.cameras.num_views)) if every else [view]
    planted = _redrawn(take, views, lambda pixels: (pixels + 0.5) * scale - 0.5)
    return Planted(planted, "image_size", set(views))


def quarter_turned(take: RigTake, view: int) -> Planted:
    corner = [_size(take, view)[1] - 1, 0]
    planted = _redrawn(take, [view], lambda pixels: pixels[..., ::-1] * [-1, 1] + corner)
    return Planted(planted, "image_size", {view})


def mirrored(take: RigTake, view: int, relabelled: bool = True) -> Planted:
    """A detector takes a mirrored person's left for the right; an edit of keypoints does not."""
    joints = take.observations.skeleton.mirror if relabelled else slice(None)
    corner = [_size(take, view)[0] - 1, 0]
    planted = _redrawn(take, [view], lambda pixels: pixels[:, joints] * [-1, 1] + corner)
    return Planted(planted, "mirrored", {view})


def normalised(take: RigTake, view: int) -> Planted:
    return Planted(_redrawn(take, [view], lambda p: p / _size(take, view)), "normalised", {view})


def rescaled(take: RigTake, view: int, factor: float) -> Planted:
    cameras = dataclasses.replace(take.cameras, t=take.cameras.t * factor)
    return Planted(RigTake(cameras, take.observations), "units", set(range(cameras.num_views)))


def delayed(take: RigTake, view: int, frames: int, every: int = 1) -> Planted:
    """One view `frames` late. Keeping one frame in `every` makes that a true fraction."""
    observations = take.observations
    kept = np.arange(max(frames, 0), observations.num_frames + min(frames, 0), every)
    views = np.arange(observations.num_views)
    index = kept[:, None] - frames * (views == view), views
    observations = dataclasses.replace(
        observations,
        keypoints=observations.keypoints[index],
        confidences=observations.confidences[index],
        fps=observations.rate / every,
        limbs=None,
    )
    return Planted(RigTake(take.cameras, observations), "sync", {view}, frames / every)


def huddled(take: RigTake, positions: np.ndarray, metres: float, seed: int) -> Planted:
    """Copies of the first camera in a row that is `metres` long, and what they would detect."""
    views = take.cameras.num_views
    cameras = take.cameras.select(np.zeros(views, int))
    t = cameras.t + np.linspace(0, metres, views)[:, None] * [1, 0, 0]
    cameras = dataclasses.replace(cameras, t=t, names=take.cameras.names)
    found = detected(cameras, positions, take.observations.skeleton, np.random.default_rng(seed))
    return Planted(RigTake(cameras, found), "baseline", set(range(views)))
