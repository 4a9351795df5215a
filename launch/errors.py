"""The error for bad input. The other way in which a command fails is `RunFailed`."""


class InputError(ValueError):
    """Bad input, found before anything started. Exit status 2."""
