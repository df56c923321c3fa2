import subprocess
import sys

import numpy as np
import pytest

import lof_jax
from lof_jax.cli import main
from lof_jax.io.media.video import Video
from lof_jax.viewer import drawing
from tests import scenes

TRUTH = scenes.dance(12)


@pytest.fixture
def take(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cameras = scenes.rig((0, 70, 200), distortion=[-0.1, 0.03, 0, 0, 0])
    scenes.save_calibration(tmp_path / "rig.toml", cameras, scale=1000)
    seen = scenes.observe(cameras, TRUTH, 0.2, 0.01).select_views([2, 0, 1])
    lof_jax.write_observations("take.npz", scenes.hide(seen, np.s_[:, :, 0]))
    return tmp_path


def run(arguments):
    return main(
        f"reconstruct take.npz --calibration rig.toml --cameras cam1,cam2 {arguments}".split()
    )


def test_keypoints_become_three_outputs_and_a_summary(take, capsys):
    assert run("-o out/m.npz -o m.trc -o m.mp4") == 0
    out, err = capsys.readouterr()
    assert "12 frames at 30 Hz, 17 joints, 2 cameras" in out
    assert "no camera saw them: 5.9% of joints (right_ankle in 12 frames)" in out
    assert "Taking mm" in err
    motion = lof_jax.read_motion("out/m.npz")
    assert scenes.error_mm(motion.positions, TRUTH)[:, 1:].max() < 8
    assert motion.views[0].tolist() == [0] + [2] * 16
    heights = np.loadtxt("m.trc", skiprows=6)[:, 3::3]
    np.testing.assert_allclose(heights, motion.positions[..., 2], atol=1e-5)

    image = Video.open("m.mp4").frame(5).astype(int)
    wrist = np.asarray(scenes.rig().project(TRUTH[5]))[
        0, scenes.H36M.joint_names.index("left_wrist")
    ]
    x, y = np.round(wrist / 3).astype(int)
    assert np.abs(image[y - 5 : y + 6, x - 5 : x + 6] - drawing.LEFT).max(axis=-1).min() < 70


@pytest.mark.parametrize("method", ["linear", "dlt", "compound"])
def test_a_named_method_runs(take, method):
    assert run(f"-o m.npz --method {method} --fps 50") == 0
    motion = lof_jax.read_motion("m.npz")
    assert scenes.error_mm(motion.positions, TRUTH)[:, 1:].max() < 8
    assert motion.fps == 50


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--calibration absent.toml", "absent.toml does not exist"),
        ("--calibration take.npz", "take.npz"),
        ("--cameras cam1", "one camera only"),
        ("--method best", "Choose from auto"),
        ("--fps 0", "positive"),
        ("--skeleton coco17", "needs nose"),
        ("--up w", "no axis"),
        ("-o m.xlsx", "no known format"),
        ("-o take.npz", "also an input"),
        ("-o take.npz/m.trc", "cannot be written"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_outputs_alone(take, capsys, arguments, cause):
    (take / "m.npz").write_text("precious")
    assert run(f"-o m.npz {arguments}") == 2
    assert cause in capsys.readouterr().err
    assert (take / "m.npz").read_text() == "precious"


def test_a_calibration_that_misses_the_keypoints_is_warned_of(take, capsys):
    cameras = scenes.rig((0, 70, 200)).crop([[0, 0], [0, 70], [0, 0]], (1920, 1080))
    scenes.save_calibration(take / "rig.toml", cameras)
    assert run("-o m.npz --method linear") == 0
    assert "not to be trusted" in capsys.readouterr().err


def test_help_and_importing_the_package_load_nothing_heavy():
    code = (
        "import sys, lof_jax.cli\n"
        "try: lof_jax.cli.main(['reconstruct', '--help'])\n"
        "except SystemExit: assert 'jax' not in sys.modules\n"
        "lof_jax.triangulate_compound, lof_jax.read_calibration\n"
        "heavy = {'flax', 'av', 'cv2', 'ai_edge_litert', 'tensorflow_datasets'}\n"
        "assert not heavy & set(sys.modules)\n"
        "import jax; assert not jax.config.jax_enable_x64"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "--calibration" in result.stdout
