"""The jackknife Anderson-Rubin test, for many weak instruments and heteroskedasticity, and its pretest."""

from __future__ import annotations

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from simeq.core import checks
from simeq.core.moments import (
    Moments,
    Rows,
    b_tilde_at,
    require_enough_instruments,
    require_imperfect_fit,
    require_one_regressor,
)
from simeq.core.notes import TOO_FEW, Kind, Note
from simeq.core.results import ConfidenceSet, TestResult
from simeq.methods.jackknife import PRETEST_CUT_OFF, for_jackknife
from simeq.methods.pair_sums import jackknife_sums
from simeq.numerics.intervals import Pieces
from simeq.numerics.stacks import equivalent_count, quadratic_form, squeezed, whitening
from simeq.types import Array, Law

VARIANCES = {"squares": "variance from squares", "cross-fit": "cross-fit variance"}


@dataclass(frozen=True, eq=False, repr=False)
class Polynomials:
    """The numerator and the variance at every hypothesis, as forms in t, where y - Xβ₀ = Y @ axes @ t."""

    quadratic: Array
    quartic: Array
    """A quadratic form in the products of pairs of elements of t."""
    axes: Array
    is_exact: bool = True
    """False if the variance came from the expansion for large samples."""
    effective_rows: float = np.inf
    """(Σh)²/Σh², where h is a row's leverage times its squared LIML residual. For a stack, the median."""

    def at(self, b_tilde: Array) -> tuple[Array, Array]:
        """The numerator and its variance at each row of `b_tilde`."""
        t = b_tilde @ np.linalg.inv(self.axes).mT
        t = t / np.abs(t).max(axis=-1, keepdims=True)  # their ratio has no scale, and t⁴ might overflow
        left, right = np.triu_indices(t.shape[-1])
        return (
            quadratic_form(self.quadratic[..., None, :, :], t),
            quadratic_form(self.quartic[..., None, :, :], t[..., left] * t[..., right]),
        )

    def statistic(self, b_tilde: Array) -> Array:
        """Their ratio. Where the variance is not positive it is infinite, with the numerator's sign."""
        N, V = self.at(b_tilde)
        return np.where(V > 0, N / np.sqrt(np.where(V > 0, V, 1)), np.where(N > 0, np.inf, -np.inf))

    def at_most(self, critical: float) -> Pieces:
        """The b at which the statistic is at most `critical`, for one regressor."""
        # At t = (1, s), the answer can change only where N(s) = 0 or N(s)² = critical² V(s).
        N = polynomial(self.quadratic)
        excess = polynomial(N[..., :, None] * N[..., None, :] - critical**2 * self.quartic)
        s = np.concatenate([_roots(N), _roots(excess)], axis=-1)
        on_y, on_x = (self.axes[..., i, :1] + self.axes[..., i, 1:] * s for i in (0, 1))
        cuts = np.sort(-on_x / np.where(on_y == 0, 1e-150, on_y), axis=-1)
        # Try a point between each two cuts, and one beyond each end.
        reach = np.abs(cuts).max(axis=-1, keepdims=True) * 2 + 1e-300
        trials = np.concatenate([-reach, (cuts[..., 1:] + cuts[..., :-1]) / 2, reach], axis=-1)
        is_inside = self.statistic(np.stack([np.ones_like(trials), -trials], axis=-1)) <= critical
        change, far = np.diff(is_inside.astype(int), prepend=0, append=0), np.full(reach.shape, np.inf)
        cuts = np.concatenate([-far, cuts, far], axis=-1)
        lows, highs = (np.sort(np.where(change == sign, cuts, np.inf), axis=-1) for sign in (1, -1))
        return [(lows[..., i], np.where(lows[..., i] < np.inf, highs[..., i], -np.inf)) for i in range(4)]


