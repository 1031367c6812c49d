"""Kinky least squares: OLS, corrected by an assumed correlation between the regressor and the error.

Its robust variance is the sandwich of its one moment condition, x̃'e = r‖x‖‖e‖. Here x̃ is net of the controls,
x is the regressor that r refers to, net or raw, and e holds the KLS residuals. Estimating the controls adds
nothing to the variance, since no sum in the condition depends on their coefficients to first order. Nor does
scaling the weights, since both sides are proportional to them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import stats

from simeq.core import checks
from simeq.core.checks import InadmissibleError
from simeq.core.moments import Moments, require_homoskedastic, require_one_regressor
from simeq.core.notes import TOO_FEW, Kind, Note
from simeq.core.results import ConfidenceSet, Estimate
from simeq.core.sandwich import Sandwich
from simeq.methods.k_class import ols
from simeq.numerics.correlation import t_ratio_quantile
from simeq.numerics.maximum import grid_maximum
from simeq.numerics.stacks import blocks_of, quadratic_form, squeezed
from simeq.types import Array, Values

Kurtosis = tuple[float, float] | Literal["estimate"] | None


NOTABLE_BIAS = 0.3  # in standard errors. It costs a 95% interval one point of its coverage


def kls_correction(r: Values, rss_over_xx: Values) -> Values:
    """What KLS subtracts from OLS at the assumed endogeneity r, as Chapter 5 defines it."""
    # r/√(1 - r²) · √(RSS/x'x)
    return r / (1 - r**2) ** 0.5 * rss_over_xx**0.5


def kls_variance_factor(r: Values, f: Values, kappa_x: Values, kappa_e: Values) -> Values:
    """The asymptotic variance of KLS over σε²/var(net x). It is 1 if both kurtoses are 3 and f is 1."""
    # (1 - 2r²)/(1 - r²f) + r²f {(κε - 1)(1 - 2r²) + κx - 1} / {4(1 - r²f)²}
    kurtosis_term = (kappa_e - 1) * (1 - 2 * r**2) + kappa_x - 1
    return (1 - 2 * r**2) / (1 - r**2 * f) + r**2 * f * kurtosis_term / (4 * (1 - r**2 * f) ** 2)


def kls_influence(net_x: Array, x: Array, e: Array, r: float) -> Array:
    """Each row's score over the slope, as in Chapter 5. The error of KLS is their sum, to first order."""
    xx = np.vecdot(x, x)[..., None]
    scale = np.sqrt(np.vecdot(e, e)[..., None] / xx)
    # ψ = x̃e - (r/2)(x²σε/σx + e²σx/σε)
    scores = net_x * e - r / 2 * (x**2 * scale + e**2 / scale)
    # The slope is x̃'x̃ - r²x'x.
    return scores / (np.vecdot(net_x, net_x)[..., None] - r**2 * xx)


