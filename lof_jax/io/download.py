"""Fetches files that ship inside other projects' packages, through the user's own pip or npm."""

import dataclasses
import hashlib
import logging
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Sequence
from pathlib import Path

from lof_jax.errors import InputError
from lof_jax.io.files import atomic_write, require_writable
from lof_jax.runtime.cache import cache_folder

logger = logging.getLogger(__name__)

# The wheel is only unpacked, so one build serves every system and Python version.
_PIP_OPTIONS = (
    "--no-deps --only-binary :all: --platform manylinux_2_28_x86_64 --python-version 3.11"
)
_FOLDER = "{folder}"


@dataclasses.dataclass(frozen=True)
class _Package:
    """It is fetched once, into the cache folder, and checked by its hash on every use."""

    file_name: str
    sha256: str
    purpose: str

    def _cached(self, program: Sequence[str], by_hand: str) -> Path:
        """`program` fetches it into `_FOLDER`, and `by_hand` is what a user would type."""
        target = cache_folder() / self.file_name
        if self._is_intact(target):
            return target
        require_writable(target)
        logger.info("Fetching %s (%s), once, into %s.", self.purpose, program[-1], target.parent)
        with tempfile.TemporaryDirectory() as folder:
            fetched = Path(folder) / self.file_name
            failure = _run(program, folder)
            if not self._is_intact(fetched):
                raise InputError(
                    f"Could not fetch {self.purpose} from your package index "
                    f"({failure or f'its SHA-256 is not {self.sha256}'}). If this machine is "
                    f"offline, run\n    {by_hand}\non another one, and copy {self.file_name} into "
                    f"{target.parent}."
                )
            with atomic_write(target) as draft:
                draft.write_bytes(fetched.read_bytes())
        return target

    def _is_intact(self, path: Path) -> bool:
        try:
            return hashlib.sha256(path.read_bytes()).hexdigest() == self.sha256
        except OSError:
            return False


@dataclasses.dataclass(frozen=True)
class Wheel(_Package):
    @property
    def requirement(self) -> str:
        return "==".join(self.file_name.split("-")[:2])

    def extract(self, members: Sequence[str]) -> list[Path]:
        """Cached copies of the members, checked against the wheel."""
        program = [sys.executable, "-m", "pip", "download", *_PIP_OPTIONS.split(), "--retries", "2"]
        by_hand = f"pip download {_PIP_OPTIONS} {self.requirement}"
        cached = self._cached([*program, "--dest", _FOLDER, self.requirement], by_hand)
        paths = [cached.with_suffix("") / member for member in members]
        with zipfile.ZipFile(cached) as archive:
            for member, path in zip(members, paths, strict=True):
                content = archive.read(member)
                if not path.is_file() or path.read_bytes() != content:
                    with atomic_write(path) as draft:
                        draft.write_bytes(content)
        return paths


@dataclasses.dataclass(frozen=True)
class NpmPackage(_Package):
    specifier: str

    def read(self, member: str) -> bytes:
        program = [shutil.which("npm") or "npm", "pack", "--ignore-scripts", "--pack-destination"]
        cached = self._cached([*program, _FOLDER, self.specifier], f"npm pack {self.specifier}")
        with tarfile.open(cached) as archive:
            file = archive.extractfile(member)
            assert file is not None
            return file.read()


def _run(program: Sequence[str], folder: str) -> str | None:
    """Why it failed, if it did."""
    command = [folder if word == _FOLDER else word for word in program]
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL
        )
    except FileNotFoundError:
        return f"{program[0]} is not installed"
    last_line = done.stderr.partition("\n\n[notice]")[0].strip().rpartition("\n")[2]
    return last_line if done.returncode else None
