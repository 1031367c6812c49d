"""The cross-products from which every statistic in the book is computed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simeq.core.bases import Bases
from simeq.core.checks import NoRobustFormError
from simeq.core.covariance import Classical, Known, kronecker
from simeq.core.model import Model
from simeq.core.model import listed as listed
from simeq.core.sandwich import Sandwich
from simeq.types import Array, Values

FEW_CLUSTERS = 30  # a rule of thumb, below which results carry a warning
KNOWN_COVARIANCE_N = 10**15  # a sample so large that its residuals give the covariance without error


def size_text(n: int) -> str:
    """The sample size, as results print it."""
    return "known covariance" if n == KNOWN_COVARIANCE_N else f"n = {n:,}"


def squeezed(array: Array, axes: int) -> Values:
    """Drop those of the last `axes` axes that have length one, and return a float if none is left."""
    single = tuple(axis for axis in range(-axes, 0) if array.shape[axis] == 1)
    result = array.squeeze(axis=single)
    return float(result) if result.ndim == 0 else result


def inner_products(left: Array, right: Array) -> Array:
    """left'right for each replication."""
    if left.shape[-2] == 1:  # one row: nothing to sum, and much faster than matmul on a million tiny matrices
        return left.swapaxes(-1, -2) * right
    return left.swapaxes(-1, -2) @ right


def quadratic_form(matrix: Array, vector: Array) -> Array:
    """vector' matrix vector for each replication."""
    return np.einsum("...i,...ij,...j->...", vector, matrix, vector)


def residual_mixture(b: Array) -> Array:
    """The vector (1, -b), which turns [y, X] into the residual y - Xb."""
    return np.concatenate([np.ones_like(b[..., :1]), -b], axis=-1)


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
            array.flags.writeable = False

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
        explained = inner_products(self.along, self.along)
        explained.flags.writeable = False
        return explained

    @cached_property
    def total(self) -> Array:
        """Y'Y."""
        total = self.explained + self.residual
        total.flags.writeable = False
        return total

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
    def covariance(self) -> Classical | Known | Sandwich:
        """The covariance that was asked for, with its matrix, its degrees of freedom and its name."""
        df = self.n - self.c - self.k
        if self.sandwich:
            return self.sandwich
        if self.general_cov is not None:
            shared = (self.z_root == self.z_root[(0,) * (self.z_root.ndim - 2)]).all()
            root = kronecker(np.eye(1 + self.m), self.z_root[(0,) * (self.z_root.ndim - 2) * bool(shared)])
            return Known(root @ self.general_cov @ root.mT, df, "known heteroskedastic")
        estimated = Classical(self.error_cov, self.k, df)
        return Known(estimated.along_cov, df, estimated.name) if self.n == KNOWN_COVARIANCE_N else estimated

    @property
    def cov(self) -> str:
        """The name of the covariance that standard errors use."""
        return Classical.name if self.is_classical else self.covariance.name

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
        inverse = 1 / self.z_root if self.k == 1 else np.linalg.inv(self.z_root)
        if self.sandwich:
            each = kronecker(np.eye(1 + self.m), inverse)
            return each @ self.along_cov @ each.mT
        return kronecker(self.error_cov, inverse @ inverse.mT)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to the rows, and what was left out, in words."""
        notes = [f"Weighted by {self.weights}."] if self.weights else []
        if self.sandwich and (count := self.sandwich.clusters):
            few = ", too few for standard errors to be trusted" if count < FEW_CLUSTERS else ""
            notes.append(f"Clusters: {count:,}{few}.")
        if self.sandwich and (lags := self.sandwich.dependence.lags) is not None:
            notes.append(f"Lags in the HAC covariance, with Bartlett's weights: {lags}.")
        if self.dropped:
            cause = "missing values or zero weight" if self.weights else "missing values"
            notes.append(f"Rows dropped for {cause}: {self.dropped:,}.")
        if self.lone_rows:
            notes.append(f"Rows dropped for a leverage of one: {self.lone_rows:,}.")
        if self.lone_instruments:
            notes.append(f"Instruments that only those rows carry: {listed(self.lone_instruments)}.")
        if self.redundant:
            notes.append(f"Redundant instruments left out: {listed(self.redundant)}.")
        return (*notes, *(self.model.notes if self.model else ()))

    def __repr__(self) -> str:
        source = "one data set" if self.reps is None else f"{self.reps:,} replications"
        lines = [
            f"Moments of {source}, {size_text(self.n)}",
            f"  outcome:     {self.outcome}",
            f"  endogenous:  {listed(self.endogenous)}",
            f"  instruments: {listed(self.instruments) or 'none'}",
            f"  controls:    rank {self.c}",
            *[f"  covariance:  {self.cov}"] * (not self.is_classical),
        ]
        return "\n".join([*lines, *self.notes])


def moment_covariance(sigma: Array, beta: Values) -> Array:
    """The covariance of θ̂ - βπ̂, from that of the coefficients θ̂ of y and π̂ of x."""
    k, b = sigma.shape[-1] // 2, np.asarray(beta)[..., None, None]
    return sigma[..., :k, :k] - b * (sigma[..., :k, k:] + sigma[..., k:, :k]) + b**2 * sigma[..., k:, k:]


def combined_cov(cov: Array, left: Array, right: Array) -> Array:
    """The k by k covariance of Q'Y left with Q'Y right, from that of all the coordinates Q'Y."""
    size, k = left.shape[-1], cov.shape[-1] // left.shape[-1]
    blocks = cov.reshape(*cov.shape[:-2], size, k, size, k)
    weights = left[..., :, None] * right[..., None, :]
    terms = (weights[..., a, b, None, None] * blocks[..., a, :, b, :] for a, b in np.ndindex(size, size))
    return np.asarray(sum(terms))


def numbered(letter: str, count: int) -> tuple[str, ...]:
    """The names of simulated columns: z alone, or z1, z2 and so on."""
    return (letter,) if count == 1 else tuple(f"{letter}{i + 1}" for i in range(count))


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