def kls(m: Moments, rho: float, *, relative_to: str = "net", kurtosis: Kurtosis = None) -> Estimate:
    r"""Kinky least squares: OLS corrected by an assumed endogeneity, with no instrument.

    It is consistent if the assumed correlation :math:`r` of the regressor with the error is the true one.

    .. math::

        \hat\beta_{\mathrm{KLS}}(r) = \hat\beta_{\mathrm{OLS}}
        - \frac{r}{\sqrt{1 - r^2}} \sqrt{\frac{\mathrm{RSS}}{x'x}}

    The data cannot tell :math:`r`, so see :func:`kls_set` for a range of values. The classical standard error
    is by default that of OLS over :math:`\sqrt{1 - r^2}`. If ``m`` has a robust covariance, the variance is
    that of the sum of the scores :math:`\psi_i`, over :math:`\{x'x\,(1 - r^2)\}^2`. With the residuals
    :math:`e` of KLS,

    .. math::

        \psi_i = x_ie_i - \frac{r}{2}\left(x_i^2\,\frac{\|e\|}{\|x\|} + e_i^2\,\frac{\|x\|}{\|e\|}\right).

    It has the same correction for degrees of freedom as OLS, whose standard error it gives at :math:`r = 0`.

    Parameters
    ----------
    m
        The cross-products of a data set or of many draws, with one endogenous regressor.
    rho
        The assumed correlation :math:`r`. With weights :math:`w` it is the weighted correlation,
        :math:`\sum wx\varepsilon/\sqrt{\sum wx^2 \sum w\varepsilon^2}`, and the controls are removed by
        weighted least squares. For sampling weights that is the correlation in the population, and the
        covariance should be robust. The classical one takes the weighted rows for a random sample.
    relative_to
        Which :math:`x` that refers to: "net" of the controls, or "raw" as in Stata's kinkyreg. The raw
        correlation is the smaller, by the root of the variance inflation factor.
    kurtosis
        For the classical standard error: the kurtoses of that :math:`x` and of the error, as a pair, or
        "estimate" to take them from the rows. By default both are 3.

    Returns
    -------
    Estimate
        The coefficient and its standard error, with a note of what was assumed. Another note warns if a
        robust variance rests on few rows or clusters.

    Raises
    ------
    InadmissibleError
        If no model has this ``rho`` and these kurtoses.
    ValueError
        If ``kurtosis`` is combined with a robust covariance, or ``m`` has a known heteroskedastic one.

    Notes
    -----
    Kiviet (2012), equations (4.2) and (4.3), with the divisor :math:`n - c - 1` in the variance.

    In the book: Chapter 5, :prf:ref:`def-kls`, :prf:ref:`prop-kls-robust` and :prf:ref:`prop-kls-controls`.

    Examples
    --------
    >>> import simeq
    >>> draws = simeq.Design(n=10, rho_xe=0.6, rho_xz=0.0, beta=2.0).simulate(1_000_000, rng=1)
    >>> print(f"{simeq.ols(draws).estimate.mean():.2f} {kls(draws, rho=0.6).estimate.mean():.2f}")
    2.60 2.00
    """
    require_one_regressor(m, "kls")
    rho, correction = checks.correlation("rho", rho), Correction.of(m, relative_to, kurtosis)
    fit, (shift, se_ratio) = correction.ols, correction.in_standard_errors(rho)
    se = se_ratio * fit.se
    if m.sandwich and m.reps is None:  # the chapter's formula, of which that was the fast form
        influence = kls_influence(
            m.sandwich.net[:, 1], correction.regressor[:, 0], correction.residuals(shift), rho
        )
        se = np.sqrt(
            m.sandwich.correction(1) * m.sandwich.dependence.variance_of_sum(influence[:, None]).item()
        )
    estimate, notes = fit.estimate - shift * fit.se, (*correction.notes(rho, rho), *m.notes)
    return replace(
        fit, estimate=squeezed(estimate, 0), se=squeezed(se, 0), method="KLS", cov=m.cov, notes=notes
    )


