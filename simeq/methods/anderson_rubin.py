"""The Anderson-Rubin test, whose null distribution does not depend on the strength of the instruments.

As in Chapters 7 and 9, ê = Q'(y - Xβ₀) holds the sample moments, and b̃ = (1, -β₀) turns Y = [y, X] into
y - Xβ₀. A robust test has two forms. The Wald form estimates the covariance Σ̂_ee of ê from the residuals of
y - Xβ₀ on the instruments. The score form imposes the hypothesis, and uses y - Xβ₀ itself.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from simeq.core import checks, reliability
from simeq.core.moments import (
    Moments,
    b_tilde_at,
    has_collinear_residuals,
    require_enough_instruments,
    require_errors,
    require_few_instruments,
    require_imperfect_fit,
    require_moments,
    require_one_regressor,
)
from simeq.core.notes import Note
from simeq.core.results import ConfidenceSet, TestResult
from simeq.core.sandwich import require_regular
from simeq.methods import wild_bootstrap
from simeq.numerics import circle
from simeq.numerics.intervals import Pieces, where_not_positive
from simeq.numerics.stacks import combined_cov, first_draw, inverse_form, on_grid, quadratic_form, whitening
from simeq.types import Array, Law, Seed, Values

FORMS = "wald", "score"
METHODS = *FORMS, "bootstrap"
MOST_INSTRUMENTS = 300  # for a robust set. The K set then needs the eigenvalues of a matrix with 2,402 rows.


def ratio_a(m: Moments, b_tilde: Array) -> Array:
    """A(β₀) = k · AR as Chapter 7 writes it, at one hypothesis b̃ = (1, -β₀)."""
    # ê = Q'(y - Xβ₀)
    e_hat = m.along @ b_tilde
    # σ̂² = (y - Xβ₀)'M(y - Xβ₀)/(n - c - k)
    sigma2 = quadratic_form(m.error_cov, b_tilde)
    # A = ê'ê/σ̂²
    return np.vecdot(e_hat, e_hat) / np.maximum(sigma2, 0)


def robust_ratio_a(along: Array, cov: Array, b_tilde: Array) -> Array:
    """A(β₀) as Chapter 9 writes it, from the coordinates Q'Y and their covariance."""
    # ê = Q'(y - Xβ₀), with the covariance Σ̂_ee
    e_hat, sigma_ee = along @ b_tilde, combined_cov(cov, b_tilde, b_tilde)
    # A = ê'Σ̂_ee⁻¹ê
    return inverse_form(sigma_ee, e_hat)


