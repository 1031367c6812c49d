"""Kinky least squares: OLS, corrected by an assumed correlation between the regressor and the error."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from simeq.core import checks
from simeq.core.checks import InadmissibleError
from simeq.core.moments import Moments, require_homoskedastic, require_one_regressor, squeezed
from simeq.core.results import Estimate
from simeq.methods.k_class import ols
from simeq.methods.kinky_sandwich import KinkySandwich
from simeq.types import Array, Values

Kurtosis = tuple[float, float] | Literal["estimate"] | None

FEW_SCORES = 30  # an effective count below which the robust 95% interval tends to cover less than 93%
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
    shift, se_ratio = correction.in_standard_errors(rho)
    fit, notes = correction.ols, (*correction.notes(rho, rho), *m.notes)
    estimate, se = (squeezed(np.asarray(v), 0) for v in (fit.estimate - shift * fit.se, se_ratio * fit.se))
    return replace(fit, estimate=estimate, se=se, method="KLS", cov=m.cov, notes=notes)


@dataclass(frozen=True, eq=False)
class Correction:
    """All that KLS needs to know, beside ρ."""

    m: Moments
    relative_to: str
    kurtosis: Kurtosis
    inflation: Values
    """The variance inflation factor f: x'x for the x that ρ refers to, over x'x for net x."""

    @classmethod
    def of(cls, m: Moments, relative_to: str, kurtosis: Kurtosis) -> "Correction":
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

    def notes(self, low: float, high: float) -> list[str]:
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
        notes = [f"Assumed: {'weighted ' * bool(m.weights)}corr(error, {x}) {value}{kurtoses}."]
        if self.sandwich and (count := self.sandwich.effective_count) < FEW_SCORES:
            notes.append(
                f"The {m.cov} variance of KLS is unreliable, and its intervals tend to be too short: the "
                f"data amount to only {int(count)} independent and equally influential observations."
            )
        # The controls shorten the error but not raw x, so they lower the correlation of the two.
        kept, net = math.sqrt((m.n - m.c) / (m.n - 1)), np.median(self.net_correlation(max(-low, high)))
        if self.relative_to == "raw" and (1 - kept) * net * m.n**0.5 > NOTABLE_BIAS * (1 - net**2):
            notes.append(
                f"rho refers to what the {m.c:,} controls leave of the error. With independent rows it is "
                f"about {kept:.3g} times the correlation of raw {name} with the whole error."
            )
        return notes

    def _kurtoses(self, shift: Values) -> tuple[Values, Values]:
        if self.kurtosis is None:
            return 3.0, 3.0
        if not isinstance(self.kurtosis, str):
            return self.kurtosis
        return _kurtosis(self.regressor[..., 0]), _kurtosis(self.residuals(shift))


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
