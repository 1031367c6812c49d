"""The cross-products from which every statistic in the book is computed, and what methods require of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from simeq.core.bases import Bases
from simeq.core.checks import NoRobustFormError
from simeq.core.covariance import Classical, Covariance, Known
from simeq.core.model import Model
from simeq.core.notes import Kind, Note, listed
from simeq.core.sandwich import Sandwich
from simeq.numerics.stacks import (
    SINGULAR,
    combined_cov,
    first_draw,
    inner_products,
    inverse,
    kronecker,
    quadratic_form,
    read_only,
    squeezed,
)
from simeq.types import Array, Values

KNOWN_COVARIANCE_N = 10**15  # a sample so large that its residuals give the covariance without error
PERFECT = 1e-13  # a sum of squares that is this small beside those of its terms is rounding error


@dataclass(frozen=True, eq=False, repr=False)
class Rows:
    """What the few statistics that go beyond cross-products need of a real data set."""

    net: Array
    """[y, X] with the controls projected out."""
    raw: Array
    """X as it was given, less its mean if the controls span a constant."""
    root_weights: Array | None = None
    """The roots of the weights, scaled to a mean square of one, by which both were multiplied."""
    bases: Bases | None = None
    """Projections on the instruments and on the controls, and the leverages, when they are asked for."""


@dataclass(frozen=True, eq=False, repr=False)
class Moments:
    r"""Cross-products of outcome, endogenous regressors and instruments, with the controls partialled out.

    Let Y = [y, X] hold the outcome and the m endogenous regressors, and factor the k instruments as
    Z = QR with Q orthonormal. Then Y splits into its coordinates Q'Y along the instruments and a
    remainder:

    .. math:: Y'Y = (Q'Y)'(Q'Y) + Y'MY, \qquad M = I - QQ'.

    The arrays may carry a leading axis of replications. The properties ``yy``, ``xy``, ``xx``, ``zy``,
    ``zx`` and ``zz`` give the ordinary cross-products.

    Notes
    -----
    In the book: :ref:`the Frisch–Waugh–Lovell theorem <bg-fwl>`, and :doc:`Chapter 7 <pivotal-statistics>`.

    Examples
    --------
    >>> import simeq
    >>> draws = simeq.Design(n=100, rho_xe=0.5, rho_xz=0.4).simulate(reps=1000, rng=1)
    >>> (draws.zy / draws.zx).shape  # the IV estimator, by hand
    (1000,)
    """

    along: Array
    """Q'Y, of shape (k, 1 + m)."""
    residual: Array
    """Y'Y - Y'QQ'Y, of shape (1 + m, 1 + m): the cross-products of the reduced-form residuals."""
    z_root: Array
    """The upper triangle R, of shape (k, k), so that Z'Z = R'R."""
    n: int
    """The number of observations."""
    c: int = 0
    """The rank of the controls, with the intercept."""
    outcome: str = "y"
    """The name of the outcome."""
    endogenous: tuple[str, ...] = ("x",)
    """The names of the m endogenous regressors."""
    instruments: tuple[str, ...] = ("z",)
    """The names of the k instruments that were kept."""
    redundant: tuple[str, ...] = ()
    """Instruments left out because the controls and earlier instruments already span them."""
    dropped: int = 0
    """The number of rows left out for missing values or a weight of zero."""
    rows: Rows | None = None
    """The observations, for real data only."""
    general_cov: Array | None = None
    """The known covariance of the reduced-form coefficients, if it is not that of homoskedastic errors."""
    sandwich: Sandwich | None = None
    """What a robust covariance needs of the rows, if one was asked for."""
    weights: str | None = None
    """The name of the weights, if the rows were weighted."""
    model: Model | None = None
    """The terms, dummies and rows that were really fitted, for an equation given by a formula."""
    lone_rows: int = 0
    """The number of rows left out because their leverage was one."""
    lone_instruments: tuple[str, ...] = ()
    """The instruments that went with them."""

    def __post_init__(self) -> None:
        # Results are computed from views of these arrays, so nobody may write to them.
        for array in (self.along, self.residual, self.z_root):
            read_only(array)

    @property
    def k(self) -> int:
        """The rank of the instruments."""
        return self.along.shape[-2]

    @property
    def m(self) -> int:
        """The number of endogenous regressors."""
        return self.along.shape[-1] - 1

    @property
    def reps(self) -> int | None:
        """The number of replications, or None for one data set."""
        return len(self.along) if self.along.ndim == 3 else None

    @cached_property
    def explained(self) -> Array:
        """Y'QQ'Y: the cross-products of the fitted values from the instruments."""
        return read_only(inner_products(self.along, self.along))

    @cached_property
    def total(self) -> Array:
        """Y'Y."""
        return read_only(self.explained + self.residual)

    @property
    def yy(self) -> Values:
        """y'y."""
        return squeezed(self.total[..., :1, :1], 2)

    @property
    def xy(self) -> Values:
        """X'y."""
        return squeezed(self.total[..., 1:, 0], 1)

    @property
    def xx(self) -> Values:
        """X'X."""
        return squeezed(self.total[..., 1:, 1:], 2)

    @property
    def zy(self) -> Values:
        """Z'y."""
        return squeezed(inner_products(self.z_root, self.along[..., :1]), 2)

    @property
    def zx(self) -> Values:
        """Z'X."""
        return squeezed(inner_products(self.z_root, self.along[..., 1:]), 2)

    @property
    def zz(self) -> Values:
        """Z'Z."""
        return squeezed(inner_products(self.z_root, self.z_root), 2)

    @cached_property
    def covariance(self) -> Covariance:
        """The covariance that was asked for, with its matrix, its degrees of freedom and its name."""
        df = self.n - self.c - self.k
        if self.sandwich:
            return self.sandwich
        if self.general_cov is None:
            return (Known if self.n == KNOWN_COVARIANCE_N else Classical)(self.residual, self.k, df)
        is_shared = (self.z_root == first_draw(self.z_root)).all()
        root = kronecker(np.eye(1 + self.m), first_draw(self.z_root) if is_shared else self.z_root)
        return Known(self.residual, self.k, df, "known heteroskedastic", root @ self.general_cov @ root.mT)

    @property
    def cov(self) -> str:
        """The name of the covariance that standard errors use."""
        return self.covariance.name

    @property
    def is_classical(self) -> bool:
        """Whether the covariance is that of independent, homoskedastic errors."""
        return self.sandwich is None and self.general_cov is None

    def classical(self) -> Moments:
        """The same cross-products with the classical covariance, for the methods that have no other."""
        return replace(self, sandwich=None, general_cov=None)

    @property
    def residual_df(self) -> int:
        """The second degrees of freedom of an F test on the instruments: n - c - k, or G - 1 for clusters."""
        return self.covariance.df

    @property
    def along_cov(self) -> Array:
        """The covariance of ``along``, with the k coordinates of y first."""
        return self.covariance.along_cov

    @property
    def error_cov(self) -> Array:
        """The covariance of the reduced-form errors, with the divisor n - c - k."""
        return self.residual / (self.n - self.c - self.k)

    @property
    def coefficients(self) -> Array:
        """The coefficients of [y, X] on the instruments, of shape (k, 1 + m)."""
        return self.along / self.z_root if self.k == 1 else np.linalg.solve(self.z_root, self.along)

    @property
    def coefficient_cov(self) -> Array:
        """Their covariance, with the k coefficients of y first."""
        if self.general_cov is not None:
            return self.general_cov
        to_coefficients = inverse(self.z_root)
        if self.sandwich:
            each = kronecker(np.eye(1 + self.m), to_coefficients)
            return each @ self.along_cov @ each.mT
        return kronecker(self.error_cov, to_coefficients @ to_coefficients.mT)

    @property
    def notes(self) -> tuple[Note, ...]:
        """What was done to the rows, and what was left out."""
        notes = [Note(Kind.WEIGHTED, weights=self.weights)] if self.weights else []
        if self.sandwich:
            notes += self.sandwich.dependence.notes
        if self.dropped:
            notes.append(Note(Kind.DROPPED_WEIGHTED if self.weights else Kind.DROPPED, count=self.dropped))
        if self.lone_rows:
            notes.append(Note(Kind.LONE_ROWS, count=self.lone_rows))
        if self.lone_instruments:
            notes.append(Note(Kind.LONE_INSTRUMENTS, names=listed(self.lone_instruments)))
        if self.redundant:
            notes.append(Note(Kind.REDUNDANT, names=listed(self.redundant)))
        if self.model:
            notes += [Note(Kind.FORMULA, text=text) for text in self.model.notes]
        return tuple(notes)

    def __repr__(self) -> str:
        source = "one data set" if self.reps is None else f"{self.reps:,} replications"
        lines = [
            f"Moments of {source}, {size_text(self.n)}",
            f"  outcome:     {self.outcome}",
            f"  endogenous:  {listed(self.endogenous)}",
            f"  instruments: {listed(self.instruments) or 'none'}",
            f"  controls:    rank {self.c}",
        ]
        if not self.is_classical:
            lines.append(f"  covariance:  {self.cov}")
        return "\n".join([*lines, *self.notes])


