"""Pose2Sim's triangulation, filter and kinematics, for `pose2sim.py`, in its own environment.

It runs in the project's folder, with its demo's settings but for figures, C3D copies and marker
augmentation. The argument `simple` chooses its quicker model, which has no muscles.
"""

import importlib
import sys
import tomllib
from pathlib import Path
from typing import Any

if __name__ == "__main__":
    peer: Any = importlib.import_module("Pose2Sim.Pose2Sim")
    demo = Path(peer.__file__).with_name("Demo_SinglePerson")
    config = tomllib.loads((demo / "Config.toml").read_text(encoding="utf-8"))
    config["project"] |= {"project_dir": str(Path.cwd()), "frame_rate": 60}
    config["triangulation"] |= {"make_c3d": False, "show_interp_indices": False}
    config["filtering"] |= {"make_c3d": False, "display_figures": False, "save_filt_plots": False}
    config["kinematics"] |= {"use_augmentation": False, "use_simple_model": "simple" in sys.argv}
    for step in (peer.triangulation, peer.filtering, peer.kinematics):
        step(config)
