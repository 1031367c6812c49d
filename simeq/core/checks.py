"""Checks on arguments. Each error names the argument and what would be accepted."""

import math
from collections.abc import Collection
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simeq.types import Seed


class InadmissibleError(ValueError):
    """The parameters describe no model, or a model in which the thing asked for does not exist."""


class SingularCovarianceError(ValueError):
    """There are too few clusters or rows behind a robust covariance."""


class NoRobustFormError(ValueError):
    """A method that needs homoskedastic errors was given another covariance."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.reason}: m.classical()."


def finite_number(name: str, value: object) -> float:
    """Return `value` as a float, if it is one finite real number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InadmissibleError(f"{name} must be one finite number, not {value!r}.")
    return float(value)


def positive_number(name: str, value: object) -> float:
    """Return `value` as a float, if it is above zero."""
    number = finite_number(name, value)
    if number <= 0:
        raise InadmissibleError(f"{name} must be greater than 0, not {number:g}.")
    return number


def correlation(name: str, value: object) -> float:
    """Return `value` as a float, if it is strictly between -1 and 1."""
    number = finite_number(name, value)
    if abs(number) >= 1:
        raise InadmissibleError(f"{name} must lie strictly between -1 and 1, not {number:g}.")
    return number


def whole_number(name: str, value: object, least: int) -> int:
    """Return `value` as an int, if it is whole and at least `least`. People write 1e6, so floats pass."""
    number = finite_number(name, value)
    if number != int(number) or number < least:
        raise InadmissibleError(f"{name} must be a whole number, at least {least}, not {number:g}.")
    return int(number)


def one_of(name: str, value: object, options: Collection[str]) -> str:
    """Return `value`, if it is among `options`."""
    if not isinstance(value, str) or value not in options:
        raise not_one_of(name, value, options)
    return value


def not_one_of(name: str, value: object, options: Collection[str]) -> ValueError:
    """The error for a value that is not among `options`."""
    return ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")


def generator(rng: Seed) -> np.random.Generator:
    """A Generator from a seed, from a Generator, or from fresh entropy."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a whole number from 0 up, or a NumPy Generator, not {rng!r}."
        ) from None


def confidence_level(value: object) -> float:
    """Return `value` as a float, if it is a level that can be computed."""
    level = finite_number("level", value)
    if not 1e-6 <= level <= 1 - 1e-6:
        raise InadmissibleError(f"level must lie between 0.000001 and 0.999999, as 0.95 does, not {level:g}.")
    return level


def finite_array(name: str, value: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.float64]:
    """Return a copy of `value` as floats, if they are finite and have this shape."""
    array = np.array(value, dtype=float, ndmin=len(shape))
    if array.shape != shape:
        raise ValueError(f"{name} must hold numbers in the shape {shape}, not {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite numbers, with no NaN.")
    return array


def positive_definite(name: str, value: ArrayLike, size: int) -> NDArray[np.float64]:
    """Return `value` as a matrix, if it is positive definite in units in which its diagonal is one."""
    matrix = finite_array(name, value, (size, size))
    if (np.diag(matrix) > 0).all():
        scaled = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
        if np.abs(scaled - scaled.T).max() <= 1e-10 and np.linalg.eigvalsh(scaled)[0] >= 1e-13:
            return matrix
    raise InadmissibleError(f"{name} must be symmetric and positive definite.")
