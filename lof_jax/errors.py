"""The errors that a user's input can cause."""

import contextlib
from collections.abc import Iterator


class InputError(ValueError):
    """Input that cannot be used. The message names the input, the cause and the remedy.

    The command line prints the message and exits with status 2; any other exception is a bug.
    """


class RaysMissError(InputError):
    """The views show someone, and the calibration says that it is not the same person."""


@contextlib.contextmanager
def needing_train_extra(what: str) -> Iterator[None]:
    """For a block that imports what only the `train` extra installs."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f"{what} needs {error.name}. Install lof-jax with its `train` extra."
        ) from None