def jackknife_ar_test(
    m: Moments, beta0: ArrayLike = 0.0, *, variance: str = "squares", null: str = "chi2"
) -> TestResult:
    r"""The jackknife AR test of β = β₀, which allows many weak instruments and heteroskedasticity.

    It drops each row's product with itself from the numerator of AR. With :math:`u = y - X\beta_0`,

    .. math::

        \mathrm{JAR} = \frac{\sum_{i \ne j} P_{ij}u_iu_j}{\sqrt{2\sum_{i \ne j} P_{ij}^2u_i^2u_j^2}},

    and large positive values reject. Projecting out controls would correlate the :math:`u_i` and shift the
    numerator, so :math:`P` is replaced by the nearest matrix that has a zero diagonal and is orthogonal to
    the controls. The test allows for heteroskedasticity even if the covariance of ``m`` is classical.

    Parameters
    ----------
    m
        A data set, or a stack of samples from :func:`from_arrays`. Rows of leverage one are dropped.
    beta0
        The hypothesis, with one value for each regressor. A list of them adds a last axis to the result.
    variance
        "squares", as above, or Mikusheva and Sun's "cross-fit", which puts :math:`u_i(Mu)_i` for
        :math:`u_i^2` and divides each term by :math:`M_{ii}M_{jj} + M_{ij}^2`. That has more power against
        distant values, but rejects too often with few rows for each instrument. It can be negative, and the
        statistic is then infinite, with the sign of its numerator.
    null
        "chi2" for :math:`(\chi^2_k - k)/\sqrt{2k}`, or "normal" for its limit, which rejects more often.

    Returns
    -------
    TestResult
        The statistic, with its one-sided p-value.

    Raises
    ------
    ValueError
        If ``m`` has no rows, has clusters or lags, has too few instruments or fits perfectly. Also if it has
        over 30,000 distinct rows and controls of high leverage, since that would take many minutes.

    Notes
    -----
    Mikusheva and Sun (2022), whose test has ``variance="cross-fit"`` and
    ``null="normal"``. They allow for controls in Mikusheva and Sun (2024). With the defaults, a 5% test can
    reject about 8% of the time if a few rows or instruments carry most of the errors' variance. A note says
    so if it is a few rows.

    In the book: Chapter 15, :prf:ref:`thm-jack-ar`.

    Examples
    --------
    >>> import numpy as np, simeq
    >>> judges = np.repeat(np.eye(30), 5, axis=0)[:, 1:]
    >>> e, v = np.random.default_rng(1).standard_normal((2, 4000, 150))
    >>> draws = simeq.from_arrays(e, e + v, judges, cov="HC1")
    >>> [bool(np.mean(test(draws).pvalue < 0.05) > 0.06) for test in (simeq.ar_test, jackknife_ar_test)]
    [True, False]
    """
    m, found = _polynomials(m, variance, "Jackknife AR")
    law, b_tilde = _null(null, m.k), b_tilde_at(m, beta0)
    statistic = found.statistic(np.atleast_2d(b_tilde)).reshape((*m.along.shape[:-2], *b_tilde.shape[:-1]))
    notes = _notes(m, found, variance)
    if np.isinf(statistic).any():
        notes.append(Note(Kind.NEGATIVE_VARIANCE))
    return replace(TestResult.of(statistic, law, "Jackknife AR", m, *notes), cov=VARIANCES[variance])


def jackknife_ar_set(
    m: Moments, level: float = 0.95, *, variance: str = "squares", null: str = "chi2"
) -> ConfidenceSet:
    r"""The values of β that :func:`jackknife_ar_test` does not reject.

    The numerator :math:`N` is a quadratic in :math:`b` and the variance :math:`V` a quartic, so every piece
    is found from the roots of polynomials. With the critical value :math:`a > 0`, the set is

    .. math:: \{b : N(b) \le 0\} \cup \{b : N(b)^2 \le a^2V(b)\}.

    Parameters
    ----------
    m
        A data set, or a stack of samples from :func:`from_arrays`, with one endogenous regressor.
    level
        The confidence level.
    variance, null
        As in :func:`jackknife_ar_test`.

    Returns
    -------
    ConfidenceSet
        Usually an interval, two rays or the whole line. It can also be empty, or have more pieces.

    Raises
    ------
    ValueError
        As :func:`jackknife_ar_test` does, and if there are several endogenous regressors.

    Notes
    -----
    In the book: :ref:`Chapter 15, The jackknife AR test <sec-jack-ar>`.

    Examples
    --------
    >>> import simeq
    >>> data = simeq.Design(n=100, rho_xe=0.5, rho_xz=0.01).sample(rng=1)
    >>> jackknife_ar_set(simeq.moments("y ~ [x ~ z]", data)).bounded
    False
    """
    require_one_regressor(m, "jackknife_ar_set")
    m, found = _polynomials(m, variance, "Jackknife AR")
    pieces = found.at_most(_null(null, m.k).isf(1 - checks.confidence_level(level)))
    result = ConfidenceSet.of(pieces, "jackknife AR", level, m, *_notes(m, found, variance))
    return replace(result, cov=VARIANCES[variance])


