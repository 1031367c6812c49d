"""How strong the instruments are: the first-stage F and its relatives."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import stats

from simeq.core import checks
from simeq.core.checks import InadmissibleError
from simeq.core.model import Model
from simeq.core.moments import Moments, require_enough_instruments, require_identified, require_moments
from simeq.core.sandwich import require_regular
from simeq.methods.k_class import least_root_among
from simeq.numerics.maximum import grid_maximum
from simeq.numerics.stacks import SINGULAR, combined_cov, inverse_form, quadratic_form, squeezed, whitening
from simeq.types import Array, Values


def effective_f(d: Array, sigma_dd: Array) -> Array:
    """The effective F of Chapter 10, from the first stage d = Q'x and its covariance."""
    # F_eff = d'd / tr Σ̂_dd
    return np.asarray(np.vecdot(d, d) / np.linalg.trace(sigma_dd))


def first_stage(m: Moments, tau: float = 0.1, level: float = 0.95) -> FirstStage:
    r"""The strength of the instruments: the first-stage F and its relatives.

    Each F compares the estimated first stage :math:`d = Q'x` with its covariance :math:`\hat\Sigma_{dd}`.

    .. math::

        F = \frac{d'd}{k\,\hat\Omega_{xx}}, \qquad
        F_{\mathrm{robust}} = \frac{d'\hat\Sigma_{dd}^{-1}d}{k}, \qquad
        F_{\mathrm{eff}} = \frac{d'd}{\operatorname{tr}\hat\Sigma_{dd}}

    The effective F equals the classical F under the classical covariance, and the robust F when there is one
    instrument. With several regressors the conditional and Kleibergen-Paap statistics apply the Wald test to
    the combinations of them that are hardest to explain.

    With few or unequal clusters :math:`\hat\Sigma_{dd}` is too small in some directions, so the statistics
    that invert it overstate the instruments' strength, and their usual p-values are far too small.

    Parameters
    ----------
    m
        The cross-products of a data set, or of many draws.
    tau
        The share :math:`\tau` of the worst-case benchmark that the Nagar bias may reach, from 0.001 to 1.
    level
        One less the nominal level of the test for weak instruments.

    Returns
    -------
    FirstStage
        These statistics, the partial R², the Cragg-Donald, conditional and Kleibergen-Paap statistics, and
        the simplified and exact critical values of the effective F.

    Raises
    ------
    ValueError
        If there are too few instruments, or a robust covariance is singular.

    Notes
    -----
    Montiel Olea and Pflueger (2013), Cragg and Donald (1993), Sanderson and Windmeijer (2016), and Kleibergen
    and Paap (2006).

    In the book: :ref:`Chapter 10, The effective F <sec-effective-f>`, and
    :ref:`Subvector inference and specification tests <sec-referees>`.

    Examples
    --------
    >>> import simeq
    >>> data = simeq.LinearSystem(n=200, pi=[0.3, 0.1], rho_ve=0.5).sample(rng=1)
    >>> strength = first_stage(simeq.moments("y ~ [x ~ z1 + z2]", data))
    >>> round(strength.effective_f / strength.f, 6), round(strength.critical_value, 2)
    (1.0, 19.29)
    >>> alike = simeq.LinearSystem(n=1000, pi=[[1, 1], [1, 1]], rho_ve=0.5).sample(rng=1)
    >>> strength = first_stage(simeq.moments("y ~ [x1 + x2 ~ z1 + z2]", alike, cov="HC1"))
    >>> print(strength.robust_f > 100, strength.conditional_f > 10)
    [ True  True] [False False]
    """
    require_moments(m, "first_stage")
    require_enough_instruments(m, "The first stage")
    explained, omega = m.explained[..., 1:, 1:], m.error_cov[..., 1:, 1:]
    dd = np.diagonal(explained, axis1=-2, axis2=-1)
    # F = d'd/(k Ω̂_xx), with d = Q'x for each regressor
    f = dd / np.diagonal(omega, axis1=-2, axis2=-1) / m.k
    cov = None if m.is_classical else m.along_cov
    # robust F = d'Σ̂_dd⁻¹d/k
    robust_f = f if cov is None else np.stack([_wald(m, cov, w, m.cov) for w in np.eye(m.m)], -1) / m.k
    effective, df, critical = None, None, None
    if m.m == 1:
        x, level = 1 / _checked_tau(tau), checks.confidence_level(level)
        # With the classical covariance Σ̂_dd = Ω̂_xx I, so F_eff = F and ν = k
        cragg_donald, effective, df = f[..., 0], squeezed(f, 1), float(m.k)
        if cov is not None:
            sigma_dd = cov[..., m.k :, m.k :]
            effective = squeezed(effective_f(m.along[..., 1], sigma_dd), 0)
            df = squeezed(effective_df(sigma_dd, x), 0)
        critical = squeezed(_critical_value(df, x, level), 0)
    else:
        # From the least canonical correlation, which exists even if the first-stage errors are collinear.
        cragg_donald = least_root_among(m, np.eye(1 + m.m)[:, 1:]) / m.k
    # partial R² = d'd/x'x
    partial_r2 = dd / np.diagonal(m.total, axis1=-2, axis2=-1)[..., 1:]
    each = (
        squeezed(f, 1),
        squeezed(robust_f, 1),
        squeezed(partial_r2, 1),
        squeezed(cragg_donald, 0),
    )
    source = replace(m.classical(), rows=None), cov  # so that the result does not keep the rows in memory
    return FirstStage(
        *each, effective, df, critical, tau, m.endogenous, m.k, m.cov, m.notes, m.model, level, _source=source
    )


