"""Prepares CMU Panoptic: python data_prep/panoptic.py --source DIR [--data-dir DIR]"""

import sys

from lof_jax.cli import main

if __name__ == "__main__":
    sys.exit(main(["prepare", "panoptic", *sys.argv[1:]]))
