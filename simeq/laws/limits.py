"""The normal limits of OLS and IV, with one regressor and one instrument."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from simeq.core.checks import InadmissibleError, one_of
from simeq.designs.one_instrument import SCHEMES, Design
from simeq.designs.shapes import SHAPES
from simeq.types import Law, Values

ESTIMATORS = ("ols", "tsls")


def check_request(design: Design, estimator: str, given: str) -> None:
    """Check the three arguments that every distribution takes."""
    if not isinstance(design, Design):
        raise TypeError(f"design must be a simeq.Design, not {type(design).__name__}.")
    one_of("estimator", estimator, ESTIMATORS)
    one_of("given", given, SCHEMES)


def each(designs: object, parameters: Callable[[Any], tuple[float, ...]]) -> Values:
    """The parameters of one design's distribution, or arrays of them for a list of designs."""
    if not isinstance(designs, list | tuple):
        return parameters(designs)
    if not designs:
        raise ValueError("The list of designs is empty.")
    return np.array([parameters(design) for design in designs]).T


def variance_factor(design: Design, estimator: str, given: str = "none") -> float:
    r"""The asymptotic variance of OLS or IV, as a multiple of σε² / σx².

    For IV it is :math:`1/\rho_z^2` in every sampling scheme. For OLS with normal variables it is

    .. math::

        V = \begin{cases}
            1 - \rho^2 & \text{with nothing fixed,} \\
            1 - \rho^2(1 + 2\rho_z^4) & \text{given } z, \\
            (1 - \rho^2)(1 - 2\rho^2 + 2\rho^4) & \text{given } x^*.
        \end{cases}

    Other shapes add terms in their kurtosis.

    Parameters
    ----------
    design
        The :class:`Design`.
    estimator
        "ols" or "tsls".
    given
        What stays fixed: "none", "z" or "xstar".

    Returns
    -------
    float
        The factor V.

    Raises
    ------
    InadmissibleError
        For IV with an irrelevant instrument.

    Notes
    -----
    Kiviet (2012), Theorem 1.
    In the book: Chapter 3, :prf:ref:`thm-limits` and :prf:ref:`prop-three-sources`.

    Examples
    --------
    >>> round(variance_factor(Design(n=100, rho_xe=0.6, rho_xz=0.5), "ols"), 6)
    0.64
    """
    check_request(design, estimator, given)
    if estimator == "tsls":
        if design.rho_xz == 0:
            raise InadmissibleError("IV has no normal limit when rho_xz is 0: the instrument is irrelevant.")
        return 1 / design.rho_xz**2
    rho2, rho_z2, s2 = design.rho_xe**2, design.rho_xz**2, design.rho_xv**2
    kurtosis, kurtosis_z = SHAPES[design.errors].kurtosis, SHAPES[design.instrument].kurtosis
    # Each variable that is redrawn adds a term: first ε, then v*, then z.
    factor = (1 - rho2) * (1 - 2 * rho2) ** 2 + rho2 * (1 - rho2) ** 2 * (kurtosis - 1)
    if given != "xstar":
        factor += rho2 * (4 * rho_z2 * s2 + s2**2 * (kurtosis - 1))
    if given == "none":
        factor += rho2 * rho_z2**2 * (kurtosis_z - 1)
    return factor


def limit_law(design: Design | Sequence[Design], estimator: str, given: str = "none") -> Law:
    r"""The normal approximation to the distribution of OLS or IV at ``design.n``.

    .. math::

        \mathcal{N}\left(\beta + \gamma_n\frac{\sigma_\varepsilon}{\sigma_x},\;
        \frac{V}{n}\,\frac{\sigma_\varepsilon^2}{\sigma_x^2}\right),

    where :math:`V` is :func:`variance_factor`. For IV, :math:`\gamma_n = 0`. For OLS it is the endogeneity
    :math:`\rho`, unless raw fixed values shift it.

    Parameters
    ----------
    design
        A :class:`Design`. A list of them gives one distribution with an entry for each.
    estimator
        "ols" or "tsls".
    given
        What stays fixed: "none", "z" or "xstar".

    Returns
    -------
    frozen SciPy distribution
        That of the estimator itself, and not of its error.

    Raises
    ------
    InadmissibleError
        For IV with an irrelevant instrument.

    Notes
    -----
    Kiviet (2012), Theorem 1. In the book: Chapter 3, :prf:ref:`thm-limits`.

    Examples
    --------
    >>> normal = limit_law(Design(n=100, rho_xe=0.6, rho_xz=0.5, sigma_x=2.0), "ols")
    >>> print(f"{normal.mean():.3f} {normal.std():.3f}")
    0.300 0.040
    """
    return stats.norm(*each(design, lambda one: _centre_and_spread(one, estimator, given)))


def _centre_and_spread(design: Design, estimator: str, given: str) -> tuple[float, float]:
    spread = math.sqrt(variance_factor(design, estimator, given) / design.n)
    centre = 0.0
    if estimator == "ols":
        redrawn = {"none": 1.0, "z": 1 - design.rho_xz**2, "xstar": design.rho_xe**2}[given]
        centre = design.rho_xe / (redrawn + design.fixed_length(given) ** 2 / design.n)
    unit = design.sigma_e / design.sigma_x
    return design.beta + unit * centre, unit * spread
