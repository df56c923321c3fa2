"""The errors that a user's input can cause."""

import contextlib
import errno
from collections.abc import Iterator

_FREE_SPACE = "Free some space, or choose another place."
_PERMISSIONS = "Check its permissions, and those of the folders above it."
# The system's errors that a user can mend.
_REMEDIES: dict[int | None, str] = {
    errno.ENOSPC: _FREE_SPACE,
    errno.EDQUOT: _FREE_SPACE,
    errno.EFBIG: _FREE_SPACE,
    errno.EACCES: _PERMISSIONS,
    errno.EPERM: _PERMISSIONS,
    errno.EROFS: "Choose another place.",
    errno.ENAMETOOLONG: "Give a shorter name.",
    errno.ELOOP: "Check where its links lead.",
    errno.ENOTDIR: "Check the folders in its path.",
}


class InputError(ValueError):
    """Input that cannot be used. The message names the input, the cause and the remedy.

    The command line prints the message and exits with status 2; any other exception is a bug.
    """


class RaysMissError(InputError):
    """The views show someone, and the calibration says that it is not the same person."""


def refusal(what: str, error: OSError) -> InputError:
    """`what` is like "x cannot be read". The system's cause and a remedy follow it."""
    remedy = _REMEDIES.get(error.errno, "Check the name, the permissions and the disk.")
    return InputError(f"{what}: {error.strerror or error}. {remedy}")


@contextlib.contextmanager
def explaining_os_errors() -> Iterator[None]:
    """For a whole command, since any look at a path can meet a locked folder or a full disk."""
    try:
        yield
    except OSError as error:
        if error.errno not in _REMEDIES:
            raise
        raise refusal(f"{error.filename or 'A file'} cannot be used", error) from error


@contextlib.contextmanager
def needing_train_extra(what: str) -> Iterator[None]:
    """For a block that imports what only the `train` extra installs."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f"{what} needs {error.name}. Install lof-jax with its `train` extra."
        ) from None