def jackknife_pretest(m: Moments) -> TestResult:
    r"""Mikusheva and Sun's test that many instruments are too weak for the t test of a jackknife estimator.

    Its statistic is that of :func:`jackknife_ar_test`, with the cross-fit variance and with :math:`x` in
    place of :math:`y - x\beta_0`. Under homoskedasticity, and with many rows for each instrument,

    .. math:: \tilde F \approx (F - 1)\sqrt{k/2}.

    Its mean under the hypothesis is 2.5, so it rejects at 5% above 4.14. They show that a 5% test which then
    uses the t ratio, and otherwise jackknife AR, rejects at most 15% of the time.

    Parameters
    ----------
    m
        A data set, or a stack of samples from :func:`from_arrays`, with one endogenous regressor.

    Returns
    -------
    TestResult
        The statistic. A small p-value is evidence that the instruments are strong enough.

    Raises
    ------
    ValueError
        As :func:`jackknife_ar_set` does.

    Notes
    -----
    Mikusheva and Sun (2022). If the cross-fit variance is not positive, that from squares takes its place.

    In the book: :ref:`Chapter 15, The pretest <sec-jack-pretest>`.

    Examples
    --------
    >>> import simeq
    >>> m = simeq.moments(simeq.CENSUS_FORMULAS["I"], simeq.census_stand_ins())
    >>> bool(jackknife_pretest(m).statistic > 4.14)
    True
    """
    require_one_regressor(m, "jackknife_pretest")
    m, found = _polynomials(m, "cross-fit", "The jackknife pretest")
    to_x, notes = np.array([[0.0, 1.0]]), [Note(Kind.PRETEST_CUT_OFF, cut_off=PRETEST_CUT_OFF)]
    statistic = found.statistic(to_x)
    if np.isinf(statistic).any():
        squares = _polynomials(m, "squares", "The jackknife pretest")[1].statistic(to_x)
        statistic = np.where(np.isinf(statistic), squares, statistic)
        notes.append(Note(Kind.PRETEST_FROM_SQUARES))
    law = stats.norm(PRETEST_CUT_OFF - stats.norm.isf(0.05))
    result = TestResult.of(squeezed(statistic, 1), law, "Jackknife weak-instrument", m, *notes)
    return replace(result, cov=VARIANCES["cross-fit"])


_KNOWN: WeakKeyDictionary[Rows, dict[str, Polynomials]] = WeakKeyDictionary()  # kept while the rows are


def _polynomials(m: Moments, variance: str, method: str) -> tuple[Moments, Polynomials]:
    checks.one_of("variance", variance, VARIANCES)
    m, rows, bases = for_jackknife(m, method)
    require_enough_instruments(m, method)
    require_imperfect_fit(m, method)
    known = _KNOWN.setdefault(rows, {})
    if variance not in known:
        # The axes are the canonical variates of Y, the first being the LIML residual. Powers of b itself
        # would cancel if y and x were closely correlated, or the instruments very strong.
        whiten = whitening(m.total)
        axes = whiten @ np.linalg.eigh(whiten.mT @ m.explained @ whiten)[1]
        Y = rows.net @ axes
        quadratic, quartic, is_exact = jackknife_sums(Y, bases, variance == "cross-fit")
        count = equivalent_count(bases.leverages[0] * Y[..., 0] ** 2)
        known[variance] = Polynomials(quadratic, quartic, axes, is_exact, count)
    return m, known[variance]


def _null(name: str, k: int) -> Law:
    if checks.one_of("null", name, ("chi2", "normal")) == "normal":
        return stats.norm()
    return stats.chi2(df=k, loc=-np.sqrt(k / 2), scale=1 / np.sqrt(2 * k))


def _notes(m: Moments, found: Polynomials, variance: str) -> list[Note]:
    holds = {
        Kind.CROSS_FIT_FEW_ROWS: variance == "cross-fit" and m.n - m.c < 10 * m.k,
        Kind.JACKKNIFE_FEW_ROWS: found.effective_rows < TOO_FEW["jackknife"],
        Kind.EXPANDED_VARIANCE: not found.is_exact,
    }
    return [Note(kind) for kind, is_true in holds.items() if is_true]


def polynomial(form: Array) -> Array:
    """The coefficients, from the constant up, of a quadratic form in (1, s, s², ...)."""
    size = form.shape[-1]
    return np.stack([np.trace(form[..., ::-1, :], j, -2, -1) for j in range(1 - size, size)], axis=-1)


def _roots(coefficients: Array) -> Array:
    """The real parts of all the roots. Rounding can turn two close real roots into a complex pair."""
    degree, leading = coefficients.shape[-1] - 1, coefficients[..., -1:]
    least = 1e-20 * np.abs(coefficients).max(axis=-1, keepdims=True) + 1e-300
    companion = np.zeros((*leading.shape[:-1], degree, degree)) + np.eye(degree, k=-1)
    companion[..., 0, :] = -coefficients[..., -2::-1] / np.where(np.abs(leading) < least, least, leading)
    return np.linalg.eigvals(companion).real
