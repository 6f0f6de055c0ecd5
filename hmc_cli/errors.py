"""Failures that a user can act on. The command line prints their text and no traceback."""


class HmcError(Exception):
    """A run or an analysis could not be completed."""

    exit_status = 1


class InputError(HmcError):
    """A spec, file or option is wrong; the text names the file, the key and the remedy."""

    exit_status = 2
