"""Prepares Human3.6M: python data_prep/human36m.py --source DIR [--data-dir DIR]"""

import sys

from lof_jax.cli import main

if __name__ == "__main__":
    sys.exit(main(["prepare", "human36m", *sys.argv[1:]]))