@dataclass(frozen=True, eq=False, repr=False)
class FirstStage:
    """Measures of instrument strength, as :func:`first_stage` returns them.

    Draws add a first axis, and several regressors a last one. With several regressors the effective F, its
    degrees of freedom and its critical values are None. Those last three are single numbers if the draws
    share their covariance, or it is classical. The three properties are computed when first asked for.

    Notes
    -----
    In the book: :ref:`Chapter 10, The effective F <sec-effective-f>`, and
    :ref:`Subvector inference and specification tests <sec-referees>`.

    Examples
    --------
    >>> import simeq
    >>> draws = simeq.Design(n=100, rho_xe=0.5, rho_xz=0.4).simulate(1000, rng=1)
    >>> simeq.first_stage(draws).f.shape
    (1000,)
    """

    f: Values
    """The classical F statistic of the instruments, whatever covariance was asked for."""
    robust_f: Values
    """The Wald F with the covariance that was asked for. It says whether the robust AR set is bounded."""
    partial_r2: Values
    """The share of the regressor's variance, net of the controls, that the instruments explain."""
    cragg_donald: Values
    """The least classical F over linear combinations of the regressors. With one regressor it is ``f``."""
    effective_f: Values
    """The effective F of Montiel Olea and Pflueger, for the Nagar bias of 2SLS. None if m > 1."""
    effective_df: Values
    """Its effective degrees of freedom."""
    critical_value: Values
    """Its simplified critical value, above which a Nagar bias of `tau` times the worst case is rejected."""
    tau: float
    """The share of the worst-case benchmark that is tolerated."""
    names: tuple[str, ...]
    """The endogenous regressors."""
    k: int
    """The rank of the instruments."""
    cov: str
    """The covariance behind all but ``f``, ``partial_r2`` and ``cragg_donald``."""
    notes: tuple[str, ...] = ()
    """Rows and instruments that were left out."""
    model: Model | None = None
    """The terms, dummies and rows that were really fitted, for an equation given by a formula."""
    level: float = 0.95
    """One less the nominal level of the test for weak instruments."""
    _source: tuple[Moments, Array | None] | None = field(default=None, kw_only=True)

    @cached_property
    def exact_critical_value(self) -> Values:
        """The critical value of Montiel Olea and Pflueger's full test for 2SLS. None if m > 1.

        It uses the greatest Nagar bias over all β, and not a bound on it. With one instrument it is
        ``critical_value``. With two and homoskedastic errors the Nagar bias is zero, though the true bias is
        not, and so it falls to 3.0, which tests only that the instruments are relevant.
        """
        if self._source is None or self.effective_f is None or self.k == 1:
            return self.critical_value if self.k == 1 else None
        k, cov = self.k, self._source[1]
        # x = B/τ. With the classical covariance B = |k - 2|/k and ν = k.
        x = (abs(k - 2) / k if cov is None else bias_bound(cov)) / self.tau
        df = k if cov is None else effective_df(cov[..., k:, k:], x)
        return squeezed(_critical_value(df, x, self.level), 0)

    @cached_property
    def conditional_f(self) -> Values:
        """The Sanderson-Windmeijer F of each regressor, given the others. With one it is ``robust_f``.

        It is the Wald statistic of the instruments for what 2SLS on the other regressors leaves of this one,
        over k - m + 1. It raises a ValueError if the first stages are exactly collinear.
        """
        if len(self.names) == 1:
            return self.robust_f
        return conditional_f(*self._source) if self._source else None

    @cached_property
    def kleibergen_paap(self) -> Values:
        """The Kleibergen-Paap Wald F, the robust form of ``cragg_donald``. With one regressor, ``robust_f``.

        Stock and Yogo's critical values assume homoskedastic errors, and do not apply to it.
        """
        if len(self.names) == 1:
            return self.robust_f
        if self._source is None:
            return None
        m, cov = self._source
        return self.cragg_donald if cov is None else squeezed(kleibergen_paap(m, cov), 0)

    def __repr__(self) -> str:
        draws = np.ndim(self.cragg_donald) > 0

        def text(values: Values) -> str:
            shown = np.median(values, axis=0) if draws and np.ndim(values) else values
            return ", ".join(f"{value:#.4g}" for value in np.atleast_1d(shown))

        def if_defined(name: str) -> str:
            try:
                return text(getattr(self, name))
            except ValueError:  # asking for it by name gives the reason
                return "not defined"

        # With the classical covariance these two are the same row.
        rows = {"classical F": text(self.f), f"{self.cov} F": text(self.robust_f)}
        rows["partial R²"] = text(self.partial_r2)
        if self.effective_f is None:
            rows["classical Cragg-Donald F"] = text(self.cragg_donald)
            if self._source:
                rows[f"{self.cov} conditional F"] = if_defined("conditional_f")
            if self._source and self._source[1] is not None:
                rows[f"{self.cov} Kleibergen-Paap F"] = if_defined("kleibergen_paap")
        else:
            against = text(self.critical_value)
            if self._source and self.k > 1:
                against += f" (simplified) or {text(self.exact_critical_value)} (exact)"
            tolerated = f"a Nagar bias of {100 * self.tau:g}%"
            rows["effective F"] = f"{text(self.effective_f)}, against {against} for {tolerated}"
        title = (
            f"First stage of {', '.join(self.names)}, k = {self.k}{', medians of the draws' if draws else ''}"
        )
        width = max(map(len, rows))
        return "\n".join([title, *(f"  {name:<{width}}  {row}" for name, row in rows.items()), *self.notes])


