"""SimCC models in ONNX files, made here so that the truth is known."""

import functools
import json
import logging
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from onnx import TensorProto

import lof_jax
from lof_jax import Box, InputError
from lof_jax.cli import main
from lof_jax.detection import simcc
from lof_jax.detection.crop_tracker import search
from lof_jax.detection.registry import open_model
from lof_jax.io.download import Wheel
from lof_jax.io.media.video import Video, write_video
from lof_jax.runtime.cache import cache_folder
from lof_jax.runtime.threads import parallel_map
from tests import scenes
from tests.conftest import unavailable
from tests.detection.blob_models import COLOURS, draw, other_model, simcc_model

RTMLIB = Wheel(
    "rtmlib-0.0.16-py3-none-any.whl",
    "ba932b25f7d264d7ec4837545c5e7c392001f48b53e22e514cb1497882389eaa",
    "rtmlib",
)
COCO = lof_jax.get_skeleton("coco17")
_SIDE = np.array(
    [[14, 8], [28, 20], [35, 50], [48, 85], [55, 120], [20, 125], [24, 180], [26, 235]]
)
POSE = np.vstack([[0, 20], np.hstack([_SIDE, _SIDE * [-1, 1]]).reshape(-1, 2)]).astype(float)
POSE += [240.3, 60]
BOX = Box.around(POSE)


def opened(path, skeleton=None):
    return open_model(path, 1, skeleton).detector


def error(person, pose=POSE):
    return np.linalg.norm(person.keypoints[: len(pose)] - pose, axis=-1).max()


