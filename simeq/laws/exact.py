"""The exact distributions of the estimators under normality, as frozen SciPy distributions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import stats

from simeq.core.checks import InadmissibleError, one_of
from simeq.designs.one_instrument import Design
from simeq.designs.reduced_form import ReducedForm
from simeq.laws import families
from simeq.laws.limits import check_request, each
from simeq.types import Law


def exact_law(
    design: Design | ReducedForm | Sequence[Design] | Sequence[ReducedForm],
    estimator: str,
    given: str = "none",
) -> Law:
    r"""The finite-sample distribution of an estimator in a normal design.

    It is the distribution of the estimator itself. With the default β = 0 that is also the distribution of
    its error. Given z, the error of IV in standard units is a ratio of normal variables,

    .. math:: T = \frac{e}{\delta + \rho e + s_w w},

    with :math:`e` and :math:`w` independent standard normal. Probabilities are accurate to about 1e-8.

    Parameters
    ----------
    design
        A :class:`Design`, or a :class:`ReducedForm` with one instrument. A list of them gives one
        distribution with an entry for each.
    estimator
        "ols" or "tsls" for a ``Design``. For a ``ReducedForm`` it is "tsls", "fuller" or "unbiased", and the
        last is given the right sign.
    given
        What stays fixed: "none", "z" or "xstar". The instrument of a ``ReducedForm`` is always fixed.

    Returns
    -------
    frozen SciPy distribution
        It has ``pdf``, ``cdf``, ``sf``, ``ppf``, ``median``, ``interval`` and ``rvs``. OLS has ``mean`` and
        ``std``. Just-identified IV has no moments, and asking for one is an error.

    Raises
    ------
    InadmissibleError
        If a redrawn variable is not normal, there are several instruments, or the estimator has no density.

    Notes
    -----
    The density of the ratio is from Hinkley (1969). In the book: Chapter 2, :prf:ref:`thm-ratio`, for IV,
    and Chapter 3, :prf:ref:`thm-exact-ols`, for OLS.

    Examples
    --------
    >>> design = Design(n=100, rho_xe=0.5, rho_xz=0.1)
    >>> distribution = exact_law(design, "tsls", given="xstar")
    >>> print(distribution.pdf(1 / design.xi))  # the gap between the modes
    0.0
    """
    if isinstance(design[0] if isinstance(design, list | tuple) and design else design, ReducedForm):
        one_of("given", given, ("none", "z"))
        pi, rho, beta, unit = each(design, _standard_form)
        if one_of("estimator", estimator, ("tsls", "fuller", "unbiased")) == "tsls":
            return families.conditional_iv(pi, rho, np.sqrt(1 - rho**2), loc=beta, scale=unit)
        family = families.fuller if estimator == "fuller" else families.known_sign
        return family(pi, rho, loc=beta, scale=unit)
    size, rho, s, d, beta, unit = each(design, lambda one: _parameters(one, estimator, given))
    if estimator == "ols" and given == "none":
        return stats.t(d, beta + unit * rho, unit * np.sqrt((1 - rho**2) / d))
    if estimator == "ols":
        return families.conditional_ols(size, rho, s, d, loc=beta, scale=unit)
    if given == "none":
        return families.unconditional_iv(size, rho, s, d, loc=beta, scale=unit)
    if not np.any([rho, s]):  # the denominator is constant
        return stats.norm(beta, unit / size)
    return families.conditional_iv(size, rho, s, loc=beta, scale=unit)


def _parameters(design: Design, estimator: str, given: str) -> tuple[float, ...]:
    """The size of the fixed part of x, then ρ, the noise s, the dimensions, the location and the unit."""
    check_request(design, estimator, given)
    if not design.is_normal(given):
        raise InadmissibleError(
            "The exact distributions need normal variables: "
            "use limit_law or design.simulate for other shapes."
        )
    s = 0.0 if given == "xstar" else design.rho_xv
    if estimator == "ols":
        size = design.fixed_length(given)
    elif given == "none":
        size = abs(design.rho_xz)
    else:
        z1, v1, _ = design.fixed_coordinates
        size = abs(design.rho_xz * z1 + (design.rho_xv * v1 if given == "xstar" else 0.0))
    if estimator == "tsls" and s == 0 and size == 0:
        raise InadmissibleError(
            "IV has no density when z and x* are fixed and exactly uncorrelated: "
            + ("it equals β + 1/ξ in every sample." if design.rho_xe else "z'x is zero in every sample.")
        )
    return size, design.rho_xe, s, design.dimensions, design.beta, design.sigma_e / design.sigma_x


def _standard_form(design: ReducedForm) -> tuple[float, ...]:
    """The strength and the correlation in standard form, then the location and the unit."""
    if design.k > 1:
        raise InadmissibleError(
            "The exact distributions are for one instrument. Use design.simulate for several."
        )
    (var_y, cov), (_, var_x) = design.sigma
    error = np.sqrt(var_y - 2 * design.beta * cov + design.beta**2 * var_x)
    rho = (cov - design.beta * var_x) / (error * np.sqrt(var_x))
    if abs(rho) > 0.99999:
        raise InadmissibleError(
            "The exact distributions need a correlation of at most 0.99999 between the two errors."
        )
    return abs(np.ravel(design.pi)[0]) / np.sqrt(var_x), rho, design.beta, error / np.sqrt(var_x)
