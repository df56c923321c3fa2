"""Parses structured text, and turns its faults into messages that name the file."""

import contextlib
import json
import re
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from jaxtyping import Float

from lof_jax.errors import InputError

# The deepest format, MMPose's, nests 7 levels.
_DEEPEST = 64
LARGEST_NUMBER = 1e18
"""Its square still fits in float32."""
BEST_COMPRESSION = 1032
"""Deflate can do no better, so a file that claims more holds less than it says."""


@contextlib.contextmanager
def blaming(source: Path | str) -> Iterator[None]:
    """Puts `source` in front of the message of any InputError raised in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


@contextlib.contextmanager
def _parsing(language: str, *errors: type[Exception]) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except RecursionError:
        raise InputError(
            f"it nests more than {_DEEPEST} levels deep. Check that it is the file you meant."
        ) from None
    except (ValueError, LookupError, *errors) as error:
        raise InputError(
            f"this is not valid {language} ({' '.join(str(error).split()):.200}). "
            "Correct that line, or export the file again."
        ) from None


def parse_toml(text: str) -> dict[str, Any]:
    with _parsing("TOML"):
        # The parser's time and memory grow with the square of a dotted key's length.
        if re.search(rf"^[^\n.=#]*+(\.[^\n.=#,]*+){{{_DEEPEST}}}", text, re.MULTILINE):
            raise RecursionError
        return tomllib.loads(text)


def parse_xml(text: str) -> Element:
    import defusedxml.ElementTree

    with _parsing("XML", ParseError):
        level = [root := defusedxml.ElementTree.fromstring(text.lstrip())]
        for _ in range(_DEEPEST):
            level = [child for element in level for child in element]
        if level:
            raise RecursionError
        return root


def parse_json(text: str, object_hook: Callable[[dict[str, Any]], Any] | None = None) -> Any:
    with _parsing("JSON"):
        return json.loads(text, object_hook=object_hook)


def parse_yaml(text: str) -> Any:
    """YAML, or OpenCV's dialect of it. Tags are ignored, and every scalar is text."""
    import yaml

    text = re.sub(r"\A\s*%YAML.*", "", text)
    text = re.sub(r"^( *+\w++):(?=\S)", r"\1: ", text, flags=re.MULTILINE)
    with _parsing("YAML", yaml.YAMLError):
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > _DEEPEST:
                raise RecursionError
            if isinstance(event, yaml.AliasEvent):
                raise ValueError(f"OpenCV's YAML has no aliases such as *{event.anchor}")
        return yaml.load(text, yaml.BaseLoader)


def require_version(found: object, supported: int) -> None:
    if isinstance(found, int) and found > supported:
        raise InputError(f"it has format version {found}. Upgrade lof-jax.")
    if found != supported:
        raise InputError(
            f"its `format_version` is {found!r:.40}, which lof-jax never writes. "
            f"It should be {supported}, without quotes."
        )


def flag(table: dict[str, Any], key: str) -> bool:
    value = table.get(key, False)
    if not isinstance(value, bool):
        raise InputError(f"`{key}` is {value!r:.80}. Write true or false, without quotes.")
    return value


def numbers(value: object, name: str, *sizes: int) -> Float[np.ndarray, " number"]:
    """`value` as a flat array of finite numbers, of one of the given sizes."""
    try:
        array = np.array(value, dtype=np.float64).ravel()
    except (ValueError, TypeError, OverflowError):
        array = np.array([np.nan])
    if array.size not in sizes or not (np.abs(array) < LARGEST_NUMBER).all():
        wanted = "a number" if sizes == (1,) else f"{' or '.join(map(str, sizes))} numbers"
        found = "missing" if value is None else f"{value!r:.80}"
        raise InputError(f"`{name}` is {found}. It must be {wanted}, with a point for decimals.")
    return array
