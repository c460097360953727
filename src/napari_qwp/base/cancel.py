"""Stopping a run from outside."""

from collections.abc import Callable


class Cancelled(Exception):
    """The run was stopped through its `cancel` callback."""


def check_cancel(cancel: Callable[[], bool] | None) -> None:
    """Raise `Cancelled` if the callback asks for it."""
    if cancel is not None and cancel():
        raise Cancelled("the run was cancelled")
