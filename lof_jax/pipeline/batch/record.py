"""What a batch has done, and from what, so that a repeated run can skip it."""

import dataclasses
import json
from pathlib import Path
from types import UnionType
from typing import Any, Self, get_args, get_origin

from lof_jax.errors import InputError
from lof_jax.io.documents import blaming, parse_json, require_version
from lof_jax.io.files import atomic_write, read_text
from lof_jax.io.takes import RECORD_NAME

FORMAT_VERSION = 1


@dataclasses.dataclass
class Shared:
    """Something that was measured once, for all takes."""

    options: str
    """The signature of those that it depends on."""
    takes: dict[str, str]
    """The signature of each take that it was measured on."""
    values: dict[str, Any]

    def holds(self, options: str, takes: dict[str, str]) -> bool:
        """It outlasts the removal of a take that it came from, but not a change of one."""
        is_unchanged = all(takes.get(name, own) == own for name, own in self.takes.items())
        return options == self.options and is_unchanged


@dataclasses.dataclass
class TakeRecord:
    keypoints: str | None = None
    """The signature of those that are kept."""
    keypoint_warnings: list[str] = dataclasses.field(default_factory=list)
    motion: str | None = None
    """The signature of the motion, which all that follows describes."""
    frames: int = 0
    people: int = 0
    error: float | None = None
    warnings: list[str] = dataclasses.field(default_factory=list)
    files: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    """Their names, by format."""
    mass: float | None = None


@dataclasses.dataclass
class BatchRecord:
    folder: Path
    takes: dict[str, TakeRecord] = dataclasses.field(default_factory=dict)
    calibration: Shared | None = None
    body: Shared | None = None

    @classmethod
    def read(cls, folder: Path) -> Self:
        if not (path := folder / RECORD_NAME).exists():
            return cls(folder)
        damaged = InputError(f"{path} is damaged. Delete it, and all takes are run again.")
        try:
            document = dict(parse_json(read_text(path)))
        except (TypeError, ValueError):
            raise damaged from None
        with blaming(path):
            require_version(document.get("format_version"), FORMAT_VERSION)
        try:
            takes = {name: TakeRecord(**entry) for name, entry in document["takes"].items()}
            shared = [document[key] and Shared(**document[key]) for key in ("calibration", "body")]
        except (AttributeError, KeyError, TypeError):
            raise damaged from None
        records = [*takes.values(), *(each for each in shared if each is not None)]
        if not all(map(_is_sound, records)):
            raise damaged
        return cls(folder, takes, *shared)

    def of(self, take: str) -> TakeRecord:
        return self.takes.setdefault(take, TakeRecord())

    def save(self) -> None:
        document = {"format_version": FORMAT_VERSION} | dataclasses.asdict(self)
        del document["folder"]
        with atomic_write(self.folder / RECORD_NAME) as draft:
            draft.write_text(json.dumps(document, indent=1), encoding="utf-8")


def _is_sound(record: Any) -> bool:
    return dataclasses.is_dataclass(record) and all(
        _is_of(getattr(record, field.name), field.type) for field in dataclasses.fields(record)
    )


def _is_of(value: object, kind: Any) -> bool:
    origin, inner = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return any(_is_of(value, each) for each in inner)
    if origin is None:
        return kind is Any or isinstance(value, int | float if kind is float else kind)
    items: Any = value.values() if isinstance(value, dict) else value
    return isinstance(value, origin) and all(_is_of(item, inner[-1]) for item in items)
