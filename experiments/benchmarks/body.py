"""The body's fit against OpenSim's inverse kinematics, on the same frames.

python -m experiments.benchmarks.body
"""

import numpy as np
import tyro
from jaxtyping import Float
from scipy.ndimage import gaussian_filter1d

import lof_jax
from experiments.angles import fitted
from experiments.benchmarks.timing import best_seconds
from experiments.opensim_ik import inverse_kinematics
from experiments.virtual import detect, print_table, ring
from lof_jax import Body, Observations, Scene
from lof_jax.body.landmarks import FITTED
from lof_jax.body.pose import UNSEEN
from lof_jax.body.rajagopal import COORDINATE_NAMES, RANGES


def restless_coordinates(random: np.random.Generator, frames: int) -> Float[np.ndarray, "frame 33"]:
    """At 60 Hz, every angle wanders about the middle of its range."""
    waves = gaussian_filter1d(
        random.normal(size=(frames, len(COORDINATE_NAMES))), 12, axis=0, mode="wrap"
    )
    low, high = np.array([RANGES.get(name, (-0.6, 0.6)) for name in COORDINATE_NAMES]).T
    coordinates = (low + high) / 2 + (high - low) / 10 * waves / waves.std()
    coordinates[:, list(map(COORDINATE_NAMES.index, UNSEEN))] = list(UNSEEN.values())
    return coordinates


def restless_take(frames: int, seed: int) -> Scene:
    """It has only the 18 points that the body is fitted to, which spares OpenSim the others."""
    random = np.random.default_rng(seed)
    coordinates = restless_coordinates(random, frames)
    segments, places = zip(*FITTED.values(), strict=True)
    body = Body(np.ones((len(Body.segment_names), 3)), np.array(places), tuple(FITTED), segments)
    cameras = ring([0, 90])
    keypoints = detect(random, cameras, np.asarray(body.markers(coordinates)), noise=3)
    skeleton = lof_jax.skeleton_for(list(FITTED))
    seen = Observations(keypoints, np.ones_like(keypoints[..., 0]), skeleton, fps=60)
    return lof_jax.reconstruct_scene(seen, cameras, up="y")


def main(frames: tuple[int, ...] = (400, 4000), rounds: int = 3) -> None:
    """Each side's best round. Ours includes the scaling, and OpenSim's does not."""
    rows = {}
    for count in frames:
        ours, theirs = [], []
        for seed in range(rounds):
            scene = restless_take(count, seed)
            ours.append(best_seconds([fitted], [scene, scene])[1][0])
            theirs.append(inverse_kinematics(scene.people[0], fitted(scene))[1])
        rows[count] = [
            1000 * min(ours) / count,
            1000 * min(theirs) / count,
            min(theirs) / min(ours),
        ]
    print_table(["Frames", "Ours, ms a frame", "OpenSim's IK", "Ratio"], rows, ".2f")


if __name__ == "__main__":
    tyro.cli(main)