def kls_set(
    m: Moments,
    rho: float | tuple[float, float],
    level: float = 0.95,
    exact: bool = False,
    *,
    relative_to: str = "net",
    kurtosis: Kurtosis = None,
) -> ConfidenceSet:
    r"""The union of the KLS intervals over a range for the endogeneity.

    Each is the estimate of :func:`kls`, plus or minus a normal critical value :math:`\zeta` times its
    standard error. With the classical covariance and the default options its ends are

    .. math::

        \hat\beta_{\mathrm{OLS}}
        - \frac{r\sqrt{n - c - 1} \pm \zeta}{\sqrt{1 - r^2}}\ \mathrm{se}_{\mathrm{OLS}}.

    In general the union need not end at the ends of the range, so the whole range is searched.

    Parameters
    ----------
    m
        The cross-products of a data set or of many draws, with one endogenous regressor.
    rho
        The assumed endogeneity :math:`r`: one value, or a range (low, high). For its meaning with weights,
        see :func:`kls`.
    level
        The confidence level.
    exact
        Whether to use the exact quantiles of the OLS t ratio instead. The interval at the true endogeneity
        then has its nominal coverage at every :math:`n`, if :math:`x` and the error are jointly normal.
    relative_to, kurtosis
        As in :func:`kls`.

    Returns
    -------
    ConfidenceSet
        A bounded interval, with the notes of :func:`kls`.

    Raises
    ------
    InadmissibleError
        If the range is reversed, or holds a value that no model has.
    ValueError
        If ``exact`` or ``kurtosis`` is combined with a robust covariance, or ``exact`` with ``kurtosis``,
        with weights, or with a raw correlation that differs from the net one.

    Notes
    -----
    Kiviet (2012), equation (4.5).

    In the book: Chapter 5, :prf:ref:`prop-union`, :prf:ref:`prop-kls-robust` and :prf:ref:`thm-kls-exact`.

    Examples
    --------
    >>> import simeq
    >>> draws = simeq.Design(n=10, rho_xe=0.6, rho_xz=0.0).simulate(1_000_000, rng=1)
    >>> [f"{kls_set(draws, 0.6, exact=e).contains(0).mean():.2f}" for e in (False, True)]
    ['0.91', '0.95']
    """
    require_one_regressor(m, "kls_set")
    tail = (1 - checks.confidence_level(level)) / 2
    low, high = _checked_range(rho)
    if exact:
        require_homoskedastic(m, "The exact interval", instead="exact=False")
    correction = Correction.of(m, relative_to, kurtosis)
    correction.net_correlation(max(low, high, key=abs))
    # Either way the set is the OLS estimate less a range of multiples of its classical standard error.
    if exact:
        if kurtosis is not None or m.weights or np.max(correction.inflation) > 1 + 1e-9:
            raise ValueError(
                'The exact interval needs normal data and relative_to="net", and no kurtosis or weights.'
            )
        # q_L(r_L) and q_U(r_U), the exact quantiles of the OLS t ratio
        least, most = t_ratio_quantile(tail, low, m.n - m.c), -t_ratio_quantile(tail, -high, m.n - m.c)
    else:
        # With normal kurtoses the multiples are (r√(n - c - 1) ± ζ)/√(1 - r²).
        zeta = stats.norm.isf(tail)
        least, most = (_furthest(correction, side, zeta, low, high) for side in (-1, 1))
    fit = correction.ols
    pieces = [(fit.estimate - most * fit.se, fit.estimate - least * fit.se)]
    return ConfidenceSet.of(pieces, "exact KLS" if exact else "KLS", level, m, *correction.notes(low, high))


