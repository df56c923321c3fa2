"""Every command's refusals of an output, which come before any input is read."""

import importlib.metadata
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lof_jax
from lof_jax.cli import main
from tests import conftest, scenes
from tests.io import saved

FRAMES = {number: [np.ones((2, 2))] for number in range(3)}
RECONSTRUCT = "reconstruct plain --calibration calib"
CALIBRATE = "calibrate plain --baseline 3"
BATCH = "batch session -o out --height 1.7"
LONG = "x" * 300


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    for name in (
        *("skel.toml", "lengths.toml", "static.trc", "static_person2.trc", "weights.pth"),
        *("calib/Calib.toml", "videos/a.mp4", "videos/b.mp4", "export/end2end.onnx"),
        *("anipose/config.toml", "anipose/calibration/calibration.toml", "session/walk.npz"),
        *("opencv/intri.yml", "opencv/extri.yml", "opencap/Cam0/cameraIntrinsics.pickle"),
        *("frames/cam1/0.json", "board/0.png", "out/old.toml"),
    ):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text("precious")
    Path("plain").mkdir()
    for camera in "12":
        saved.deeplabcut(Path(f"plain/cam{camera}.csv"), FRAMES, ["a", "b"])
    lof_jax.write_motion("m.npz", lof_jax.Motion(np.zeros((2, 17, 3)), scenes.H36M, 30))
    Path("twin").symlink_to("plain")
    Path("hard.csv").hardlink_to("plain/cam1.csv")


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def refusal(command, capsys):
    before = contents()
    assert main(command.split()) == 2
    assert contents() == before
    return capsys.readouterr().err


@pytest.mark.parametrize(
    "command",
    [
        f"{RECONSTRUCT} -o nope/../plain/cam2.csv",
        f"{RECONSTRUCT} -o twin/cam2.csv",
        f"{RECONSTRUCT} -o hard.csv",
        f"{RECONSTRUCT} --output=~/plain/cam2.csv",
        f"{RECONSTRUCT} -o a.trc --save-calibration calib/Calib.toml",
        f"{RECONSTRUCT} -o a.trc --skeleton skel.toml --save-calibration skel.toml",
        f"{RECONSTRUCT} --bone-lengths static.trc -o static.trc",
        f"{RECONSTRUCT} --bone-lengths static_person2.trc --person all -o nope/../static.trc",
        "reconstruct videos --height 1.7 -o videos/b.mp4",
        f"{CALIBRATE} --intrinsics calib -o calib/Calib.toml",
        f"{CALIBRATE} --skeleton skel.toml -o skel.toml",
        f"{CALIBRATE} --intrinsics anipose/calibration -o anipose/config.toml",
        f"{BATCH} --intrinsics calib --save-calibration calib/Calib.toml",
        f"{BATCH} --skeleton skel.toml --save-calibration skel.toml",
        f"{BATCH} --bone-lengths lengths.toml --save-calibration lengths.toml",
        "import-weights weights.pth -o nope/../weights.pth",
        "import-weights weights.pth --skeleton skel.toml -o skel.toml",
    ],
)
def test_an_output_that_is_an_input_is_refused(command, capsys):
    assert "is also an input" in refusal(command, capsys)


@pytest.mark.parametrize(
    ("command", "link", "target"),
    [
        ("reconstruct frames --height 1.7", "o.trc", "frames/cam1/0.json"),
        ("reconstruct plain --calibration opencv/intri.yml", "o.trc", "opencv/extri.yml"),
        (f"{CALIBRATE} --intrinsics opencap", "o.toml", "opencap/Cam0/cameraIntrinsics.pickle"),
        ("detect videos --model export", "o.npz", "export/end2end.onnx"),
        ("detect videos --calibration calib", "o.npz", "calib/Calib.toml"),
        ("intrinsics board", "o.toml", "board/0.png"),
        ("view m.npz", "o.html", "m.npz"),
    ],
)
def test_an_output_that_is_a_link_to_an_input_is_refused(command, link, target, capsys):
    Path(link).symlink_to(target)
    assert f"{link} is also an input, as {Path(target)}" in refusal(f"{command} -o {link}", capsys)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (f"{RECONSTRUCT} -o plain/a.trc -o twin/a.trc", "are the same file"),
        (f"{RECONSTRUCT} -o a.trc -o A.trc", "differ only in case"),
        (f"{BATCH} --save-calibration out/calibration.toml", "are the same file"),
        ("batch session -o nope/../session --height 1.7", "holds files of the session"),
        (f"{RECONSTRUCT} -o new/{LONG}.trc", "Give a shorter name"),
        (f"{RECONSTRUCT} --person all -o {LONG[:250]}.trc", "_person0.trc cannot be written"),
        (f"check {LONG} --calibration calib", "Give a shorter name"),
        (f"demo -o {LONG}", "Give a shorter name"),
        (f"import-weights weights.pth -o {LONG}", "Give a shorter name"),
    ],
)
def test_outputs_that_cannot_all_be_written_are_refused(command, cause, capsys):
    assert cause in refusal(command, capsys)


