"""Refusals for equations that the instruments do not identify, or that have no error."""

import numpy as np
from scipy import linalg

from simeq.core.moments import Moments
from simeq.core.sandwich import SINGULAR
from simeq.types import Array, Values

PERFECT = 1e-13  # a sum of squares that is this small beside those of its terms is rounding error


def first_draw(matrices: Array) -> Array:
    """The matrix of one data set, or of the first of many draws.

    In a long simulation some draw will be nearly degenerate by chance, and that is part of its distribution.
    So only the first draw is examined: it is degenerate if the design is.
    """
    return matrices if matrices.ndim == 2 else matrices[0]


def examined(m: Moments, matrices: Array) -> Array:
    """The matrices to examine for degeneracy: the first of simulated draws, but all of a stack of samples.

    Samples of discrete variables can be exactly degenerate, one here and one there.
    """
    return first_draw(matrices) if m.rows is None else matrices


def in_which(faults: Values) -> str:
    """The words that place a fault in a stack of samples."""
    if not np.ndim(faults):
        return ""
    return f" in {np.sum(faults):,} of the samples, the first being number {np.argmax(faults)}"


def require_enough_instruments(m: Moments, method: str) -> None:
    """Refuse when there are fewer instruments than endogenous regressors."""
    if m.k < m.m:
        raise ValueError(
            f"{method} needs at least as many instruments as endogenous regressors ({m.m}), "
            f"and this equation has {m.k}. {' '.join(m.notes)}".strip()
        )


def require_identified(m: Moments, method: str) -> None:
    """Refuse when the instruments cannot tell the endogenous regressors' effects apart."""
    require_enough_instruments(m, method)
    lengths = np.sqrt(np.linalg.diagonal(examined(m, m.total)))
    D = examined(m, m.along)[..., 1:] / lengths[..., None, 1:]
    least = np.linalg.norm(D[..., 0], axis=-1) if m.m == 1 else np.linalg.svdvals(D)[..., -1]
    if (faults := least < 1e-13).any():
        raise ValueError(
            f"{method} is not defined{in_which(faults)}: the instruments are exactly uncorrelated with "
            f"{'a combination of ' * (m.m > 1)}{', '.join(m.endogenous)}. Use other instruments."
        )


def require_imperfect_fit(m: Moments, method: str) -> None:
    """Refuse when y - Xb is zero for some b, since every ratio of variances is then 0/0."""
    total = examined(m, m.total)
    lengths = np.sqrt(np.linalg.diagonal(total))[..., None]
    lengths[lengths == 0] = 1
    if (faults := np.linalg.eigvalsh(total / (lengths * lengths.mT))[..., 0] <= PERFECT).any():
        raise ValueError(
            f"{method} is not defined{in_which(faults)}: "
            f"the regressors and controls fit {m.outcome} perfectly."
        )


def has_collinear_residuals(m: Moments) -> bool:
    """Whether the instruments and controls fit some linear combination of y and X exactly."""
    return bool(linalg.eigvalsh(first_draw(m.residual), first_draw(m.total))[0] <= SINGULAR)


def require_independent_residuals(m: Moments, method: str) -> None:
    """Refuse collinear reduced-form residuals, for the few methods that cannot do with them."""
    require_imperfect_fit(m, method)
    if has_collinear_residuals(m):
        raise ValueError(
            f"{method} is not defined: the regressors, controls and instruments fit {m.outcome} perfectly."
        )
