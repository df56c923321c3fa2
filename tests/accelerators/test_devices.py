"""Runs `on_devices.py` with four CPU devices, without the cases that are slow to compile."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SPLITS = [
    "linear-grad_of_map-1-shared-gradient",
    "linear-map_of_grad-2-own-gradient",
    "linear-set_mesh-2-shared-gradient",
    "structural-auto-2-own-value",
]
SLOW = ["test_split", "lens", "co_fix_", "only_jit"]


@pytest.mark.slow
def test_the_solvers_on_four_devices():
    chosen = " or ".join([*SPLITS, f"not ({' or '.join(SLOW)})"])
    file = Path(__file__).with_name("on_devices.py")
    settings = {
        "JAX_PLATFORMS": "cpu",
        "JAX_NUM_CPU_DEVICES": "4",
    }
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "--tb=short", str(file), "-k", chosen],
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
