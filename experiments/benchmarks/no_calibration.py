"""The command with a height alone, against the same with a calibration, on 10 s of video.

python -m experiments.benchmarks.no_calibration
"""

import tempfile
from pathlib import Path

from experiments.benchmarks.commands import from_videos
from experiments.virtual import print_table

_REPEATS = 6


def main() -> None:
    """Each side keeps its compiled code apart, so that both first runs compile all they need."""
    rows = {}
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        for run in ("The first, which compiles", "A second"):
            given = from_videos(Path(first), _REPEATS).seconds
            found = from_videos(Path(second), _REPEATS, is_calibrated=False).seconds
            rows[run] = given, found, found / given
    print_table(["Run", "With `--calibration`, s", "With `--height`, s", "Ratio"], rows, ".3g")


if __name__ == "__main__":
    main()