def ar_test(
    m: Moments, beta0: ArrayLike = 0.0, method: str = "wald", *, draws: int = 999, rng: Seed = 0
) -> TestResult:
    r"""The Anderson-Rubin test of β = β₀, which is valid however weak the instruments are.

    It is the F test that the instruments do not explain :math:`y - X\beta_0`. With normal errors its null
    distribution is exactly :math:`F_{k, n-c-k}`.

    .. math::

        \mathrm{AR} = \frac{A(\beta_0)}{k}, \qquad
        A(b) = \frac{(y - Xb)'P(y - Xb)}{(y - Xb)'M(y - Xb)/(n - c - k)}

    With a robust covariance :math:`A = \hat e'\hat\Sigma_{ee}^{-1}\hat e`. The Wald form builds
    :math:`\hat\Sigma_{ee}` from the residuals of :math:`y - X\beta_0` on the instruments, and rejects too
    often unless there are many clusters or rows for each instrument. The score form builds it from
    :math:`y - X\beta_0` itself. With :math:`G` clusters or rows its statistic is Hotelling's

    .. math:: \mathrm{AR} = \frac{G - k}{k}\,\frac{A}{G - A}.

    The wild bootstrap compares that with its values when the sign of :math:`y - X\beta_0` is changed at
    random in each cluster or row.

    Parameters
    ----------
    m
        The cross-products of a data set, or of many draws.
    beta0
        The hypothesis, with one value for each regressor. A list of them adds a last axis to the result.
    method
        "wald", "score" or "bootstrap". With a classical or known covariance the first two are the same test.
        The bootstrap is for HC0, HC1 and clusters.
    draws
        The number of bootstrap samples. If the clusters have no more patterns of signs, each is used once.
    rng
        The seed of their signs, which all hypotheses and all the samples of a stack share. It has a default
        so that a test and its set agree.

    Returns
    -------
    TestResult
        The statistic, with its p-value from :math:`F_{k, n-c-k}`, or from :math:`F_{k, G-1}` with :math:`G`
        clusters. The score form uses :math:`F_{k, G-k}`, or :math:`A/k` and :math:`\chi^2_k/k` if it is HAC.
        A note says if the design is one in which the form rejects too often.

    Raises
    ------
    ValueError
        If there are too few instruments, the equation fits perfectly at ``beta0``, a robust covariance is
        singular, or the bootstrap does not apply to the covariance.

    Notes
    -----
    Anderson and Rubin (1949). Kiviet (2012), equation (4.8).

    In the book: Chapter 7, :prf:ref:`thm-ar`, and Chapter 9, :prf:ref:`thm-robust`,
    :prf:ref:`prop-score-form` and :ref:`the wild bootstrap <sec-wild-bootstrap>`.

    Examples
    --------
    >>> import simeq
    >>> draws = simeq.Design(n=10, rho_xe=0.9, rho_xz=0.0).simulate(1_000_000, rng=1)
    >>> print(f"{(ar_test(draws, beta0=0).pvalue < 0.05).mean():.3f}")
    0.050

    With 50 rows for ten instruments, only the Wald form of the robust test is far from its level.

    >>> data = np.random.default_rng(1).standard_normal((1000, 50, 12))
    >>> draws = simeq.from_arrays(data[..., 0], data[..., 1], data[..., 2:], cov="HC1")
    >>> [bool(np.mean(ar_test(draws, 0, method).pvalue < 0.05) > 0.1) for method in ("wald", "score")]
    [True, False]
    """
    require_moments(m, "ar_test")
    if method == "bootstrap":
        return wild_bootstrap.bootstrap_test(
            robust_ratio_a, _bootstrapped(m), b_tilde_at(m, beta0), draws, rng
        )
    form = form_of(m, method, METHODS)
    # AR = A/k, or Hotelling's transform of A in the score form
    AR = form.statistic(a_at(form, b_tilde_at(m, beta0)))
    return TestResult.of(AR, form.null, "AR", m, *form.notes, form=form.name)


def ar_set(
    m: Moments, level: float = 0.95, method: str = "wald", *, draws: int = 999, rng: Seed = 0
) -> ConfidenceSet:
    r"""The values of β that :func:`ar_test` does not reject.

    They solve a quadratic inequality, in which :math:`a` is :math:`k` times the critical value of :math:`F`.

    .. math::

        \{b : A(b) \le a\}

    With a robust covariance the inequality has degree :math:`2k`, and there may be more pieces. The
    bootstrap's critical value varies with :math:`b`, and its p-value moves in steps, which can leave short
    pieces beside the main ones. Every piece is found, with no grid.

    Parameters
    ----------
    m
        The cross-products of a data set or of many draws, with one endogenous regressor.
    level
        The confidence level.
    method, draws, rng
        As in :func:`ar_test`. With the same values, the set holds b if the p-value is at least 1 - level.

    Returns
    -------
    ConfidenceSet
        An interval, two rays or the whole line. With more than one instrument it can also be empty.

    Raises
    ------
    ValueError
        If there is no instrument, a robust covariance is singular, or the bootstrap does not apply to it.

    Notes
    -----
    Anderson and Rubin (1949). Kiviet (2012), equation (4.9).

    In the book: Chapter 8, :prf:ref:`thm-shapes`, and :ref:`Chapter 9, the score form <sec-score-form>`.

    Examples
    --------
    >>> import simeq
    >>> data = simeq.Design(n=100, rho_xe=0.5, rho_xz=0.01).sample(rng=1)
    >>> ar_set(simeq.moments("y ~ [x ~ z]", data)).bounded
    False
    """
    require_one_regressor(m, "ar_set")
    if method == "bootstrap":
        return wild_bootstrap.bootstrap_set(robust_ratio_a, _bootstrapped(m), level, draws, rng)
    form = form_of(m, method, METHODS)
    # The set is {A ≤ a}, where a is the critical value of A
    pieces = a_at_most(form, form.critical(level))
    return ConfidenceSet.of(pieces, "AR", level, m, *form.notes, form=form.name)


