"""A minute of OpenPose files to joint angles, against Pose2Sim, as whole processes. Linux only.

python -m venv peer && peer/bin/pip install pose2sim==0.10.49
python -m experiments.benchmarks.pose2sim peer/bin/python
"""

import dataclasses
import json
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import tyro
from jaxtyping import Float

import lof_jax
from experiments.benchmarks.body import restless_coordinates
from experiments.benchmarks.commands import run
from experiments.virtual import detect, print_table, ring
from lof_jax import Body
from lof_jax.body.landmarks import FITTED, Landmark
from lof_jax.geometry.axes import y_up_rotation

_LANDMARKS = FITTED | {
    "pelvis": Landmark("pelvis", (-0.056, -0.078, 0.0)),
    "neck": Landmark("torso", (0.0, 0.42, 0.0)),
    "head": Landmark("torso", (0.01, 0.68, 0.0)),
    "nose": Landmark("torso", (0.11, 0.53, 0.0)),
    "right_eye": Landmark("torso", (0.09, 0.57, 0.03)),
    "left_eye": Landmark("torso", (0.09, 0.57, -0.03)),
    "right_ear": Landmark("torso", (0.0, 0.55, 0.07)),
    "left_ear": Landmark("torso", (0.0, 0.55, -0.07)),
}


def write_project(folder: Path, coordinates: Float[np.ndarray, "frame 33"]) -> None:
    """Halpe's 26 points with 3 px of noise in two cameras, in Pose2Sim's folders, with Z up."""
    names = lof_jax.get_skeleton("halpe26").joint_names
    segments, places = zip(*map(_LANDMARKS.__getitem__, names), strict=True)
    body = Body(np.ones((len(Body.segment_names), 3)), np.array(places), names, segments)
    cameras = ring([0, 90])
    keypoints = detect(np.random.default_rng(0), cameras, np.asarray(body.markers(coordinates)), 3)
    cameras = dataclasses.replace(
        cameras,
        R=cameras.R @ y_up_rotation(np.eye(3)[2]),
        image_size=cameras.likely_image_size,
        names=("cam01", "cam02"),
    )
    lof_jax.write_calibration(folder / "calibration" / "Calib.toml", cameras)
    for name, view in zip(cameras.labels, keypoints.swapaxes(0, 1), strict=True):
        (own := folder / "pose" / f"{name}_json").mkdir(parents=True)
        for frame, pixels in enumerate(view):
            points = np.pad(pixels, ((0, 0), (0, 1)), constant_values=0.9).ravel().tolist()
            document = {"version": 1.3, "people": [{"pose_keypoints_2d": points}]}
            (own / f"{name}_{frame:06d}.json").write_text(json.dumps(document), encoding="utf-8")


def knee_error(path: Path, coordinates: Float[np.ndarray, "frame 33"]) -> float:
    """Degrees from the truth but for a constant offset, which shows that the work was done."""
    lines = path.read_text(encoding="utf-8").partition("endheader")[2].strip().splitlines()
    found = np.loadtxt(lines[1:], usecols=lines[0].split().index("knee_angle_r"))
    true = np.degrees(coordinates[: len(found), Body.coordinate_names.index("knee_angle_r")])
    return float(np.std(found - true))


def main(peer_python: Path, /, frames: int = 3600) -> None:
    coordinates, rows = restless_coordinates(np.random.default_rng(0), frames), {}
    with tempfile.TemporaryDirectory() as name:
        write_project(folder := Path(name), coordinates)
        (folder / "Config.toml").touch()
        command = ["reconstruct", "pose", "--calibration", "calibration", "--fps", "60"]
        command += ["--up", "z", "-o", "take.trc", "-o", "take.osim", "-o", "take.mot"]
        for title in ("lof-jax, a first run", "lof-jax, a second run"):
            seconds = run(folder, *command).seconds
            rows[title] = seconds, knee_error(folder / "take.mot", coordinates)
        peer = [peer_python.absolute(), "-P", Path(__file__).with_name("pose2sim_peer.py")]
        for model in ("default", "simple"):
            start = time.perf_counter()
            subprocess.run([*peer, model], cwd=folder, stdout=subprocess.DEVNULL, check=True)
            seconds, (angles,) = time.perf_counter() - start, folder.glob("kinematics/*.mot")
            rows[f"Pose2Sim, its {model} model"] = seconds, knee_error(angles, coordinates)
            angles.unlink()
    ours = rows["lof-jax, a second run"][0]
    table = {title: [seconds, seconds / ours, error] for title, (seconds, error) in rows.items()}
    print_table(["Process", "Seconds", "Ratio", "Knee angle's error, °"], table, ".1f")


if __name__ == "__main__":
    tyro.cli(main)
