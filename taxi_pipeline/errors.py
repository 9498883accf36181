"""The one error that users are meant to see."""


class InputError(Exception):
    """A mistake in the user's files or settings.

    The message names the file, the cause and the mend, with the cause in its first line.
    Trying again cannot help, so it is never retried.
    """