def size_text(n: int) -> str:
    """The sample size, as results print it."""
    return "known covariance" if n == KNOWN_COVARIANCE_N else f"n = {n:,}"


def numbered(letter: str, count: int) -> tuple[str, ...]:
    """The names of simulated columns: z alone, or z1, z2 and so on."""
    return (letter,) if count == 1 else tuple(f"{letter}{i + 1}" for i in range(count))


def residual_mixture(b: Array) -> Array:
    """The vector (1, -b), which turns [y, X] into the residual y - Xb."""
    return np.concatenate([np.ones_like(b[..., :1]), -b], axis=-1)


def moment_covariance(sigma: Array, beta: Values) -> Array:
    """The covariance of θ̂ - βπ̂, from that of the coefficients θ̂ of y and π̂ of x."""
    b_tilde = residual_mixture(np.asarray(beta)[..., None])
    return combined_cov(sigma, b_tilde, b_tilde)


def b_tilde_at(m: Moments, beta0: ArrayLike) -> Array:
    """The vector b̃ = (1, -β₀), for which Yb̃ = y - Xβ₀, once β₀ has been checked. A grid gives a row each."""
    return residual_mixture(checked_hypotheses(beta0, m.endogenous))


def checked_hypotheses(beta0: ArrayLike, names: tuple[str, ...]) -> Array:
    """One value for each of the named regressors, or a row of them for each point of a grid.

    A lone zero, which is the default of every test, stands for a zero for each regressor.
    """
    values, count = np.asarray(beta0), len(names)
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise ValueError(f"beta0 must hold finite numbers, not {beta0!r}.")
    if count == 1:
        values = values[..., None]
    elif values.ndim == 0 and values == 0:
        values = np.zeros(count)
    if values.ndim not in (1, 2) or values.shape[-1] != count:
        wanted = "one number" if count == 1 else f"{count} numbers, for {', '.join(names)},"
        raise ValueError(f"beta0 must be {wanted} or a list of such. Its shape is {np.shape(beta0)}.")
    return values.astype(float)