def test_a_pipe_is_not_replaced_by_a_file(capsys):
    os.mkfifo("pipe.trc")
    assert "is a device or a pipe" in refusal(f"{RECONSTRUCT} -o pipe.trc", capsys)


@pytest.mark.parametrize(
    "command",
    [
        f"{CALIBRATE} --intrinsics out/intrinsics.toml -o out/extrinsics.toml",
        f"{CALIBRATE} --intrinsics out/intrinsics.toml -o plain/earlier.toml",
        "reconstruct plain --calibration out -o out/earlier.mp4 -o plain/earlier.csv",
    ],
)
def test_an_earlier_result_beside_the_inputs_may_be_replaced(command, capsys):
    for name in command.split():
        if "." in name:
            Path(name).write_text("not valid")
    # Only an unsound calibration is left to stop the run.
    assert "not valid TOML" in refusal(command, capsys)


def test_locked_folders_and_files_are_named_without_a_traceback():
    as_a_user = []
    if os.geteuid() == 0:
        if not shutil.which("setpriv"):
            conftest.unavailable("Nothing is locked to root, and setpriv is not installed.")
        as_a_user = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"]
    causes = {
        f"{RECONSTRUCT} -o locked/x.trc": "locked/x.trc cannot be written",
        f"{RECONSTRUCT} -o fixed/x.trc": "fixed/x.trc cannot be written",
        f"{RECONSTRUCT} -o static.trc": "static.trc cannot be written",
        f"{RECONSTRUCT} -o x.trc --model locked/m": "locked/m cannot be read",
        "check locked/a.npz --calibration calib": "locked/a.npz cannot be read",
        "check locked --calibration calib": "locked cannot be listed",
        "check opencv --calibration calib": "opencv cannot be listed",
        "check frames --calibration calib": "frames/cam1 cannot be entered",
        "check plain --calibration locked/c.toml": "locked/c.toml cannot be",
        "batch session -o locked --height 1.7": "locked/index.html cannot be written",
        "batch locked/session -o out --height 1.7": "locked/session cannot be read",
        "intrinsics locked/a.mp4 -o x.toml": "locked/a.mp4 cannot be",
        "view locked/m.npz": "locked/m.npz cannot be read",
    }
    code = (
        "import contextlib, io, json, sys\n"
        "from lof_jax.cli import main\n"
        "for command in sys.argv[1:]:\n"
        "    with contextlib.redirect_stderr(io.StringIO()) as said:\n"
        "        print(json.dumps([main(command.split()), said.getvalue()]))"
    )
    modes = {"locked": 0, "fixed": 0o555, "static.trc": 0o444, "opencv": 0o444, "frames/cam1": 0}
    for name in ("locked", "fixed"):
        Path(name).mkdir()
    try:
        for name, mode in modes.items():
            Path(name).chmod(mode)
        program = [*as_a_user, sys.executable, "-c", code, *causes]
        result = subprocess.run(program, capture_output=True, text=True)
    finally:
        for name in modes:
            Path(name).chmod(0o755)
    assert result.returncode == 0, result.stderr
    for cause, line in zip(causes.values(), result.stdout.splitlines(), strict=True):
        status, said = json.loads(line)
        assert status == 2
        assert cause in said


def test_the_version_is_the_packages_and_loads_nothing_heavy():
    code = (
        "import sys, lof_jax.cli\n"
        "assert lof_jax.cli.main(['--version']) == 0\n"
        "assert not {'jax', 'numpy', 'tyro'} & set(sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert result.stdout == f"lof-jax {lof_jax.__version__}\n"
    assert lof_jax.__version__ == importlib.metadata.version("lof-jax")
