"""Checks of plain options."""

from numbers import Integral

import numpy as np


def integer_between(value: object, low: int, high: int, name: str) -> int:
    """The value as an `int`, if it is an integer in a closed range."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be from {low} to {high}, not {value}.")
    return int(value)


def truth_value(value: object, name: str) -> bool:
    """The value as a `bool`, if it is one."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