def a_at(form: Form, b_tilde: Array) -> Array:
    """A under the covariance of this form, at one hypothesis or at each row of a grid."""
    m = form.m
    if form.name == "score" or m.is_classical:
        require_errors(m, b_tilde)
    if not m.is_classical:
        return on_grid(partial(form.at, robust_ratio_a), b_tilde)
    with np.errstate(divide="ignore"):  # A is infinite if the instruments explain all of y - Xβ₀
        return ratio_a(m, b_tilde) if is_one_case(m, b_tilde) else ratio_a_from_products(m, b_tilde)


def ratio_a_from_products(m: Moments, b_tilde: Array) -> Array:
    """The fast form of :func:`ratio_a`, for draws and grids, at a cost that does not grow with k."""
    # ê'ê = b̃'Eb̃ and σ̂² = b̃'Ω̂b̃
    outer = b_tilde[..., :, None] * b_tilde[..., None, :]
    ee, sigma2 = (np.tensordot(p, outer, axes=([-2, -1], [-2, -1])) for p in (m.explained, m.error_cov))
    return np.maximum(ee, 0) / np.maximum(sigma2, 0)


def is_one_case(m: Moments, b_tilde: Array) -> bool:
    """Whether there is one data set and one hypothesis. The chapter's own formula then runs."""
    return m.reps is None and b_tilde.ndim == 1


def a_at_most(form: Form, a: Values) -> Pieces:
    """The b with A(b) ≤ a, for one regressor. The AR, K, LR and CLR sets are all made of these."""
    m = form.m
    if m.is_classical:
        # A(b) ≤ a where b̃'(E - aΩ̂)b̃ ≤ 0, which is a quadratic in b
        return where_not_positive(m.explained - np.asarray(a)[..., None, None] * m.error_cov)
    form.require_set()
    if m.k == 1:  # A = ê²/Σ̂_ee, so this is a quadratic too
        return where_not_positive(m.explained - a * form.cov)
    if plain := form.as_classical():
        return a_at_most(plain, a)
    return searched(form, robust_ratio_a, _a_matrix, a)


def searched(form: Form, statistic: circle.Statistic, matrix: circle.LevelMatrix, critical: float) -> Pieces:
    """The b at which a robust statistic is at most `critical`, from the roots of a polynomial."""
    require_few_instruments(form.m, MOST_INSTRUMENTS, "A robust set")
    search = partial(circle.arcs_between_roots, *circle.level_curve(statistic, matrix, critical))
    return circle.inverted(search, form.m.along, form.cov)


def _a_matrix(along: Array, cov: Array, t: float, critical: float) -> Array:
    """A matrix that is quadratic in t, and singular where A at b̃ = (1, t) is critical."""
    b_tilde = np.array([1, t])
    e = (along @ b_tilde)[..., None]
    # critical · Σ̂_ee - êê'
    return critical * combined_cov(cov, b_tilde, b_tilde) - e @ e.mT


