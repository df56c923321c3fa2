"""What spares the command its tracing and compiling."""

import logging
from typing import NamedTuple

import jax
import numpy as np
import pytest

import lof_jax
from lof_jax.pipeline.rehearsal import Rehearsal
from lof_jax.runtime import cache, programs
from tests import scenes


class Pair(NamedTuple):
    total: jax.Array
    limbs: jax.Array


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "programs_folder", tmp_path)
    return programs._folder(tmp_path)


def new_process():
    """The same function as a later run has it, and the list of its tracings."""
    traced = []

    @programs.stored
    @jax.jit
    def summed(skeleton, values, scale=1.0):
        traced.append(values.shape)
        return Pair(scale * values.sum(), skeleton.num_limbs)

    return summed, traced


def test_a_later_run_traces_only_what_differs(folder):
    ones = np.ones(3, np.float32)
    assert new_process()[0](scenes.H36M, ones) == (3, 16)
    summed, traced = new_process()
    assert summed(scenes.H36M, 2 * ones).total == 6
    assert traced == []
    assert summed(lof_jax.get_skeleton("body25"), ones) == (3, 24)
    assert summed(scenes.H36M, np.ones(4, np.float32), scale=0.5).total == 2
    with jax.enable_x64(True):
        assert summed(scenes.H36M, np.array([1, 1e-12])).total > 1
    assert len(traced) == 3
    np.testing.assert_array_equal(jax.grad(lambda v: summed(scenes.H36M, v).total)(ones), ones)


def test_a_damaged_program_is_made_again(folder):
    new_process()[0](scenes.H36M, np.ones(3))
    (path,) = (path for path in folder.iterdir() if path.suffix != ".lock")
    path.write_bytes(path.read_bytes()[:-9])
    for tracings in (1, 0):
        summed, traced = new_process()
        assert summed(scenes.H36M, np.ones(3)).total == 3
        assert len(traced) == tracings


def test_other_source_or_flags_have_another_folder(tmp_path, monkeypatch):
    (module := tmp_path / "lof_jax" / "runtime" / "programs.py").parent.mkdir(parents=True)
    monkeypatch.setattr(programs, "__file__", str(module))

    def with_source(text):
        (module.parents[1] / "fit.py").write_text(text)
        return programs._folder.__wrapped__(tmp_path / "programs")

    first, second = with_source("a = 1"), with_source("a = 2")
    assert first == with_source("a = 1") != second
    monkeypatch.setenv("JAX_DEFAULT_DTYPE_BITS", "32")
    assert with_source("a = 1") != first


def test_an_occasion_is_the_first_only_once_and_only_in_the_command(folder, monkeypatch):
    assert [programs.is_first_time(each) for each in "aab"] == [True, False, True]
    monkeypatch.setattr(cache, "programs_folder", None)
    assert not programs.is_first_time("c")


def test_the_rehearsal_leaves_a_take_no_fit_to_compile(caplog):
    cameras = scenes.rig()
    seen = scenes.observe(cameras, scenes.dance(40), 1.0)
    Rehearsal(scenes.H36M, 2, seen.rate, seen.limbs is not None, with_positions=True).run()
    with jax.log_compiles(), caplog.at_level(logging.DEBUG, "jax"):
        assert lof_jax.reconstruct_scene(seen, cameras).kinematics
    assert "Compiling jit(fit_window)" not in caplog.text
