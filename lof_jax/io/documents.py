"""Parses structured text, and turns its faults into messages that name the file."""

import contextlib
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import defusedxml.ElementTree
import numpy as np
from jaxtyping import Float

from lof_jax.errors import InputError


@contextlib.contextmanager
def blaming(source: Path | str) -> Iterator[None]:
    """Puts `source` in front of the message of any InputError raised in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"this is not valid TOML ({error}). Mend that line, or export the file again."
        ) from None


def parse_xml(text: str) -> Element:
    try:
        return defusedxml.ElementTree.fromstring(text.lstrip())
    except (ParseError, ValueError) as error:
        raise InputError(
            f"this is not valid XML ({error}). Mend that line, or export the file again."
        ) from None


def numbers(value: object, name: str, *sizes: int) -> Float[np.ndarray, " number"]:
    """`value` as a flat array of finite numbers, of one of the given sizes."""
    try:
        array = np.array(value, dtype=np.float64).ravel()
    except (ValueError, TypeError, OverflowError):
        array = np.array([np.nan])
    if array.size not in sizes or not np.isfinite(array).all():
        wanted = "a number" if sizes == (1,) else f"{' or '.join(map(str, sizes))} numbers"
        found = "missing" if value is None else f"{value!r:.80}"
        raise InputError(f"`{name}` is {found}. It must be {wanted}, with a point for decimals.")
    return array
