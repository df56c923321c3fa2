"""Released names that have changed."""

import importlib
import pickle
import subprocess
import sys
from types import SimpleNamespace

import pytest

import lof_jax
from lof_jax._deprecated.table import RENAMED


def present(path):
    module, _, name = path.partition(":")
    found = importlib.import_module(f"lof_jax.{module}")
    return getattr(found, name) if name else found


def test_each_old_module_is_its_successor_and_warns():
    for old in (path for path in RENAMED if ":" not in path):
        sys.modules.pop(f"lof_jax.{old}", None)
        with pytest.deprecated_call(match=f"lof_jax.{old} is deprecated. Use lof_jax"):
            assert present(old) is present(RENAMED[old])


def test_each_old_name_is_its_successor_and_warns():
    for old in (path for path in RENAMED if ":" in path):
        module, _, name = old.partition(":")
        home = present(RENAMED.get(module, module))
        owner, _, attribute = name.rpartition(".")
        if owner:
            cls = getattr(home, owner)
            assert RENAMED[old] in {*dir(cls), *cls.__annotations__}
            with pytest.deprecated_call(match=f"{name} is deprecated"):
                assert getattr(cls, attribute).fget(SimpleNamespace(**{RENAMED[old]: 7})) == 7
        elif name in vars(home):
            # It has moved, and its old module still uses it.
            assert vars(home)[name] is present(RENAMED[old])
        else:
            with pytest.deprecated_call(match=f"{name} is deprecated"):
                assert getattr(home, name) is present(RENAMED[old])


def test_a_script_is_warned_at_its_own_line_and_a_name_that_never_was_still_fails():
    script = (
        "from lof_jax.geometry.skeleton import Skeleton\n"
        "from lof_jax.geometry import gaps\n"
        "import lof_jax; lof_jax.threads.cores()\n"
        "from lof_jax.io.download import never_was"
    )
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    for line, name in enumerate(("geometry.skeleton", "geometry.gaps", "threads"), 1):
        assert f"<string>:{line}: DeprecationWarning: lof_jax.{name} is deprecated" in said
    assert "ImportError: cannot import name 'never_was'" in said


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_pickle_that_names_an_old_module_loads():
    skeleton = lof_jax.get_skeleton("coco17")
    old = pickle.dumps(skeleton, 0).replace(b"lof_jax.body.", b"lof_jax.geometry.")
    assert pickle.loads(old) == skeleton
