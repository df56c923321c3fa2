"""Keeps the names in `table.py` working, with a warning, by taking part in their import."""

import importlib
import sys
import warnings
from collections import defaultdict
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from lof_jax._deprecated.table import RENAMED


def _qualified(path: str) -> str:
    return f"lof_jax.{path}".replace(":", ".").rstrip(".")


def _by_present_module() -> dict[str, dict[str, str]]:
    """For each module, the old names that it must answer to, and their keys in the table."""
    names = defaultdict(dict)
    for old in RENAMED:
        module, _, name = old.partition(":") if ":" in old else old.rpartition(".")
        names[_qualified(RENAMED.get(module, module))][name] = old
    return dict(names)


_OLD_NAMES = _by_present_module()
_OLD_MODULES = {_qualified(old): old for old in RENAMED if ":" not in old}


def install() -> None:
    sys.meta_path.insert(0, _Finder())
    _answer_to_old_names(sys.modules["lof_jax"])


def _successor(old: str) -> Any:
    """Warns the caller's caller."""
    module, _, name = RENAMED[old].partition(":")
    message = f"{_qualified(old)} is deprecated. Use {_qualified(RENAMED[old])}."
    if module == "_deprecated.adapters":
        message = f"{_qualified(old)} is deprecated. Use the functions that lof_jax exports."
    warnings.warn(message, DeprecationWarning, stacklevel=3)
    found = importlib.import_module(_qualified(module))
    return getattr(found, name) if name else found


def _answer_to_old_names(module: ModuleType) -> None:
    old_names, own = _OLD_NAMES[module.__name__], vars(module).get("__getattr__")

    def look_up(name: str) -> Any:
        if name in old_names:
            return _successor(old_names[name])
        if own is None:
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        return own(name)

    module.__getattr__ = look_up
    for path, old in old_names.items():
        if "." in path:
            owner, attribute = path.split(".")
            owner = RENAMED.get(old.rpartition(".")[0], owner).rpartition(":")[2]
            setattr(getattr(module, owner), attribute, _forwarding(old))


def _forwarding(old: str) -> property:
    """For an attribute that its class has renamed."""

    def forward(instance: object) -> Any:
        message = f"{_qualified(old)} is deprecated. Use `{RENAMED[old]}`."
        warnings.warn(message, DeprecationWarning, stacklevel=2)
        return getattr(instance, RENAMED[old])

    return property(forward)


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in _OLD_MODULES:
            return ModuleSpec(name, _Alias())  # pyright: ignore[reportArgumentType]
        if name in _OLD_NAMES:
            for finder in sys.meta_path:
                if not isinstance(finder, _Finder) and (spec := finder.find_spec(name, path)):
                    spec.loader = _WithOldNames(spec.loader)  # pyright: ignore
                    return spec
        return None


class _Alias:
    """Gives the present module itself, so that classes and settings are not there twice."""

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = _successor(_OLD_MODULES[module.__name__])


class _WithOldNames:
    """A module's own loader, which then adds the names that have left the module."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        _answer_to_old_names(module)
