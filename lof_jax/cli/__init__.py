"""The `lof-jax` command. Each subcommand is a module here, with a `main` that tyro parses."""

import argparse
import atexit
import gc
import importlib
import logging
import os
import re
import sys
from collections.abc import Sequence

from lof_jax.errors import InputError, explaining_os_errors

# Summaries live here so that listing the commands imports none of them.
COMMANDS = {
    "demo": "fetch real footage and reconstruct it from two cameras",
    "reconstruct": "3D motion from videos or keypoints",
    "batch": "the same for all the takes of a session",
    "detect": "2D keypoints and limb directions from videos",
    "check": "look for faults in a rig and its calibration",
    "view": "a motion file as an interactive page",
    "calibrate": "the cameras from the person's own motion",
    "intrinsics": "the lenses from pictures of a board",
    "prepare": "convert a dataset for training",
    "train": "train a network",
    "evaluate": "measure a network on a dataset",
    "import-weights": "convert PyTorch weights to a model",
}
BAD_INPUT = 2
INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs a command and returns the exit status."""
    arguments = list(map(_with_home, sys.argv[1:] if arguments is None else arguments))
    if arguments[:1] == ["--version"]:
        from importlib.metadata import version

        print("lof-jax", version("lof-jax"))
        return 0
    command = _parser().parse_args(arguments[:1]).command

    import tyro

    from lof_jax.runtime.cache import keep_compiled_code

    if "jax" not in sys.modules:
        # The process is ours. Importing and tracing make millions of objects, and no garbage.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    if command != "train":
        keep_compiled_code()

    logger, handler = logging.getLogger("lof_jax"), _StandardError()
    level, logger.propagate = logger.level, False
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        module = importlib.import_module(f"lof_jax.cli.{command.replace('-', '_')}")
        with explaining_os_errors():
            return tyro.cli(module.main, prog=f"lof-jax {command}", args=arguments[1:]) or 0
    except InputError as error:
        logger.error("%s", error)
        return BAD_INPUT
    except MemoryError:
        logger.error("There is not enough memory. Split the take, or use fewer cameras or joints.")
        return BAD_INPUT
    except KeyboardInterrupt:
        logger.error("Interrupted.")
        return INTERRUPTED
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = True


def _with_home(argument: str) -> str:
    """Shells leave the `~` of `--output=~/x` and of a quoted path, and Windows leaves every one."""
    if match := re.fullmatch(r"([-\w.]+=)?(~(?:[/\\].*)?)", argument):
        return (match[1] or "") + os.path.expanduser(match[2])  # noqa: PTH111, which never raises
    return argument


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lof-jax",
        description="3D human motion from two cameras.",
        epilog="`lof-jax COMMAND --help` describes a command.",
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from lof_jax.runtime.progress import console

        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        console.print(level + self.format(record), markup=False, highlight=False, soft_wrap=True)
