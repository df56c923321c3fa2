"""Damaged files give a result or an InputError, and nothing else."""

import contextlib
import random
import re

import numpy as np
import pytest

from lof_jax import InputError, read_intrinsics, write_intrinsics
from lof_jax.io.calibration import read_rig
from lof_jax.io.skeletons import load_skeleton
from tests import scenes
from tests.io import saved
from tests.io.test_keypoints import WRITERS, pandas_sample, read

ROUNDS = 120
SPLINTERS = [*'[]{}",;:=.-\n\t<>#&*!\0é', "", "[]", "{}", "null", "true", "NaN", "-1", "1e999"]
SPLINTERS += ["9" * 30, "9" * 5000, '"x"', "[[1, 2], [3]]", '{"a": 1}', "0", "0.5", "1979-05-27"]
SKELETON = 'joints = ["a", "b", "c"]\nlimbs = [["a", "b"], ["b", "c"]]\nflexible = [["a", "b"]]'


def mutated(text, chance):
    """With a few tokens, or whole bracketed values, replaced."""
    for _ in range(chance.randint(1, 2)):
        pattern = chance.choice(
            [r"[\w.+-]+|\W", r"\[[^\[\]]*\]|\{[^{}]*\}|\"[^\"]*\"|[\d.]+", ".+"]
        )
        if spans := [match.span() for match in re.finditer(pattern, text)]:
            (start, stop), other = chance.choice(spans), chance.choice(spans)
            text = text[:start] + chance.choice([*SPLINTERS, text[slice(*other)]]) + text[stop:]
    return text


def assert_survives(path, read):
    read()
    text, chance, accepted = path.read_text("utf-8"), random.Random(0), 0
    for _ in range(ROUNDS):
        path.write_text(mutated(text, chance), "utf-8")
        with contextlib.suppress(InputError):
            read()
            accepted += 1
    assert accepted < ROUNDS


@pytest.mark.parametrize("writer", [name for name in WRITERS if name != "sleap"])
def test_keypoint_text(tmp_path, writer):
    path = WRITERS[writer](tmp_path)
    assert_survives(min(path.iterdir()) if path.is_dir() else path, lambda: read(path))


@pytest.mark.parametrize(
    "name", ["pose2sim.toml", "caliscope_camera_array.toml", "qualisys.qca.txt"]
)
def test_real_calibrations(shared, tmp_path, name):
    (path := tmp_path / name).write_bytes((shared / "formats" / "calibration" / name).read_bytes())
    assert_survives(path, lambda: read_rig(path).cameras("m"))


@pytest.mark.parametrize("kind", ["easymocap", "panoptic", "xml"])
def test_made_up_calibrations(tmp_path, kind):
    rig = scenes.rig()
    if kind == "xml":
        entries = {"M1": rig.K[0], "M2": rig.K[1], "D1": [0] * 4, "D2": [0] * 4}
        entries = {key: np.array(value) for key, value in entries.items()}
        path = saved.file_storage(tmp_path / "a.xml", **entries, R=rig.R[0], T=rig.t[0])
    elif kind == "panoptic":
        path = saved.panoptic(tmp_path / "a.json", rig)
    else:
        path = saved.easymocap(tmp_path, rig, ["1", "2"])
    assert_survives(path, lambda: read_rig(path).cameras("m"))


@pytest.mark.parametrize("name", ["a.yml", "a.xml", "a.toml"])
def test_lenses_alone(tmp_path, name):
    path, rig = tmp_path / name, scenes.rig()
    if name == "a.toml":
        write_intrinsics(path, rig)
    else:
        saved.file_storage(path, K=rig.K[0], D=np.zeros(4), fisheye_model=1, camera_name=["a"])
    assert_survives(path, lambda: read_intrinsics(path))


def test_skeletons(tmp_path):
    (path := tmp_path / "a.toml").write_text(SKELETON)
    assert_survives(path, lambda: load_skeleton(path))


def test_hdf5_that_is_cut_short(tmp_path):
    content = (path := pandas_sample(tmp_path, "fixed")).read_bytes()
    for length in range(1, len(content) // 2, 499):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match="damaged"):
            read(path)


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[" * 100_000,
        "a" + ".a" * 100_000 + " = 1",
        '{"a":' * 100_000,
        "a: " + "[" * 1000,
        "<a>" * 100 + "</a>" * 100,
    ],
    ids=["TOML", "TOML key", "JSON", "YAML", "XML"],
)
def test_deep_nesting_is_refused(tmp_path, text):
    (tmp_path / "deep").write_text(text)
    with pytest.raises(InputError, match="nests more than 64"):
        read_rig(tmp_path / "deep")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: &a [1, 2]\nb: [*a, *a]", "aliases"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "not valid XML"),
        (" " * (16 * 2**20 + 1), "the limit"),
    ],
    ids=["YAML", "XML", "size"],
)
def test_files_that_could_fill_the_memory_are_refused(tmp_path, text, cause):
    (tmp_path / "big").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_rig(tmp_path / "big")
