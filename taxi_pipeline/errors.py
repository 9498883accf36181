"""The errors that users are meant to see."""


class InputError(Exception):
    """A mistake in the user's files or settings.

    The message names the file, the cause and the mend, with the cause in its first line.
    Trying again cannot help, so it is never retried.
    """


class BadDayError(InputError):
    """One day's traces can make no policy. Other days may be fine."""


class HeldBackError(BadDayError):
    """The day's feed looks broken, so its traces are stored but make no policy."""
