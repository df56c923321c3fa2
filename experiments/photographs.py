"""Fine-tunes lof-small on the first two thirds of real takes, and tests it on the last third.

python -m experiments.photographs DATA RUNS
"""

import dataclasses
import itertools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tyro

import lof_jax
from experiments.maps_figure import draw_maps
from experiments.runs import print_table, trained
from lof_jax import Motion
from lof_jax.datasets.layouts.takes import TakesPlan
from lof_jax.datasets.own_takes import prepare_takes
from lof_jax.evaluation.measuring import measure
from lof_jax.evaluation.metrics import mean_error
from lof_jax.io.motion.annotated import read_annotated_npz, write_annotated_npz

H36M = lof_jax.get_skeleton("h36m17")
SCORED = H36M.is_part("shoulder", "elbow", "wrist", "hip", "knee", "ankle")
METHODS = ("linear", "compound", "compound+co-fixing")
# The references have limb joints only. The others are put this far along the line from the hips
# to the shoulders, where the rendered bodies have them, and count as doubtful.
ALONG_TRUNK = {"pelvis": 0.12, "spine": 0.59, "thorax": 0.88, "neck": 1.22, "head": 1.47}
TRUNK_SIGMA = 0.05


class ReferenceTake(NamedTuple):
    folder: Path
    """With calibration.toml, reference.npz and videos/."""
    keypoints: str
    """The file there that shows the cameras' lags."""


def main(
    data: Path,
    runs: Path,
    /,
    seeds: tuple[int, ...] = (0,),
    figure: Path | None = None,
) -> None:
    """Prints the mean distance from each take's reference in mm, over all pairs of cameras.

    Args:
        data: The folder with takes/ and balancing/.
        runs: The folder for the dataset, the runs and BlazePose's keypoints.
        seeds: Of the order of the examples, and of their augmentation.
        figure: Where to draw the maps on a held-out frame of `balancing`.
    """
    takes = {"balancing": ReferenceTake(data / "balancing", "reference.npz")}
    takes |= {n: ReferenceTake(data / "takes" / n, "keypoints.npz") for n in ("walk", "standing")}
    for name, take in takes.items():
        lay_out(take, runs / "takes" / name)
    prepare_takes(TakesPlan(runs / "takes", split="time"), data_dir := runs / "data")
    source = lof_jax.open_dataset("takes", "test", data_dir=data_dir, views=2)
    examples = [source[index] for index in range(len(source))]

    tuned = [
        trained(
            "fine-tune.toml", runs / f"tuned-{seed}", f"seed={seed}", f"data.data_dir='{data_dir}'"
        )
        for seed in seeds
    ]
    rows = {}
    for name, models in (("lof-small", [lof_jax.load_model("lof-small")]), ("Fine-tuned", tuned)):
        found = [errors(model, examples) for model in models]
        rows |= {f"{name}, {method}": [each[method] for each in found] for method in METHODS}
    for method in ("linear", "auto"):
        rows[f"BlazePose, {method}"] = [{name: blazepose(runs, name, method) for name in takes}]
    print_table("Network and method", rows)
    if figure is not None:
        shown = lof_jax.open_dataset("takes:cam01,cam02,cam03,cam04", "test", data_dir=data_dir)
        draw_maps(figure, tuned[0], shown[len(shown) // 2])


def lay_out(take: ReferenceTake, folder: Path) -> None:
    """As `prepare takes` wants it. The labels are the reference, with the lags that we find."""
    if (motion_file := folder / "motion.npz").exists():
        return
    folder.mkdir(parents=True, exist_ok=True)
    for name in ("videos", "calibration.toml"):
        if not (folder / name).exists():
            (folder / name).symlink_to((take.folder / name).resolve())
    scene = lof_jax.reconstruct_scene(
        take.folder / take.keypoints, folder / "calibration.toml", units="m", method="linear"
    )
    scene.write(ours_file := folder / "lags.npz")
    ours, reference = (
        read_annotated_npz(ours_file),
        lof_jax.read_motion(take.folder / "reference.npz"),
    )
    assert ours.camera_times is not None
    frames = min(ours.motion.num_frames, reference.num_frames)
    labels = with_trunk(dataclasses.replace(reference, positions=reference.positions[:frames]))
    write_annotated_npz(
        motion_file,
        type(ours)(labels, ours.up, ours.cameras, camera_times=ours.camera_times[:frames]),
    )


def with_trunk(reference: Motion) -> Motion:
    joints = dict(zip(reference.joint_names, reference.positions.swapaxes(0, 1), strict=True))
    hips, shoulders = (
        (joints[f"left_{p}"] + joints[f"right_{p}"]) / 2 for p in ("hip", "shoulder")
    )
    joints |= {name: hips + share * (shoulders - hips) for name, share in ALONG_TRUNK.items()}
    positions = np.stack([joints[name] for name in H36M.joint_names], axis=1)
    sigma = np.tile(np.where(SCORED, 0, TRUNK_SIGMA), (len(positions), 1))
    return Motion(positions, H36M, reference.fps, sigma=sigma)


def errors(model: Any, examples: list[lof_jax.Example]) -> dict[str, dict[str, Any]]:
    found = measure(model, examples, range(len(examples)), np.array([[0, 1]]), METHODS)
    return {
        method: {
            take: mean_error(np.asarray(each.absolute)[found.actions == take][..., SCORED])
            for take in dict.fromkeys(found.actions.tolist())
        }
        for method, each in found.errors.items()
    }


def blazepose(runs: Path, take: str, method: str) -> float:
    """Each pair is detected by itself, on the whole take, and scored on the held-out frames."""
    folder, distances = runs / "takes" / take, []
    labels, calibration = lof_jax.read_motion(folder / "motion.npz"), folder / "calibration.toml"
    videos = sorted((folder / "videos").iterdir())
    for pair in itertools.combinations(videos, 2):
        path = runs / "detections" / f"{take}-{pair[0].stem}-{pair[1].stem}-blazepose.npz"
        if not path.exists():
            lof_jax.write_observations(path, lof_jax.detect(pair, calibration))
        motion = lof_jax.reconstruct(path, calibration, units="m", method=method)
        joints = [motion.joint_names.index(name) for name in np.array(H36M.joint_names)[SCORED]]
        held_out = np.arange(round(labels.num_frames * 2 / 3), labels.num_frames)
        frames = _own_frames(folder, pair[0], held_out)
        placed = frames < motion.num_frames
        offsets = (
            motion.positions[frames[placed]][:, joints]
            - labels.positions[held_out[placed]][:, SCORED]
        )
        distances.append(np.nanmean(np.linalg.norm(offsets, axis=-1)))
    return 1000 * float(np.mean(distances))


def _own_frames(folder: Path, video: Path, frames: np.ndarray) -> np.ndarray:
    """A pair's motion has the frames of its first camera, which may lag the take's."""
    labels = read_annotated_npz(folder / "motion.npz")
    assert labels.cameras is not None
    assert labels.camera_times is not None
    seconds = labels.camera_times[frames, labels.cameras.labels.index(video.stem)]
    return np.rint(seconds * labels.motion.fps).astype(int)


if __name__ == "__main__":
    tyro.cli(main)
