"""Stopping a run from outside."""

from collections.abc import Callable

# Returns true once the work is to stop.
Cancel = Callable[[], bool]


class Cancelled(Exception):
    """The run was stopped through its `cancel` callback."""


def check_cancel(cancel: Cancel | None) -> None:
    """Raise `Cancelled` if the callback asks for it."""
    if cancel is not None and cancel():
        raise Cancelled("the run was cancelled")
