"""The one error that a user's input can cause."""


class InputError(ValueError):
    """Input that cannot be used. The message names the input, the cause and the remedy.

    The command line prints the message and exits with status 2; any other exception is a bug.
    """
