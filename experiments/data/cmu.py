"""Archives of CMU's motion capture at 30 Hz, and the stereo takes simulated from its test clips.

An archive holds `joint_names`, and for each clip a (frame, joint, 3) array in metres with Y up.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from jaxtyping import Float

import lof_jax
from experiments.data import simulator, sources
from experiments.data.mocap_formats import Points, amc_points, bvh_points
from experiments.virtual import H36M, TEST_CLIPS, read_clips
from lof_jax.io.npz import write_arrays

_STEP, _FPS = 4, 30.0  # Every clip was recorded at 120 Hz.
_TAKE_FRAMES = 400


def numbered(subject: str, *takes: Iterable[int]) -> list[str]:
    return [f"{subject}_{take:02}" for each in takes for take in each]


# 02_09 and 135_07 are in no archive, so that there is always motion that nothing was tuned on.
_CLIPS = [
    *TEST_CLIPS,
    *("01_01", "02_01", "02_04", "02_06", "03_01", "05_03", "05_04", "05_11", "09_01", "14_04"),
    *("14_22", "16_03", "16_17", "16_35", "17_03", "29_01", "49_04", "49_06", "49_08", "49_18"),
    *("127_13", "127_23", "127_24", "127_25", "127_31", "135_04"),
]
# 05_05 and 05_16 are full of jumps, and 14_36 repeats 14_31.
_MORE_CLIPS = [
    *numbered("01", range(2, 15)),
    *numbered("03", range(2, 5)),
    *numbered("05", [1], range(6, 16), range(17, 21)),
    *numbered("09", range(2, 12)),
    *numbered("14", [2], range(5, 16), range(17, 36), [37]),
    *numbered("16", range(1, 59)),
    *numbered("29", range(2, 6), [7, 8, 9, 11], range(14, 18), range(19, 26)),
    *numbered("49", range(1, 23)),
    *numbered("127", range(1, 39)),
]
_LEG_CLIPS = [
    *("06_01", "10_04"),
    *numbered("07", range(1, 13)),
    *numbered("08", range(1, 12)),
    *numbered("12", range(1, 4)),
    *numbered("35", range(1, 27), range(28, 35)),
]
_BVH_NAMES = {"hipjoint": "UpLeg", "femur": "Leg", "tibia": "Foot", "foot": "ToeBase"}
LEG_POINTS = {
    side[0].lower() + bone: side + joint
    for side in ("Left", "Right")
    for bone, joint in _BVH_NAMES.items()
}
"""The hip, knee, ankle and forefoot of each side, with their names in BVH."""
_NOISY = ("wrist", "hand", "thumb", "fingers", "toes")


def write_simulated(clones: Path, data: Path, seed: int) -> None:
    """Writes mocap/cmu_30fps.npz, and simulated/ from it."""
    archive = data / "mocap" / "cmu_30fps.npz"
    _write(archive, {name: _from_amc(clones, name, np.s_[::_STEP]) for name in _CLIPS})
    for name, clip in zip(TEST_CLIPS, read_clips(archive, test=True), strict=True):
        positions = np.roll(clip[:_TAKE_FRAMES], 1, axis=-1)  # Z up.
        positions[..., :2] -= positions[:, H36M.joint_names.index("pelvis"), :2].mean(axis=0)
        truth = lof_jax.Motion(positions, H36M, _FPS)
        for rig, degrees in simulator.RIGS.items():
            folder = data / "simulated" / f"{rig}_{name}"
            random = simulator.generator(seed, folder.name)
            cameras = simulator.stereo_rig(random, degrees)
            seen = simulator.faulty_detections(random, cameras, truth)
            simulator.write_take(folder, cameras, seen)
            lof_jax.write_motion(folder / "truth.npz", truth)


def write_more(clones: Path, data: Path) -> None:
    """Writes mocap/cmu_more_30fps.npz, and mocap/cmu_legs_30fps.npz of further walks and runs."""
    clips = {n: _from_amc(clones, n, np.s_[:]) for n in _MORE_CLIPS if n not in _CLIPS}
    legs = {name: _legs_from_bvh(clones, name) for name in _LEG_CLIPS}
    for file, each in (("cmu_more_30fps.npz", clips), ("cmu_legs_30fps.npz", legs)):
        _write(data / "mocap" / file, {name: _longest_clean(clip) for name, clip in each.items()})


def _from_amc(clones: Path, name: str, frames: slice) -> Points:
    subject = name.partition("_")[0]
    source = sources.CMU_PLAYGROUND if subject == "01" else sources.CMU
    files = f"{subject}/{subject}.asf", f"{subject}/{name}.amc"
    asf, amc = (source.text(clones, file) for file in files)
    return amc_points(asf, amc, frames)


def _legs_from_bvh(clones: Path, name: str) -> Points:
    """The conversion lacks a bone of the trunk, and starts with an added T-pose."""
    points = bvh_points(sources.CMU_WALKS.text(clones, f"{name}.bvh"), np.s_[1:])
    return {bone: points[joint] for bone, joint in LEG_POINTS.items()}


def _longest_clean(clip: Points) -> Points:
    """From 120 Hz to 30 Hz: the longest stretch in which no main point jumps or sinks too low."""
    is_bad = np.zeros(len(clip["lfemur"]), bool)
    for name, points in clip.items():
        if not name.endswith(_NOISY):
            jumps = np.linalg.norm(np.diff(points, 2, axis=0), axis=-1)
            is_bad[1:-1] |= jumps > (0.15 if name.endswith(("tibia", "foot")) else 0.08)
            is_bad |= points[:, 1] < -0.1
    runs = np.flatnonzero(np.diff(~is_bad, prepend=False, append=False)).reshape(-1, 2)
    start, stop = runs[np.diff(runs).argmax()]
    return {name: points[start:stop:_STEP] for name, points in clip.items()}


def _write(path: Path, clips: Mapping[str, Points]) -> None:
    names = list(next(iter(clips.values())))
    arrays: dict[str, Float[np.ndarray, "frame joint 3"]] = {
        key: np.stack([clip[name] for name in names], axis=1).astype(np.float32)
        for key, clip in clips.items()
    }
    write_arrays(path, {"joint_names": np.array(names), **arrays})
