"""The greatest value of a function of one variable, for a stack of problems at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from simeq.types import Array, Values


def grid_maximum(
    function: Callable[[Array], Values], low: Values, high: Values, grids: Sequence[int] = (65, *[5] * 16)
) -> Values:
    """By ever finer grids around the best point. `grids` gives the number of points in each."""
    for points in grids:
        step = (high - low) / (points - 1)
        values = function(low + np.multiply.outer(np.arange(points), step))
        best = low + np.argmax(values, axis=0) * step
        low, high = np.maximum(low, best - step), np.minimum(high, best + step)
    return np.max(values, axis=0)
