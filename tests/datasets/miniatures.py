"""Made-up miniatures of the licensed datasets' layouts.

Every picture shows a red dot on joint 3 and a green one on joint 11, projected by OpenCV from
the numbers in the files, so a wrong unit, axis, lens or frame number moves a dot off its label.
"""

import io
import json
import pickle
import tarfile

import cv2
import numpy as np

from lof_jax.io.media.video import write_video
from tests import scenes

SIZE = (320, 240)
DOTS = {3: 0, 11: 1}
K = np.array([[330, 0, 150], [0, 320, 125], [0, 0, 1.0]])


def joints(frame, count=17):
    """Metres. They jump from frame to frame, and are off centre, where a lens distorts."""
    pose = np.resize(scenes.dance(1)[0], (count, 3))
    return pose + np.array([0.3 * (frame % 3), 0.4, 0.1 * (frame % 2)])


def poses(count):
    rig = scenes.rig(np.arange(count) * 41, distance=4.5)
    return np.array(rig.R, float), np.array(rig.t, float)


def picture(points, R, t, distortion):
    pixels = cv2.projectPoints(points, cv2.Rodrigues(R)[0], t, K, np.array(distortion, float))[0]
    y, x = np.mgrid[: SIZE[1], : SIZE[0]]
    image = np.zeros((*x.shape, 3))
    for joint, channel in DOTS.items():
        u, v = pixels[joint, 0]
        image[..., channel] = 255 * np.exp(-((x - u) ** 2 + (y - v) ** 2) / 18)
    return image.astype(np.uint8)


def save_picture(path, *scene):
    path.parent.mkdir(parents=True, exist_ok=True)
    cv2.imwrite(str(path), picture(*scene)[..., ::-1])


def table(rows, keys, R, t):
    """`rows` are indices, with the frame last."""
    fields = [(key, np.int8) for key in keys] + [("frame_idx", np.int16)]
    fields += [("keypoints", np.float32, (17, 3)), ("bbox_by_camera_tlbr", np.int16, (len(R), 4))]
    filled = []
    for row in rows:
        local = (joints(row[-1]) @ R.mT + t[:, None]) @ K.T
        middles = (local[..., 1::-1] / local[..., 2:]).mean(axis=1)
        filled.append((*row, 1000 * joints(row[-1]), np.hstack([middles - 80, middles + 80])))
    return np.array(filled, fields)


def human36m(root, undistorted=False):
    (R, t), lens = poses(4), [-0.3, 0.1, 0.01, -0.02, 0.03]
    subjects, actions = ["S1", "S9", "S11"], ["Directions-2", "Greeting-1", "Greeting-2"]
    names = ["54138969", "55011271", "58860488", "60457274"]
    fields = [("R", np.float32, (3, 3)), ("t", np.float32, (3, 1)), ("K", np.float32, (3, 3))]
    cameras = np.zeros((3, 4), [*fields, ("dist", np.float32, 5)])
    cameras["R"], cameras["t"], cameras["K"], cameras["dist"] = R, 1000 * t[..., None], K, lens
    rows = [
        (0, 0, 4),
        (0, 0, 5),
        (1, 1, 0),
        (1, 1, 5),
        (1, 1, 65),
        (1, 2, 0),
        (1, 2, 64),
        (2, 0, 0),
    ]
    labels = {"subject_names": subjects, "action_names": actions, "camera_names": names}
    labels |= {"cameras": cameras, "table": table(rows, ["subject_idx", "action_idx"], R, t)}
    labels["table"]["bbox_by_camera_tlbr"][-1, 0] = 0
    (root / "extra").mkdir(parents=True)
    np.save(root / "extra" / "human36m-multiview-labels-GTbboxes.npy", labels)
    sequence = "imageSequence-undistorted" if undistorted else "imageSequence"
    for subject, action, frame in rows:
        for view in range(subject == 2, 4):
            folder = root / "processed" / subjects[subject] / actions[action] / sequence
            scene = (joints(frame), R[view], t[view], [0] * 4 if undistorted else lens)
            save_picture(folder / names[view] / f"img_{frame + 1:06d}.jpg", *scene)


def mhad(root, grouped=True):
    R, t = poses(2)
    labels = {
        "subject_names": ["S04", "S08"],
        "action_names": [f"A{n:02d}" for n in range(1, 12)],
        "reptition_names": [f"R{n:02d}" for n in range(1, 6)],
        "camera_names": ["1", "3"],
        "cameras": [{"R": R[v], "t": 1000 * t[v, :, None], "K": K, "H": np.eye(3)} for v in (0, 1)],
    }
    keys = ["subject_idx", "action_idx", "reptition_idx"]
    rows = [(0, 0, 0, 1), (0, 0, 0, 4), (0, 7, 4, 0), *((1, 1, 0, 3 * n + 1) for n in range(6))]
    for subject, action, repetition, frame in rows:
        for view, camera in enumerate((1, 3)):
            trial = [
                labels["subject_names"][subject],
                f"A{action + 1:02d}",
                f"R{repetition + 1:02d}",
            ]
            name = f"img_l01_c{camera:02d}_{'_'.join(trial).lower()}_{frame:05d}.jpg"
            folder = (
                root / "Cluster01/rectificated/m" / ("0" if grouped else "") / f"Cam{camera:02d}"
            )
            save_picture(folder.joinpath(*trial, name), joints(frame), R[view], t[view], [0] * 4)
    if grouped:
        keys, rows = ["group_idx", *keys], [(0, *row) for row in rows]
        labels |= {key: [labels[key]] for key in ("camera_names", "cameras")}
    (root / "extra").mkdir()
    np.save(
        root / "extra/mhad-stereo-m-labels-GTbboxes.npy",
        labels | {"table": table(rows, keys, R, t)},
    )


