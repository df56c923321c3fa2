import contextlib
import gc
import os
import sys
import tempfile
from pathlib import Path

import hypothesis
import jax
import jaxtyping
import pytest

hypothesis.settings.register_profile("suite", deadline=None, derandomize=True, max_examples=25)
hypothesis.settings.load_profile("suite")

# The solvers' annotations become checks, which their own tests switch on.
jaxtyping.install_import_hook("lof_jax.triangulation", "beartype.beartype")
jaxtyping.config.update("jaxtyping_disable", True)


def pytest_configure(config):
    """Tracing and compiling take most of the time. Workers and commands inherit these settings."""
    gc.set_threshold(50_000)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="lof-jax-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
        os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        flags = "--xla_backend_optimization_level=1"
        # The older emitters compile in half the time, and YNNPACK is slow at a convolution's
        # gradient. A flag that a release does not know would stop it.
        if jax.__version_info__ < (0, 11):
            flags += " --xla_cpu_use_fusion_emitters=false"
            flags += " --xla_cpu_experimental_ynn_fusion_type=reduce,individual_dot"
        os.environ.setdefault("XLA_FLAGS", flags)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(autouse=True, scope="module")
def quick_to_compile(request):
    """These folders' programs run once, on small arrays. The whole-take fits repay optimising."""
    folders = "accelerators datasets fields geometry models triangulation"
    jax.config.update("jax_disable_most_optimizations", request.path.parent.name in folders.split())


@contextlib.contextmanager
def shape_checks(wanted):
    before = jaxtyping.config.jaxtyping_disable
    jaxtyping.config.update("jaxtyping_disable", not wanted)
    try:
        yield
    finally:
        jaxtyping.config.update("jaxtyping_disable", before)


def unavailable(reason):
    """Skips a test whose material is absent, except in CI, which must have it."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def without_wheel(package):
    if sys.version_info >= (3, 14):
        pytest.skip(f"{package} has no wheel for this Python.")
    unavailable(f"{package} is not installed; install the extra `dev`.")


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("LOF_JAX_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "golden").is_dir():
        unavailable(f"The reference data is not at {folder}; set LOF_JAX_SHARED.")
    return folder


@pytest.fixture(scope="session")
def networks():
    """BlazePose's, which are fetched through the package index."""
    from lof_jax import InputError
    from lof_jax.detection.blazepose_weights import default_networks

    try:
        return default_networks()
    except InputError as error:
        unavailable(str(error))


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
