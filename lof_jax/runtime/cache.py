"""Where fetched files, unfinished detections and compiled code are kept."""

import os
import sys
from pathlib import Path

import platformdirs

programs_folder: Path | None = None
"""Of `runtime.programs`, which keeps nothing while this is None."""


def cache_folder() -> Path:
    return Path(os.environ.get("LOF_JAX_CACHE") or platformdirs.user_cache_dir("lof-jax"))


def keep_compiled_code() -> None:
    """JAX reads its settings on import, so a program that already uses it keeps its own."""
    global programs_folder
    if "jax" in sys.modules:
        return
    folder = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache_folder() / "compiled"))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    is_refused = os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "1").lower() in ("0", "false")
    if folder and "://" not in folder and not is_refused:
        programs_folder = Path(folder).absolute() / "programs"
