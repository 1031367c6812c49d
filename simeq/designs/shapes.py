"""The distributions that the independent variables may have, each with mean 0 and variance 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simeq.types import Array


@dataclass(frozen=True)
class Shape:
    """A standardised distribution: how to draw from it, and its fourth moment."""

    draw: Callable[[np.random.Generator, tuple[int, ...]], Array]
    kurtosis: float


SHAPES = {
    "normal": Shape(lambda rng, size: rng.standard_normal(size), 3.0),
    "skewed": Shape(lambda rng, size: rng.standard_exponential(size) - 1, 9.0),
    "heavy-tailed": Shape(lambda rng, size: rng.laplace(0, np.sqrt(0.5), size), 6.0),
    "light-tailed": Shape(lambda rng, size: rng.uniform(-np.sqrt(3), np.sqrt(3), size), 1.8),
}