def require_moments(value: object, method: str) -> None:
    """Explain the commonest slip, which is to hand an estimator a DataFrame or a Design."""
    if not isinstance(value, Moments):
        raise TypeError(
            f"{method} takes Moments, not {type(value).__name__}: "
            "call simeq.moments(formula, data) or design.simulate(reps) first."
        )


def require_one_regressor(m: Moments, method: str) -> None:
    """Refuse several endogenous regressors, for a method that is defined for one."""
    require_moments(m, method)
    if m.m != 1:
        raise ValueError(
            f"{method} is for one endogenous regressor, and there are {m.m}: {listed(m.endogenous)}."
        )


def require_homoskedastic(m: Moments, method: str, instead: str = "") -> None:
    """Refuse to give a classical answer when another covariance was asked for."""
    if not m.is_classical:
        raise NoRobustFormError(
            f"{method} needs homoskedastic errors: it has no robust form, and this covariance is {m.cov}. "
            f"{f'Use {instead}, or ask' if instead else 'Ask'} for the classical covariance"
        )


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
        what = m.endogenous[0] if m.m == 1 else f"a combination of {', '.join(m.endogenous)}"
        raise ValueError(
            f"{method} is not defined{in_which(faults)}: the instruments are exactly uncorrelated with "
            f"{what}. Use other instruments."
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


def require_errors(m: Moments, b_tilde: Array) -> None:
    """Refuse a hypothesis at which y - Xβ₀ is only rounding error."""
    total = first_draw(m.total)
    if np.any(quadratic_form(total, b_tilde) <= PERFECT * (b_tilde**2 @ np.diag(total))):
        raise ValueError("At this beta0 the equation fits the data perfectly, so there is nothing to test.")


def require_few_instruments(m: Moments, most: int, what: str) -> None:
    """Refuse a set whose eigenvalues would take many minutes."""
    if m.k > most:
        raise ValueError(f"{what} may have up to {most} instruments, not {m.k:,}. Test a grid of values.")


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
