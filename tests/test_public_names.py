"""What the package exports, and what it calls its classes."""

import ast
import collections
import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import lof_jax

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("name", lof_jax.__all__)
def test_an_exported_name_documents_its_arguments_and_its_members(name):
    exported = getattr(lof_jax, name)
    text, arguments = inspect.getdoc(exported), []
    if not inspect.isclass(exported):
        arguments = list(inspect.signature(exported).parameters)
    elif dataclasses.is_dataclass(exported) or hasattr(exported, "_fields"):
        arguments = list(exported.__annotations__)
    assert text
    assert [a for a in arguments if not re.search(rf"^ +\**{a}: ", text, re.MULTILINE)] == []
    members = vars(exported).keys() - set(arguments) if inspect.isclass(exported) else ()
    assert [m for m in members if m[0] != "_" and not getattr(exported, m).__doc__] == []


def test_the_api_reference_has_every_exported_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    listed = re.findall(r"^::: lof_jax\.(\w+)$", page, re.MULTILINE)
    assert sorted(listed) == sorted(lof_jax.__all__)


def test_no_two_classes_share_a_name():
    paths = [*(ROOT / "lof_jax").rglob("*.py"), *(ROOT / "experiments").rglob("*.py")]
    nodes = [n for path in paths for n in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]
    counts = collections.Counter(n.name.lstrip("_") for n in nodes if isinstance(n, ast.ClassDef))
    assert len(counts) > 100
    assert [name for name, count in counts.items() if count > 1] == []