@pytest.fixture(scope="module", autouse=True)
def one_finder(networks):
    """Opening BlazePose for each model would take most of the time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simcc, "BlazePose", functools.cache(simcc.BlazePose))
        yield


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return simcc_model(tmp_path_factory.mktemp("simcc") / "blobs.onnx")


@pytest.fixture(scope="module")
def detector(model):
    return opened(model)


@pytest.fixture
def rtmlib(monkeypatch):
    """From its wheel, since installing it would replace our OpenCV."""
    monkeypatch.setenv("ORT_DISABLE_TELEMETRY", "1")
    try:
        RTMLIB.extract([])
    except InputError as failure:
        unavailable(str(failure))
    monkeypatch.syspath_prepend(cache_folder() / RTMLIB.file_name)
    return __import__("rtmlib")


@pytest.mark.parametrize("hw", [(256, 192), (128, 128)])
def test_crops_and_keypoints_are_those_of_rtmlib(tmp_path, monkeypatch, rtmlib, hw):
    path = simcc_model(tmp_path / "blobs.onnx", hw=hw)
    ours, image, fed = opened(path, COCO), draw(POSE), []
    theirs = rtmlib.RTMPose(str(path), hw[::-1])
    run = ours._network._session.run
    monkeypatch.setattr(ours._network._session, "run", lambda *a: fed.append(a[1]) or run(*a))
    # Upright, wide, and over the picture's edge.
    for box in (BOX, Box(250.5, 170.25, 330, 210), Box(200, 120, 200, 400)):
        corners = np.ravel(box[:2] + np.outer([-0.5, 0.5], box[2:4]))
        # Given RGB, rtmlib passes on RGB.
        (keypoints,), (scores,) = theirs(image, [corners])
        (person,) = ours.detect(image, [box])
        crop = fed[-1]["input"][0].transpose(1, 2, 0)
        assert np.abs(crop - theirs.preprocess(image, corners)[0]).mean() < 1e-3
        np.testing.assert_allclose(person.keypoints, keypoints, atol=1e-3)
        np.testing.assert_allclose(person.confidences, scores, atol=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"batch": 1},
        {"batch": 2},
        {"split": 3.0},
        {"hw": (192, 144), "split": 1.5},
        {"outputs": ("simcc_y", "simcc_x")},
        {"outputs": ("simcc_y", "simcc_x"), "hw": (128, 128)},
        {"kind": TensorProto.FLOAT16},
        {"peak": 10.0, "floor": 1.5},
        {"peak": 10.0},
    ],
    ids=str,
)
def test_each_box_gives_its_own_person_or_none(tmp_path, options):
    detector = opened(simcc_model(tmp_path / "blobs.onnx", **options), COCO)
    image = np.hstack([draw(POSE), draw([]), draw(POSE + 9)])
    boxes = [BOX._replace(x=BOX.x + shift) for shift in (0, 480, np.nan, 960)]
    first, empty, nowhere, second = detector.detect(image, boxes)
    assert (empty, nowhere) == (None, None)
    assert max(error(first), error(second, POSE + np.array([969, 9]))) < 1.6
    assert 0.8 < first.confidences.min() <= first.confidences.max() < 1


def test_threads_do_not_mix_their_pictures(detector):
    poses = [POSE + shift for shift in range(-16, 16)]
    people = parallel_map(lambda pose: detector.detect(draw(pose), [BOX])[0], poses)
    assert max(map(error, people, poses)) < 1.5


def follow(detector, poses, box=BOX):
    for pose in poses:
        (person,) = detector.detect(draw(pose), [box])
        box = person.next_box
    return person


@pytest.mark.parametrize("start", [BOX, Box(200, 200, 400, 400), Box(240, 130, 90, 130)])
def test_the_box_settles_on_a_person_and_stays(detector, start):
    for looks in (5, 40):
        np.testing.assert_allclose(follow(detector, [POSE] * looks, start).box, BOX, atol=3)


def test_the_box_keeps_room_for_hidden_legs_and_follows_someone_who_walks_away(detector):
    hidden = np.where(COCO.is_part("knee", "ankle")[:, None], np.nan, POSE)
    assert error(follow(detector, [hidden] * 40 + [POSE] * 2)) < 1.5
    earless = np.where(COCO.is_part("left_ear")[:, None], np.nan, POSE)
    away = [earless * scale for scale in np.linspace(1, 0.6, 30)]
    box = follow(detector, away).box
    np.testing.assert_allclose(box[:4], 0.6 * np.array(BOX[:4]), rtol=0.05, atol=25)


def test_a_joint_outside_the_picture_has_no_confidence(tmp_path):
    # It puts what it does not see in the crop's corner, with a fair score.
    detector = opened(simcc_model(tmp_path / "blobs.onnx", floor=0.4))
    pose = POSE - [0, 75]
    (person,) = detector.detect(draw(np.where(pose[:, 1:] > 0, pose, np.nan)), [Box.around(pose)])
    assert (person.confidences == 0).tolist() == (pose[:, 1] < 0).tolist()


def test_blazepose_proposes_the_people_and_the_model_confirms_them(shared, detector):
    image = Video.open(shared / "data" / "balancing" / "videos" / "cam04.mp4").frame(0)
    (real, *_) = search(open_model("blazepose", 1).detector, image, thorough=False)
    grey = np.repeat(image.mean(axis=-1, keepdims=True).astype(np.uint8), 3, axis=-1)
    assert detector.find_people(grey, thorough=False) == []
    pose = (POSE - BOX[:2]) * np.ptp(real.keypoints[:, 1]) / BOX.height + real.next_box[:2]
    discs = draw(pose, image.shape[1::-1], radius=12)
    (person,) = search(detector, np.where((discs != 128).any(-1)[..., None], discs, grey), False)
    assert error(person, pose) < 6


@pytest.mark.parametrize(
    ("name", "joints", "index", "joint"),
    [
        ("body", 17, 15, "left_ankle"),
        ("halpe", 26, 25, "right_heel"),
        ("whole", 133, 19, "left_heel"),
        ("whole", 133, 112, "right_hand_0"),
        ("rtmpose-m_simcc-ap10k_pt-aic-coco", 17, 4, "root_of_tail"),
    ],
)
def test_the_model_tells_its_skeleton(tmp_path, name, joints, index, joint):
    skeleton = opened(simcc_model(tmp_path / f"{name}.onnx", joints)).skeleton
    assert (skeleton.num_joints, skeleton.joint_names[index]) == (joints, joint)


def test_an_unsure_face_and_hands_do_not_lose_the_person(tmp_path):
    colours = np.vstack([COLOURS[:17], np.full((116, 3), 400)])
    detector = opened(simcc_model(tmp_path / "whole.onnx", 133, colours=colours))
    assert error(follow(detector, [POSE] * 3)) < 1.5


def test_an_animal_is_found_without_blazepose(tmp_path):
    detector = opened(simcc_model(tmp_path / "ap10k.onnx", hw=(128, 128)))
    pose = POSE[:, ::-1] + [150, -60]
    (animal,) = search(detector, draw(pose), thorough=False)
    assert error(animal, pose) < 1.6


def test_a_skeleton_names_unknown_joints_and_does_not_rename_known_ones(tmp_path, model):
    path, mpii = simcc_model(tmp_path / "mpii.onnx", 16), lof_jax.get_skeleton("mpii16")
    assert opened(path, mpii).skeleton == mpii
    with pytest.raises(InputError, match=r"mpii\.onnx: it gives 16 joints.*--skeleton"):
        opened(path, COCO)
    with pytest.raises(InputError, match="people or of animals"):
        opened(simcc_model(tmp_path / "square.onnx", hw=(64, 64)))
    for chosen in (scenes.H36M, lof_jax.skeleton_for(COCO.joint_names[::-1])):
        assert opened(model, chosen).skeleton == COCO
    own = lof_jax.skeleton_for([f"marker_{index}" for index in range(17)])
    assert opened(model, own).skeleton == own


def test_an_export_is_read_as_a_file_a_folder_or_an_archive(tmp_path, detector):
    step = {"type": "Normalize", "mean": [10, 20, 30], "std": [255, 128, 64], "to_rgb": False}
    path = tmp_path / "export" / "20230831" / "end2end.onnx"
    simcc_model(path, mean=step["mean"], std=step["std"], colours=COLOURS[:, ::-1])
    without = opened(path).digest
    pipeline = path.with_name("pipeline.json")
    pipeline.write_text(json.dumps({"pipeline": {"tasks": [{"transforms": [step]}, {}]}}))
    archive = shutil.make_archive(tmp_path / "packed", "zip", tmp_path / "export")
    detectors = [opened(each) for each in (path, tmp_path / "export", archive)]
    assert max(error(follow(each, [POSE])) for each in detectors) < 1.5
    assert len({each.digest for each in detectors}) == 1
    assert len({detectors[0].digest, without, detector.digest}) == 3
    path.with_name("detail.json").write_text('{"config": "rtmpose-m_ap10k-256x256.py"}')
    assert opened(path).skeleton.name == "ap10k"
    pipeline.write_text("[]")
    with pytest.raises(InputError, match=r"pipeline\.json of .* no Normalize step"):
        opened(path)
    shutil.copy(path, tmp_path / "export" / "yolox.onnx")
    with pytest.raises(InputError, match=r"holds 2 \.onnx files"):
        opened(tmp_path / "export")


@pytest.mark.parametrize(
    "shapes",
    [
        {"dets": (1, 100, 5), "labels": (1, 100)},
        {"dets": (1, 1, 5), "keypoints": (1, 1, 17, 3)},
        {"boxes": (1, 17, 3), "classes": (1, 17, 4)},
        {"heatmaps": (1, 17, 16, 12)},
        {"simcc_x": (1, 133, 96), "simcc_y": (1, 133, 128), "simcc_z": (1, 133, 96)},
    ],
    ids=["yolox", "rtmo", "detr", "heatmaps", "3d"],
)
def test_other_kinds_of_model_are_refused(tmp_path, shapes):
    with pytest.raises(InputError, match=r"other\.onnx: it is not a 2D SimCC model"):
        opened(other_model(tmp_path / "other.onnx", shapes))


def test_files_that_cannot_be_run_are_refused(tmp_path, model):
    other_model(tmp_path / "free.onnx", {"x": (1,)}, [1, 3, "height", "width"])
    simcc_model(tmp_path / "nan.onnx", floor=np.nan)
    for name in ("cut.onnx", "cut.zip"):
        (tmp_path / name).write_bytes(model.read_bytes()[:5000])
    (tmp_path / "page.onnx").write_text("<html>Not found</html>")
    for name, cause in {
        "free.onnx": "fixed height and width",
        "nan.onnx": "blank picture",
        "cut.onnx": "not a whole ONNX model",
        "page.onnx": "not a whole ONNX model",
        "cut.zip": "cannot be unpacked",
        "absent.onnx": "does not exist",
    }.items():
        with pytest.raises(InputError, match=f"{name}.*{cause}"):
            opened(tmp_path / name)


def test_onnxruntime_is_needed_only_for_such_a_model(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    for path in Path(simcc.__file__).parent.glob("*.py"):
        assert not re.search(r"^(import|from) onnx", path.read_text("utf-8"), re.MULTILINE)
    with pytest.raises(InputError, match="`onnx` extra"):
        opened(model)


@pytest.mark.parametrize("works", [True, False])
def test_a_gpu_is_used_if_it_works(model, detector, monkeypatch, caplog, works):
    import onnxruntime

    class Session(onnxruntime.InferenceSession):
        def __init__(self, content, options, providers):
            super().__init__(content, options, providers[-1:])
            self.get_providers = lambda: providers
            if len(providers) > 1 and not works:
                raise RuntimeError("libcudnn is missing")

    available = ["CUDAExecutionProvider", "CPUExecutionProvider"]
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: available)
    monkeypatch.setattr(onnxruntime, "InferenceSession", Session)
    with caplog.at_level(logging.INFO, "lof_jax"):
        assert error(follow(opened(model), [POSE])) < 1.5
    assert f"runs on onnxruntime's {available[not works]}" in caplog.text
    assert ("libcudnn" in caplog.text) != works


def test_the_command_reconstructs_videos_with_it(tmp_path, model, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cameras, dance = scenes.rig((-25, 25), distance=3.2).resize((640, 360)), scenes.dance(12)
    joint = dict(zip(scenes.H36M.joint_names, dance.swapaxes(0, 1), strict=True))
    # The face is spread out, so that its discs do not cover each other.
    face = [[0, 0, -0.04], [0, 0.07, 0.04], [0, -0.07, 0.04], [0, 0.14, -0.04], [0, -0.14, -0.04]]
    truth = np.stack(
        [joint["head"] + offset for offset in face] + [joint[n] for n in COCO.joint_names[5:]], 1
    )
    for name, poses in zip(cameras.labels, np.swapaxes(cameras.project(truth), 0, 1), strict=True):
        write_video(Path(f"{name}.mp4"), (draw(np.array(pose), (640, 360)) for pose in poses), 30)
    scenes.save_calibration(Path("rig.toml"), cameras)
    command = "reconstruct cam1.mp4 cam2.mp4 --calibration rig.toml --method linear --no-sync"
    assert main([*command.split(), "--model", str(model), "-o", "motion.npz"]) == 0
    motion = lof_jax.read_motion("motion.npz")
    assert motion.skeleton.joint_names == COCO.joint_names
    assert scenes.error_mm(motion.positions, truth).mean() < 15
