"""Where fetched files, unfinished detections and compiled code are kept."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    return Path(os.environ.get("LOF_JAX_CACHE") or platformdirs.user_cache_dir("lof-jax"))
