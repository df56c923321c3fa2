"""Writes made-up takes and rigs as other programs save them."""

import json

import cv2
import h5py
import numpy as np
from scipy.spatial.transform import Rotation


def with_confidence(keypoints):
    """(..., joint, 3) triples, with OpenPose's zeros for what is missing."""
    points = np.concatenate([keypoints, np.full_like(keypoints[..., :1], 0.75)], axis=-1)
    return np.where(np.isnan(keypoints[..., :1]), 0, points).astype(float).round(3)


def openpose(folder, frames, name="take_{:012d}_keypoints.json"):
    """`frames` maps each frame's number to its people's (joint, 2) keypoints."""
    folder.mkdir(parents=True, exist_ok=True)
    for number, people in frames.items():
        listed = [{"pose_keypoints_2d": with_confidence(p).ravel().tolist()} for p in people]
        (folder / name.format(number)).write_text(json.dumps({"version": 1.3, "people": listed}))
    return folder


def alphapose(path, frames):
    records = [
        {"image_id": f"{number}.jpg", "keypoints": with_confidence(person).ravel().tolist()}
        for number, people in frames.items()
        for person in people
    ]
    path.write_text(json.dumps(records))
    return path


def mmpose(path, frames, names=None):
    """With `names`, in the form of the demo script, which counts frames from 1."""
    records = [
        {
            "frame_id": number + bool(names),
            "instances": [
                {"keypoints": p[:, :2].tolist(), "keypoint_scores": p[:, 2].tolist()}
                for p in map(with_confidence, people)
            ],
        }
        for number, people in frames.items()
    ]
    meta = {"keypoint_id2name": dict(enumerate(names or ()))}
    path.write_text(json.dumps({"meta_info": meta, "instance_info": records} if names else records))
    return path


def deeplabcut(path, frames, names):
    count = max(map(len, frames.values()))
    columns = [
        (f"id{i}", n, c) for i in range(count) for n in names for c in ("x", "y", "likelihood")
    ]
    individuals, parts, coordinates = zip(*columns, strict=True)
    rows = [["scorer", *["net"] * len(columns)], ["bodyparts", *parts], ["coords", *coordinates]]
    if count > 1:
        rows.insert(1, ["individuals", *individuals])
    rows += [[number, *with_confidence(np.array(p)).ravel()] for number, p in frames.items()]
    rows = [row + [""] * (len(rows[0]) - len(row)) for row in rows]
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
    return path


def sleap(path, frames, names):
    tracks = np.full((max(frames) + 1, max(map(len, frames.values())), len(names), 2), np.nan)
    for number, people in frames.items():
        tracks[number, : len(people)] = people
    with h5py.File(path, "w") as file:
        file["tracks"] = tracks.transpose(1, 3, 2, 0)
        file["point_scores"] = np.full(tracks.shape[:3], 0.75).transpose(1, 2, 0)
        file["node_names"] = np.array([name.encode() for name in names])
    return path


def file_storage(path, **entries):
    """Written by OpenCV itself, as YAML, XML or JSON."""
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for key, value in entries.items():
        storage.write(key, value if isinstance(value, list | int) else np.array(value, float))
    storage.release()
    return path


def easymocap(folder, cameras, names):
    lenses, poses = {"names": [*names, "none"]}, {"names": [*names, "none"]}
    for name, K, R, t in zip(names, cameras.K, cameras.R, cameras.t, strict=True):
        lenses |= {f"K_{name}": K, f"dist_{name}": np.array([[0.1, 0, 0, 0, 0]])}
        lenses |= {f"W_{name}": 1920, f"H_{name}": 1080}
        turn = Rotation.from_matrix(np.array(R)).as_rotvec()
        poses |= {f"R_{name}": turn[:, None], f"Rot_{name}": R, f"T_{name}": t[:, None]}
    file_storage(folder / "extri.yml", **poses)
    return file_storage(folder / "intri.yml", **lenses)


def panoptic(path, cameras):
    listed = [
        {
            "name": f"00_{view:02d}",
            "resolution": [1920, 1080],
            "K": cameras.K[view].tolist(),
            "distCoef": [0.1, 0, 0, 0, 0],
            "R": cameras.R[view].tolist(),
            "t": (100 * cameras.t[view, :, None]).tolist(),
        }
        for view in range(cameras.num_views)
    ]
    path.write_text(json.dumps({"calibDataSource": "made up", "cameras": listed}))
    return path