@dataclass(frozen=True, eq=False, repr=False)
class Form:
    """Which covariance A uses, and to what it is referred."""

    m: Moments
    name: str | None = None
    """It is "wald" or "score", or None if the covariance is classical or known, and so has only one form."""

    @property
    def cov(self) -> Array:
        """The covariance of Q'[y, X], from which Σ̂_ee follows at any hypothesis."""
        return self.m.sandwich.score_cov if self.m.sandwich and self.name == "score" else self.m.along_cov

    @property
    def scores(self) -> int | None:
        """G, the number of independent scores, if A/G is referred to Beta(k/2, (G - k)/2)."""
        return (
            self.m.sandwich.dependence.independent_scores
            if self.m.sandwich and self.name == "score"
            else None
        )

    @property
    def null(self) -> Law:
        """The null distribution of :meth:`statistic`."""
        k, G = self.m.k, self.scores
        if self.name != "score":
            return self.m.covariance.f_distribution(k)
        return stats.f(k, G - k) if G else stats.chi2(k, scale=1 / k)

    @property
    def notes(self) -> list[Note]:
        """The reasons to doubt a test in this form, if there are any."""
        return reliability.notes_on_form(
            self.m, self.name, self._critical(0.05) if self.name == "score" else 0
        )

    def at(self, statistic: circle.Statistic, b_tilde: Array) -> Array:
        """A robust statistic at one hypothesis, if Σ̂_ee is regular there."""
        m = self.m
        require_regular(combined_cov(self.cov, b_tilde, b_tilde), quadratic_form(m.error_cov, b_tilde), m.cov)
        return statistic(m.along, self.cov, b_tilde)

    def statistic(self, A: Array) -> Array:
        """AR on the scale of an F statistic: A/k, or Hotelling's transform of A if there are G scores."""
        k, G = self.m.k, self.scores
        # A/G is Beta(k/2, (G - k)/2) if and only if this is F(k, G - k). A cannot exceed G but by rounding.
        return (G - k) / k * A / np.maximum(G - A, 1e-15 * G) if G else A / k

    def critical(self, level: float) -> float:
        """The greatest A that is not rejected at this confidence level."""
        return self._critical(1 - checks.confidence_level(level))

    def require_set(self) -> None:
        """Refuse a robust set unless its test exists, at a point that is special in no data set."""
        m = self.m
        lengths = np.sqrt(np.diag(first_draw(m.total)))
        a_at(self, np.pi ** np.arange(1 + m.m) / np.where(lengths > 0, lengths, 1))
        if m.k > 1 or self.name == "score":
            require_imperfect_fit(m, "A robust set")

    def as_classical(self) -> Form | None:
        """The classical problem with the same A, if the residuals of y are multiples of those of x.

        Σ̂_ee is then a multiple of one matrix at every hypothesis, and we can whiten by that.
        """
        m = self.m
        if self.name != "wald" or not has_collinear_residuals(m):
            return None
        T = whitening(self.cov[..., m.k :, m.k :] / m.error_cov[..., 1:, 1:])
        return Form(replace(m.classical(), along=T.mT @ m.along))

    def _critical(self, alpha: float) -> float:
        k, G = self.m.k, self.scores
        a = k * self.null.isf(alpha)
        return G * a / (G - k + a) if G else a


def form_of(m: Moments, method: str, offered: tuple[str, ...] = FORMS) -> Form:
    """The form that `method` names, if these data allow it."""
    if method == "bootstrap":
        raise ValueError('Only ar_test and ar_set have a bootstrap. Use one of them, or method="score".')
    if method not in FORMS:
        raise checks.not_one_of("method", method, offered)
    require_enough_instruments(m, "The AR test")
    if m.sandwich is None:
        return Form(m)
    m.sandwich.require_clusters(m.k, "instruments")
    if method == "score":
        m.sandwich.require_spare_clusters()
    return Form(m, method)


def _bootstrapped(m: Moments) -> Form:
    """The score form, if its signs can be changed at random."""
    if m.sandwich is None:
        raise ValueError(
            f"The wild bootstrap is for an estimated robust covariance, and this one is {m.cov}. Give "
            'cov="HC1" or cluster to simeq.moments or simeq.from_arrays, or leave out method.'
        )
    if not m.sandwich.dependence.independent_scores:
        correlation = "serial correlation" if m.sandwich.lags else "correlation"
        raise ValueError(
            f"The wild bootstrap changes signs independently, which would destroy the {correlation} "
            f'that a {m.cov} covariance allows for. Use method="score".'
        )
    return form_of(m, "score")
