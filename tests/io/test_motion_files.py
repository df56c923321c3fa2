import contextlib

import numpy as np
import pytest

import lof_jax
from lof_jax.io.motion.annotated import AnnotatedMotion, Finding, write_annotated_npz
from lof_jax.io.motion.c3d import write_c3d
from lof_jax.io.motion_files import read_motion_file
from lof_jax.viewer.report import write_report
from tests import scenes

MOTION = lof_jax.Motion(scenes.dance(3), scenes.H36M, 30)


@pytest.mark.parametrize("findings", [None, (), (Finding("sync", "cam2 lags."),)])
def test_a_motion_npz_keeps_what_a_report_shows(tmp_path, findings):
    errors = np.full((3, 2, 17), 2.5)
    errors[0, 0, :2] = np.nan, np.inf
    cameras, up = scenes.rig(), np.array([0, 0.6, 0.8])
    write_annotated_npz(tmp_path / "m.npz", AnnotatedMotion(MOTION, up, cameras, errors, findings))
    read = read_motion_file(tmp_path / "m.npz")
    assert (read.findings, read.cameras.names) == (findings, cameras.names)
    np.testing.assert_allclose(read.up, up)
    np.testing.assert_allclose(read.cameras.centres, cameras.centres)
    np.testing.assert_allclose(read.reprojection_errors, errors.clip(max=65504))
    np.testing.assert_array_equal(np.load(tmp_path / "m.npz")["positions"], MOTION.positions)


@pytest.mark.parametrize(("name", "write"), [("m.trc", lof_jax.write_trc), ("m.c3d", write_c3d)])
@pytest.mark.filterwarnings("error")
def test_a_damaged_file_is_shown_or_refused(tmp_path, name, write):
    write(path := tmp_path / name, MOTION, np.array([0, 0, 1]))
    clean, random, shown = np.frombuffer(path.read_bytes(), np.uint8), np.random.default_rng(0), 0
    for _ in range(80):
        data = clean[: None if random.random() < 0.8 else random.integers(1, len(clean))].copy()
        source = clean if name == "m.trc" else np.arange(256)
        data[random.integers(len(data), size=3)] = random.choice(source, 3)
        path.write_bytes(data.tobytes())
        with contextlib.suppress(lof_jax.InputError):
            write_report(tmp_path / "m.html", read_motion_file(path))
            shown += 1
    assert 0 < shown < 80
