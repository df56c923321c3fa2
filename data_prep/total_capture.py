"""Prepares Total Capture: python data_prep/total_capture.py --source DIR [--data-dir DIR]"""

import sys

from lof_jax.cli import main

if __name__ == "__main__":
    sys.exit(main(["prepare", "totalcapture", *sys.argv[1:]]))
