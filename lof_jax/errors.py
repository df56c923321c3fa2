"""The errors that a user's input can cause."""


class InputError(ValueError):
    """Input that cannot be used. The message names the input, the cause and the remedy.

    The command line prints the message and exits with status 2; any other exception is a bug.
    """


class RaysMissError(InputError):
    """The views show someone, and the calibration says that it is not the same person."""
