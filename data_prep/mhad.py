"""Prepares Berkeley MHAD: python data_prep/mhad.py s|m|l --source DIR [--data-dir DIR]"""

import sys

from lof_jax.cli import main

if __name__ == "__main__":
    baseline, *options = sys.argv[1:] or ["--help"]
    arguments = sys.argv[1:] if baseline.startswith("-") else [f"mhad-{baseline}", *options]
    sys.exit(main(["prepare", *arguments]))