@dataclass(frozen=True, eq=False)
class Correction:
    """All that KLS needs to know, beside ρ."""

    m: Moments
    relative_to: str
    kurtosis: Kurtosis
    inflation: Values
    """The variance inflation factor f: x'x for the x that ρ refers to, over x'x for net x."""

    @classmethod
    def of(cls, m: Moments, relative_to: str, kurtosis: Kurtosis) -> Correction:
        """Check the options, and find the variance inflation factor."""
        raw = checks.one_of("relative_to", relative_to, ("net", "raw")) == "raw"
        _check_kurtosis(m, kurtosis)
        if m.sandwich is None:
            require_homoskedastic(m, "The variance of KLS")
        else:
            ols(m)  # which refuses a singular covariance
        if raw and m.rows is None and m.c > 1:
            raise ValueError('These Moments do not hold the raw regressor. Use relative_to="net".')
        inflation = np.sum(m.rows.raw**2, axis=(-2, -1)) / m.xx if raw and m.rows is not None else 1.0
        return cls(m, relative_to, kurtosis, inflation)

    @cached_property
    def ols(self) -> Estimate:
        """OLS with its classical standard error, which gives the correction under any covariance."""
        return ols(self.m.classical())

    @property
    def regressor(self) -> Array:
        """The rows of the x that ρ refers to, as a column."""
        assert self.m.rows is not None
        return self.m.rows.raw if self.relative_to == "raw" else self.m.rows.net[..., 1:]

    @cached_property
    def sandwich(self) -> KinkySandwich | None:
        """The robust variance, if one was asked for."""
        return None if self.m.sandwich is None else KinkySandwich.of(self.m.sandwich, self.regressor)

    def net_correlation(self, rho: Values) -> Values:
        """The correlation of the error with x net of the exogenous regressors."""
        # ρ = r√f
        net = rho * self.inflation**0.5
        if np.max(np.abs(net)) >= 1:
            bound = 1 / math.sqrt(np.max(self.inflation))
            raise InadmissibleError(
                f"rho must lie strictly between -{bound:.4g} and {bound:.4g}, not {rho:g}: the exogenous "
                f"variables explain {1 - bound**2:.1%} of the variance of {self.m.endogenous[0]}."
            )
        return net

    def in_standard_errors(self, rho: Values) -> tuple[Values, Values]:
        """The correction to OLS, and the standard error of KLS, both in classical OLS standard errors."""
        net, df = self.net_correlation(rho), self.m.n - self.m.c - 1
        # RSS/x'x = (n - c - 1) se²
        shift = kls_correction(net, df)
        if self.sandwich:
            return shift, (df * self.sandwich.variance(net)) ** 0.5
        kappa_x, kappa_e = self._kurtoses(shift)
        factor = kls_variance_factor(rho, self.inflation, kappa_x, kappa_e)
        if np.min(factor) <= 0:
            r, of_x, of_e, _ = (
                v.flat[np.argmin(factor)] for v in np.broadcast_arrays(rho, kappa_x, kappa_e, factor)
            )
            raise InadmissibleError(
                f"No model has rho = {r:g} with kurtoses of {of_x:.3g} for x and {of_e:.3g} "
                "for the error. When |rho| is near 1, the two must be nearly equal."
            )
        # The OLS residuals hold only the share 1 - r²f of the error's variance.
        return shift, (factor / (1 - net**2)) ** 0.5

    def residuals(self, shift: Values) -> Array:
        """The rows of y - xb, net of the controls, where b is OLS less `shift` of its standard errors."""
        assert self.m.rows is not None
        b = np.asarray(self.ols.estimate - shift * self.ols.se)
        return self.m.rows.net[..., 0] - b[..., None] * self.m.rows.net[..., 1]

    def notes(self, low: float, high: float) -> list[Note]:
        """The assumption in words, and any reason to doubt the result."""
        m, name = self.m, self.m.endogenous[0]
        x = f"raw {name}" if self.relative_to == "raw" else f"{name} net of the controls"
        value = f"is {low:g}" if low == high else f"lies in [{low:g}, {high:g}]"
        if self.kurtosis is None:
            kurtoses = "" if self.sandwich else "; normal kurtosis"
        elif isinstance(self.kurtosis, str):
            kurtoses = "; estimated kurtoses"
        else:
            kurtoses = f"; kurtoses {self.kurtosis[0]:g} and {self.kurtosis[1]:g}"
        correlation = "weighted corr" if m.weights else "corr"
        notes = [Note(Kind.ASSUMED, correlation=correlation, x=x, value=value, kurtoses=kurtoses)]
        if self.sandwich and (count := self.sandwich.effective_count) < TOO_FEW["kls"]:
            notes.append(Note(Kind.KLS_FEW_SCORES, cov=m.cov, count=int(count)))
        # The controls shorten the error but not raw x, so they lower the correlation of the two.
        kept, net = math.sqrt((m.n - m.c) / (m.n - 1)), np.median(self.net_correlation(max(-low, high)))
        if self.relative_to == "raw" and (1 - kept) * net * m.n**0.5 > NOTABLE_BIAS * (1 - net**2):
            notes.append(Note(Kind.KLS_MANY_CONTROLS, controls=m.c, kept=kept, name=name))
        return notes

    def _kurtoses(self, shift: Values) -> tuple[Values, Values]:
        if self.kurtosis is None:
            return 3.0, 3.0
        if not isinstance(self.kurtosis, str):
            return self.kurtosis
        return _kurtosis(self.regressor[..., 0]), _kurtosis(self.residuals(shift))


