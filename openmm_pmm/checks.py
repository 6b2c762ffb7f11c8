"""Checks on what a user gives: choices, numbers and arrays."""

from collections.abc import Collection
from numbers import Integral
from typing import Any

import numpy as np

from .errors import InputError
from .units import Array, as_array, as_number

# Relative to the largest element: loose enough for matrices printed with six digits.
_SYMMETRY_TOLERANCE = 1e-6


def check_choice(name: str, value: object, choices: Collection[str], optional: bool = False) -> None:
    """Refuse a value that is none of the choices. An `optional` one may also be None."""
    if value not in tuple(choices) and not (optional and value is None):
        raise InputError(f"unknown {name} '{value}'; choose from {', '.join(choices)}")


def checked_integer(value: Any, name: str, low: int, high: int | None = None) -> int:
    """An integer of any type, from `low` to `high`, as a plain one."""
    if not isinstance(value, Integral) or int(value) < low or (high is not None and int(value) > high):
        limits = f"from {low}" if high is None else f"from {low} to {high}"
        raise InputError(f"{name} must be a whole number {limits}, found {value!r}")
    return int(value)


def checked_positive(value: Any, unit: Any, name: str, or_zero: bool = False) -> float:
    """One finite number above zero, or from zero, in `unit`."""
    number = as_number(value, unit, name)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name} must {'not be negative' if or_zero else 'be positive'}, found {value}")
    return number


def checked_array(value: Any, unit: Any, name: str, *shapes: tuple[int, ...]) -> Array:
    """A finite array in `unit` with one of the shapes; -1 stands for any length."""
    array = as_array(value, unit, name)
    if not any(
        len(shape) == array.ndim and all(n in (-1, m) for n, m in zip(shape, array.shape, strict=True))
        for shape in shapes
    ):
        expected = " or ".join(str(shape).replace("-1", "any") for shape in shapes)
        raise InputError(f"{name} has the shape {array.shape}, expected {expected}")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name} holds NaN or infinity, at index {index}")
    return array


def checked_indices(value: Any, name: str, width: int, count: int) -> np.ndarray:
    """Rows of `width` whole numbers from 0 to `count` - 1."""
    rows = np.asarray(value)
    if rows.size == 0:
        return np.zeros((0, width), np.int64)
    if rows.dtype.kind not in "iu" or rows.shape[1:] != (width,) or rows.min() < 0 or rows.max() >= count:
        raise InputError(f"{name} must be rows of {width} indices from 0 to {count - 1}")
    return rows.astype(np.int64)


def symmetrized(array: Array, name: str, axis: int = 0) -> Array:
    """The array made exactly symmetric in `axis` and the next, if it is so within rounding."""
    transposed = array.swapaxes(axis, axis + 1)
    error = np.abs(array - transposed)
    # Without the diagonal's mean, so that absolute energies do not hide a mistake in a coupling.
    shifted = array - np.diag(array).mean() * np.eye(len(array)) if array.ndim == 2 else array
    if error.max(initial=0) > _SYMMETRY_TOLERANCE * np.abs(shifted).max(initial=0) + 1e-12:
        index = [int(i) for i in np.unravel_index(error.argmax(), error.shape)]
        mirror = [*index[:axis], index[axis + 1], index[axis], *index[axis + 2 :]]
        raise InputError(
            f"{name} is not symmetric: element {index} is {array[tuple(index)]:.8g}, "
            f"but {mirror} is {array[tuple(mirror)]:.8g}"
        )
    return (array + transposed) / 2
