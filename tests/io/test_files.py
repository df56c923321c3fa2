import contextlib

import numpy as np
import pytest

from lof_jax import InputError, Motion
from lof_jax.io.files import atomic_write, require_writable
from lof_jax.io.motion.annotated import AnnotatedMotion, write_annotated_npz
from tests import scenes


def test_an_interrupted_write_leaves_the_old_file_and_no_draft(tmp_path):
    path = tmp_path / "motion.trc"
    path.write_text("old")

    def interrupted():
        with atomic_write(path) as draft:
            draft.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@contextlib.contextmanager
def no_free_byte():
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk_is_noticed_beforehand_and_nothing_is_left_on_it(tmp_path):
    with pytest.raises(InputError, match=r"m\.trc cannot be written.*Free some"), no_free_byte():
        require_writable(tmp_path / "new" / "m.trc")
    require_writable(tmp_path / "new" / "m.trc")
    assert list(tmp_path.iterdir()) == []


def test_a_failed_write_names_the_output_and_keeps_the_old_file(tmp_path):
    (path := tmp_path / "m.npz").write_text("old")
    motion = AnnotatedMotion(Motion(np.zeros((2, 17, 3)), scenes.H36M, 30), np.eye(3)[2])
    with pytest.raises(InputError) as raised, no_free_byte():
        write_annotated_npz(path, motion)
    assert str(raised.value).startswith(f"{path} could not be written")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