@dataclass(frozen=True, eq=False, repr=False)
class KinkySandwich:
    """The fast form of the variance of the sum of :func:`kls_influence`: one pass over the rows serves all r.

    Scale x̃, x and the OLS residuals u to length one, and let t = ρ/√(1 - ρ²) for the net correlation ρ. Then
    the influence is √(RSS/x̃'x̃) times x̃u + (t/2)(x̃² - u²) + (t/2)(1 + t²)(x̃² - x²).
    """

    products: Array
    """The 4 by 4 variance of the sums of x̃u, x̃², u² and x̃² - x², with no correction."""
    correction: float
    """That of OLS, for degrees of freedom."""

    @classmethod
    def of(cls, sandwich: Sandwich, regressor: Array) -> KinkySandwich:
        """From the rows. `regressor` is x, as a column."""
        parts = []
        for net, column in blocks_of(sandwich.net, regressor):
            y, net_x, x = net[..., 0], _unit(net[..., 1]), _unit(column[..., 0])
            u = _unit(y - net_x * np.vecdot(net_x, y)[..., None])
            terms = np.stack([net_x * u, net_x**2, u**2, net_x**2 - x**2], axis=-1)
            parts.append(sandwich.dependence.variance_of_sum(terms))
        return cls(np.concatenate(parts), sandwich.correction(1))

    def variance(self, net_correlation: Values) -> Values:
        """The variance of KLS over RSS/x̃'x̃."""
        t = net_correlation / np.sqrt(1 - net_correlation**2)
        mixture = np.stack([np.ones_like(t), t / 2, -t / 2, t / 2 * (1 + t**2)], axis=-1)
        return self.correction * np.maximum(quadratic_form(self.products, mixture), 0)

    @property
    def effective_count(self) -> float:
        """The number of independent, equally influential rows, clusters or windows that the data amount to.

        It is 1/Σh², where h is each one's share of x̃'x̃, or of RSS if that gives less. So it falls with
        unequal clusters, unequal weights and heavy tails. For a stack of samples it is their median.
        """
        return float(np.median(1 / np.maximum(self.products[..., 1, 1], self.products[..., 2, 2])))


def _furthest(correction: Correction, side: int, zeta: float, low: float, high: float) -> Values:
    """Over the range, the greatest shift + ζ se if `side` is 1, and the least shift - ζ se if it is -1."""

    def reach(r: Values) -> Values:
        shift, se = correction.in_standard_errors(r)
        return side * shift + zeta * se

    def at_points(z: Array) -> Values:
        grid = np.clip(np.tanh(z) / correction.inflation**0.5, low, high)
        if correction.kurtosis is None and not correction.sandwich:
            return reach(grid)
        return np.array([reach(r) for r in grid])  # these variances may need all the rows for each r

    if low == high:
        return side * reach(low)
    # Even steps in the inverse tanh of the net correlation are fine near ±1, where the ends move fastest.
    start, stop = (np.arctanh(correction.net_correlation(r)) for r in (low, high))
    return side * grid_maximum(at_points, start, stop)


def _checked_range(rho: float | tuple[float, float]) -> tuple[float, float]:
    if np.shape(rho) not in ((), (2,)):
        raise InadmissibleError(f"rho must be one number or a pair (low, high), not {rho!r}.")
    low, high = (checks.correlation("rho", end) for end in np.broadcast_to(rho, 2).tolist())
    if low > high:
        raise InadmissibleError(
            f"The range of rho is reversed: ({low:g}, {high:g}) needs -1 < low ≤ high < 1."
        )
    return low, high


def _check_kurtosis(m: Moments, kurtosis: Kurtosis) -> None:
    if kurtosis is None:
        return
    if m.sandwich:
        raise ValueError(
            f"kurtosis belongs to the classical variance of KLS, and this covariance is {m.cov}, which "
            "already allows for any kurtosis. Leave out kurtosis, or use m.classical()."
        )
    if isinstance(kurtosis, str):
        checks.one_of("kurtosis", kurtosis, ("estimate",))
        if m.rows is None:
            raise ValueError("There are no rows to estimate from. Give kurtosis=(of x, of the error).")
    elif np.shape(kurtosis) != (2,) or min(checks.finite_number("kurtosis", k) for k in kurtosis) < 1:
        raise InadmissibleError(f"kurtosis must be two numbers, each at least 1, not {kurtosis!r}.")


def _kurtosis(values: Array) -> Values:
    squares = values**2
    second, fourth = np.mean(squares, axis=-1), np.mean(squares**2, axis=-1)
    return np.divide(fourth, second**2, out=np.full_like(second, 3.0), where=second > 0)


def _unit(values: Array) -> Array:
    return values / np.sqrt(np.vecdot(values, values))[..., None]
