"""Checks on the finders' options. Each message starts with the option's name."""

import math
from numbers import Integral, Real


def number(name: str, value: object) -> float:
    """Return a plain Python number; whole ones stay exact, for 64-bit images."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    return int(value) if isinstance(value, Integral) else float(value)


def positive_number(name: str, value: object) -> float:
    """Return a finite number above zero."""
    if not 0 < (checked := number(name, value)) < math.inf:
        raise ValueError(f"{name} must be a finite number above 0, not {value}")
    return checked
