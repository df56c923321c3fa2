"""Prints the default method beside plain triangulation and aniposelib, on every real take.

python -m experiments.real_takes DATA --aniposelib
"""

import dataclasses
import itertools
import logging
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tyro

import lof_jax
from experiments.peers import SETTINGS, Aniposelib
from lof_jax import Motion, Observations

_LIMB_JOINTS = ("shoulder", "elbow", "wrist", "hip", "knee", "ankle")


class RealPair(NamedTuple):
    """Two cameras of a take."""

    group: str
    seen: Observations
    calibration: Path
    reference: Motion


def real_pairs(data: Path, detections: Path | None, model: str) -> Iterator[RealPair]:
    """Videos are detected pair by pair, so that no third camera helps, and kept in `detections`."""
    detections = detections or data / "detections"

    def detected(videos: Sequence[Path], calibration: Path, take: str) -> Observations:
        path = detections / f"{'-'.join([take, *(v.stem for v in videos), Path(model).stem])}.npz"
        if not path.exists():
            lof_jax.write_observations(path, lof_jax.detect(videos, calibration, model=model))
        return lof_jax.read_observations(path)

    for group, folder, keypoints in (
        ("`walk`, BlazePose", "takes/walk", None),
        ("`standing`, BlazePose", "takes/standing", "keypoints.npz"),
        ("`standing`, MMPose", "takes/standing", "keypoints_mmpose.npz"),
        ("`sprint`, BlazePose", "takes/sprint", "keypoints.npz"),
        ("`balancing`, OpenPose", "balancing", "reference.npz"),
        ("`balancing`, BlazePose", "balancing", None),
    ):
        calibration = data / folder / "calibration.toml"
        if keypoints:
            seen = lof_jax.read_observations(data / folder / keypoints)
            pairs = map(seen.select_views, itertools.combinations(range(seen.num_views), 2))
        else:
            videos = itertools.combinations(sorted((data / folder / "videos").iterdir()), 2)
            pairs = (detected(pair, calibration, Path(folder).name) for pair in videos)
        reference = lof_jax.read_motion(data / folder / "reference.npz")
        yield from (RealPair(group, seen, calibration, reference) for seen in pairs)


def compare(motion: Motion, reference: Motion) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(frame, joint) millimetres over the main limb joints: the distances, the same without each
    joint's mean offset, and `sigma`."""
    is_main = reference.skeleton.is_part(*_LIMB_JOINTS)
    names = np.array(reference.joint_names)[is_main]
    frames = min(motion.num_frames, reference.num_frames)
    ours = np.s_[:frames, [motion.joint_names.index(name) for name in names]]
    offsets = 1000 * (motion.positions[ours] - reference.positions[:frames, is_main])
    sigma = np.full(offsets.shape[:2], np.nan) if motion.sigma is None else motion.sigma[ours]
    centred = offsets - np.nanmean(offsets, axis=0)
    return np.linalg.norm(offsets, axis=-1), np.linalg.norm(centred, axis=-1), 1000 * sigma


def by_default(pair: RealPair) -> Motion:
    return lof_jax.reconstruct(pair.seen, pair.calibration, units="m")


def without_limbs(pair: RealPair) -> Motion:
    return by_default(pair._replace(seen=dataclasses.replace(pair.seen, limbs=None)))


def by_linear(pair: RealPair) -> Motion:
    return lof_jax.reconstruct(pair.seen, pair.calibration, units="m", method="linear", sync=True)


def by_aniposelib(pair: RealPair) -> Motion:
    """With our time offsets, and the best of its settings as the reference judges them."""
    options = {"units": "m", "method": "linear", "sync": True}
    scene = lof_jax.reconstruct_scene(pair.seen, pair.calibration, **options)
    (seen,) = scene.observations
    # Only the joints that are scored, since its time grows steeply with their number.
    scored = np.array(seen.skeleton.joint_names)[seen.skeleton.is_part(*_LIMB_JOINTS)]
    seen = seen.with_skeleton(lof_jax.skeleton_for(scored.tolist()))
    with tempfile.TemporaryDirectory() as folder:
        # The cameras as we use them, which may be rescaled to the pictures.
        lof_jax.write_calibration(calibration := Path(folder, "rig.toml"), scene.cameras)
        peer = Aniposelib(calibration)
    found = [Motion(peer.optimise(seen, **each), seen.skeleton, seen.rate) for each in SETTINGS]
    return min(found, key=lambda motion: np.nanmean(compare(motion, pair.reference)[0]))


def main(
    data: Path,
    /,
    detections: Path | None = None,
    model: str = "blazepose",
    aniposelib: bool = False,
    each_pair: bool = False,
) -> None:
    """Each cell is the mean distance from the reference in mm: as it is / without offsets.

    Args:
        data: The folder with takes/ and balancing/.
        detections: Where the videos' keypoints are kept for the next run, if not DATA/detections.
        model: The detector for the videos of `walk` and `balancing`.
        aniposelib: Adds its column, which needs the `bench` extra and some minutes.
        each_pair: Prints a row for each pair of cameras, in place of their mean.
    """
    logging.getLogger("lof_jax").setLevel(logging.ERROR)
    methods: dict[str, Callable[[RealPair], Motion]] = {
        "`auto`": by_default,
        "`auto` without limb directions": without_limbs,
        "`linear --sync`": by_linear,
    }
    methods |= {"aniposelib": by_aniposelib} if aniposelib else {}
    columns = ["Take", "Pairs", *methods, "Worst pair, against `linear`", "Within 2 `sigma`"]
    columns.append("Median error over `sigma`")
    print("|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")

    def row(pair: RealPair) -> str:
        return pair.group + each_pair * f", {'+'.join(pair.seen.camera_names or ())}"

    for name, group in itertools.groupby(real_pairs(data, detections, model), row):
        pairs = list(group)
        found = [[compare(m(pair), pair.reference) for pair in pairs] for m in methods.values()]
        means = np.array([[[np.nanmean(e) for e in each[:2]] for each in own] for own in found])
        ratios = np.concatenate([centred / sigma for _, centred, sigma in found[0]], axis=None)
        ratios = ratios[np.isfinite(ratios)]
        cells = [name, len(pairs), *("{:.1f} / {:.1f}".format(*m) for m in means.mean(axis=1))]
        cells += [f"{(means[0] - means[2])[:, 0].max():+.1f}", f"{np.mean(ratios < 2):.0%}"]
        print("|", " | ".join(map(str, cells)), f"| {np.median(ratios):.2f} |", flush=True)


if __name__ == "__main__":
    tyro.cli(main)