def effective_f_critical_value(df: float, tau: float = 0.1, level: float = 0.95) -> float:
    r"""The critical value of the effective F, in the simplified test for weak instruments.

    Above it we reject that the Nagar bias of 2SLS exceeds the share :math:`\tau` of its worst-case benchmark.
    It is the ``level`` quantile of

    .. math::

        \chi^2_\nu(\nu/\tau)\,/\,\nu.

    Parameters
    ----------
    df
        The effective degrees of freedom :math:`\nu`, which are :math:`k` under the classical covariance.
    tau
        The share :math:`\tau` of the worst-case benchmark that the Nagar bias may reach, from 0.001 to 1.
    level
        One less the nominal level of the test for weak instruments.

    Returns
    -------
    float
        The critical value.

    Raises
    ------
    InadmissibleError
        If ``df`` is not positive, or ``tau`` or ``level`` is out of range.

    Notes
    -----
    Montiel Olea and Pflueger (2013).

    In the book: Chapter 10, after :prf:ref:`prop-nagar`.

    Examples
    --------
    >>> round(effective_f_critical_value(1), 2)
    23.11
    """
    df = checks.positive_number("df", df)
    return float(_critical_value(df, 1 / _checked_tau(tau), checks.confidence_level(level)))


def effective_df(sigma_dd: Array, x: Values) -> Array:
    """The degrees of freedom ν at which a scaled χ² has the greatest variance that the effective F can.

    Montiel Olea and Pflueger (2013). The Nagar bias is at most a share τ of its benchmark if the strength
    x = ‖C‖²/tr Σ_dd is at least B/τ. Their simplified test puts 1 for B, which is never more than that.
    """
    # pᵢ, the eigenvalues of Σ̂_dd as shares of their sum
    p = np.linalg.eigvalsh(sigma_dd) / np.linalg.trace(sigma_dd)[..., None]
    # ν = (1 + 2x) / (p'p + 2xp₁), where p₁ is the largest
    return np.asarray((1 + 2 * x) / (np.vecdot(p, p) + 2 * x * p[..., -1]))