_VICON = """Hips Spine Spine1 Spine2 Spine3 Neck Head RightShoulder RightArm RightForeArm RightHand
LeftShoulder LeftArm LeftForeArm LeftHand RightUpLeg RightLeg RightFoot LeftUpLeg LeftLeg
LeftFoot"""
_COLUMNS = [0, 15, 16, 17, 18, 19, 20, 1, 5, 6, 12, 13, 14, 8, 9, 10]


def total_capture(root):
    R, t = poses(8)
    lines = ["8 1"]
    for view in range(8):
        lines += ["0 239 0 319", "330 320 150 125", "-0.3"]
        lines += [" ".join(map(str, row)) for row in [*R[view], t[view]]]
    root.mkdir(parents=True, exist_ok=True)
    (root / "calibration.cal").write_text("\n".join(lines))
    for subject, trial, count, views in (
        ("s1", "acting1", 2, (0, 2, 4, 5, 6)),
        ("S1", "walking2", 65, (4, 5)),
        ("s4", "acting3", 2, (0, 2, 4, 5, 6)),
    ):
        (folder := root / subject / trial).mkdir(parents=True, exist_ok=True)
        inches = np.zeros((count + 1, 21, 3))
        inches[:, _COLUMNS] = [joints(frame, 16) / 0.0254 for frame in range(count + 1)]
        rows = ["\t".join(" ".join(map(str, joint)) for joint in pose) for pose in inches]
        text = "\n".join(["\t".join(_VICON.split()), *rows, "", ""])
        (folder / "gt_skel_gbl_pos.txt").write_text(text)
        for view in views:
            cycle = [picture(joints(f, 16), R[view], t[view], [-0.3, 0, 0, 0]) for f in range(6)]
            name = f"TC_{subject.upper()}_{trial}_cam{view + 1}.mp4"
            write_video(folder / name, (cycle[frame % 6] for frame in range(count)), 60)


def total_capture_toolbox(root):
    R, t = poses(8)
    (root / "annot").mkdir(parents=True)
    for split, subject, action, subaction in (("train", 1, 3, 1), ("validation", 5, 5, 3)):
        rows = []
        for view, frame in [(view, frame) for view in (0, 2, 4, 6) for frame in (0, 1, 64)][:-1]:
            name = f"s_{subject:02d}_act_{action:02d}_subact_{subaction:02d}_ca_{view + 1:02d}"
            name += f"/{frame:06d}.jpg"
            save_picture(
                root / "images" / name, joints(frame, 16), R[view], t[view], [-0.3, 0, 0, 0]
            )
            camera = {
                "R": R[view],
                "T": -1000 * R[view].T @ t[view, :, None],
                "p": np.zeros((2, 1)),
            }
            camera |= {"fx": 330.0, "fy": 320.0, "cx": 150.0, "cy": np.float64(125)}
            camera["k"] = np.array([[-0.3], [0], [0]])
            row = {"image": name, "subject": subject, "action": action, "subaction": subaction}
            row |= {"image_id": frame, "camera_id": view, "camera": camera}
            rows.append(row | {"joints_gt": 1000 * joints(frame, 16)})
        (root / "annot" / f"totalcapture_{split}.pkl").write_bytes(pickle.dumps(rows))


def panoptic(root):
    """One sequence has pictures and a folder of poses; the other, videos and their archive."""
    (R, t), lens = poses(3), [-0.3, 0.1, 0.01, -0.02, 0.03]
    cameras = [
        {"name": name, "resolution": SIZE, "K": K.tolist(), "distCoef": lens}
        | {"R": R[view].tolist(), "t": (100 * t[view, :, None]).tolist()}
        for view, name in ((2, "01_01"), (1, "00_12"), (0, "00_03"))
    ]
    for sequence, frames in (("171204_pose1", range(2, 5)), ("160906_ian5", range(1, 15))):
        (folder := root / sequence).mkdir(parents=True)
        (folder / f"calibration_{sequence}.json").write_text(json.dumps({"cameras": cameras}))
        files = {}
        for frame in frames:
            body = np.insert(100 * joints(frame, 19), 3, 0.8, axis=1)
            body[18] = 0, 0, 0, -1
            bodies = [] if frame == 3 else [{"id": 0, "joints19": body.ravel().tolist()}]
            name = f"hdPose3d_stage1_coco19/body3DScene_{frame:08d}.json"
            files[name] = json.dumps({"bodies": bodies}).encode()
        for view, name in enumerate(("00_03", "00_12")):
            shots = [(joints(f, 19), R[view], t[view], lens) for f in range(frames.stop)]
            if sequence == "160906_ian5":
                write_video(folder / f"hdVideos/hd_{name}.mp4", (picture(*s) for s in shots), 30)
                continue
            for frame, scene in enumerate(shots):
                save_picture(folder / "hdImgs" / name / f"{name}_{frame:08d}.jpg", *scene)
        if sequence == "160906_ian5":
            with tarfile.open(folder / "hdPose3d_stage1_coco19.tar", "w") as tar:
                for name, data in files.items():
                    member = tarfile.TarInfo(name)
                    member.size = len(data)
                    tar.addfile(member, io.BytesIO(data))
        else:
            (folder / "hdPose3d_stage1_coco19").mkdir()
            for name, data in files.items():
                (folder / name).write_bytes(data)
