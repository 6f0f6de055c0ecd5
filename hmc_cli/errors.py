"""Failures that a user can act on. The command line prints their text and no traceback."""


class HmcError(Exception):
    """A run or an analysis could not be completed."""

    exit_status = 1


class FunctionError(HmcError):
    """A function that the user wrote has failed. `details` is its own traceback, if it has one."""

    def __init__(self, text: str, details: str = "") -> None:
        super().__init__(text)
        self.details = details


class InputError(HmcError):
    """A spec, file or option is wrong; the text names the file, the key and the remedy."""

    exit_status = 2