def bias_bound(cov: Array) -> Array:
    """B, the supremum over β of max|tr Σ_ed - 2λ| / √(tr Σ_ee tr Σ_dd), from the covariance of Q'(y, x).

    λ runs over the eigenvalues of the symmetric part of Σ_ed. The ratio does not depend on the scale of e, so
    write e = u cos θ + d sin θ, with u uncorrelated with d in trace and both of unit trace. The denominator
    is then 1, and θ = π/2 is β = ±∞.
    """
    k = cov.shape[-1] // 2
    yy, yd, dd = cov[..., :k, :k], (cov[..., :k, k:] + cov[..., k:, :k]) / 2, cov[..., k:, k:]
    t_yy, t_yd, t_dd = (np.linalg.trace(block)[..., None, None] for block in (yy, yd, dd))
    # If the residuals of y are a multiple of those of x, there is no u.
    t_uu = t_yy - t_yd**2 / t_dd
    ud = (yd - t_yd / t_dd * dd) / np.sqrt(np.where(t_uu > SINGULAR * t_yy, t_uu, np.inf) * t_dd)
    # tr Σ_ed I - 2Σ_ed, at e = u and at e = d
    at_u, at_d = -2 * ud, np.eye(k) - 2 * dd / t_dd

    def ratio(theta: Array) -> Array:
        matrix = np.cos(theta)[..., None, None] * at_u + np.sin(theta)[..., None, None] * at_d
        return np.abs(np.linalg.eigvalsh(matrix)).max(axis=-1)

    # At a distance δ from its peak the ratio is still at least B cos δ. So the first grid misses no peak that
    # is higher by more than 1 - cos(π/256), under 0.01%, and the finer ones climb the peak that it finds.
    start = np.full(cov.shape[:-2], -np.pi / 2)
    return np.asarray(
        grid_maximum(lambda thetas: np.array([*map(ratio, thetas)]), start, -start, (129, 9, 9, 9, 9))
    )


def conditional_f(m: Moments, cov: Array | None) -> Array:
    """The conditional F of Sanderson and Windmeijer (2016), with a last axis for the regressors."""
    require_identified(m, "The conditional F")
    lengths = np.sqrt(np.diagonal(m.total, axis1=-2, axis2=-1))[..., None, 1:]
    # Xwⱼ is what 2SLS on the other regressors leaves of xⱼ. Then Dwⱼ is orthogonal to the other columns of D,
    # so wⱼ is proportional to row j of (D'D)⁻¹ = R⁻¹R⁻¹', where R is the triangle of D's QR factors.
    R_inverse = np.linalg.inv(np.linalg.qr(m.along[..., 1:] / lengths, mode="r"))
    w = R_inverse @ R_inverse.mT / lengths
    # The Wald statistic, over k - m + 1
    return np.stack([_wald(m, cov, w[..., j, :]) for j in range(m.m)], axis=-1) / (m.k - m.m + 1)


def kleibergen_paap(m: Moments, cov: Array) -> Array:
    """The Wald F of Kleibergen and Paap (2006), which at the covariance Ω̂ ⊗ I is the Cragg-Donald F."""
    # Scale D by the inverse root of X'X. That of Ω̂_xx gives the same w and B, but Ω̂_xx may be singular.
    scale = whitening(m.total[..., 1:, 1:])
    left, _, right = np.linalg.svd(m.along[..., 1:] @ scale)
    # Xw is the combination that the instruments explain least, and QB is what the others leave of Q
    w, B = (scale @ right[..., -1, :, None])[..., 0], left[..., m.m - 1 :]
    # The Wald statistic of B'Dw, over k
    return _wald(m, cov, w, B=B) / m.k


def _wald(m: Moments, cov: Array | None, w: Array, name: str = "robust", B: Array | None = None) -> Array:
    """The Wald statistic of the instruments in the regression of Xw, or of their combinations QB only.

    D = Q'X holds the first stages. The rank condition fails if the mean of Dw is zero for some w, so each
    statistic for several regressors chooses a w and tests that. `cov` is that of Q'[y, X], or None for Ω̂ ⊗ I.
    """
    # d = Dw, which under the classical covariance has the variance w'Ω̂_xx w in every direction
    d, variance = (m.along[..., 1:] @ w[..., None])[..., 0], quadratic_form(m.error_cov[..., 1:, 1:], w)
    if cov is None:
        return np.vecdot(d, d) / variance
    sigma_dd = combined_cov(cov[..., m.k :, m.k :], w, w)
    if B is not None:
        d, sigma_dd = (B.mT @ d[..., None])[..., 0], B.mT @ sigma_dd @ B
    require_regular(sigma_dd, variance, name)
    # d'Σ̂_dd⁻¹d
    return inverse_form(sigma_dd, d)


def _critical_value(df: Values, x: Values, level: float) -> Array:
    """The quantile of χ²(ν, νx)/ν."""
    return np.asarray(stats.ncx2.ppf(level, df, df * x) / df)


def _checked_tau(tau: float) -> float:
    if not 0.001 <= checks.finite_number("tau", tau) <= 1:
        raise InadmissibleError(f"tau must lie between 0.001 and 1, as 0.1 does, not {tau:g}.")
    return tau
