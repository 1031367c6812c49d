"""What estimators, tests and confidence sets return, and how it prints."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from simeq.core.checks import finite_number
from simeq.core.model import Model
from simeq.core.moments import Moments, size_text
from simeq.numerics.stacks import read_only, squeezed
from simeq.types import Array, Values


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """Coefficients of the endogenous regressors, with their standard errors.

    With one endogenous regressor, ``estimate`` and ``se`` are floats for a data set and have shape
    (reps,) for draws. With m of them there is a last axis of length m.

    Notes
    -----
    In the book: :ref:`Chapter 1, The method of moments, 2SLS and its variance <sec-iv-variance>`.
    """

    estimate: Values
    """The coefficients."""
    se: Values
    """Their standard errors."""
    method: str
    """The estimator's name."""
    names: tuple[str, ...]
    """The endogenous regressors."""
    n: int
    """The number of observations."""
    reps: int | None = None
    """The number of replications, or None for one data set."""
    cov: str = "classical"
    """The covariance estimator behind the standard errors."""
    notes: tuple[str, ...] = ()
    """Rows and instruments that were left out, and what was assumed."""
    correlation: Array | None = None
    """The m by m correlation matrix of the estimates, when m is more than one."""
    simulation_error: Values = None
    """The standard error that comes from simulation, for an estimator that is computed by it."""
    model: Model | None = None
    """The terms, dummies and rows that were really fitted, for an equation given by a formula."""

    @classmethod
    def of(cls, b: Array, variance: Array, method: str, m: Moments, *notes: str) -> Estimate:
        """The result on `m`, from the coefficients and their m by m variance matrix."""
        se = np.sqrt(np.linalg.diagonal(variance))
        correlation = variance / (se[..., :, None] * se[..., None, :]) if m.m > 1 and se.all() else None
        values, notes = (squeezed(b, 1), squeezed(se, 1)), (*notes, *m.notes)
        return cls(*values, method, m.endogenous, m.n, m.reps, m.cov, notes, correlation, model=m.model)

    @property
    def variance(self) -> Array:
        """The m by m variance matrix of the estimates."""
        se = np.asarray(self.se)
        if self.correlation is None:
            return se[..., None, None] ** 2
        return self.correlation * se[..., :, None] * se[..., None, :]

    def __repr__(self) -> str:
        if self.reps is None:
            title = f"{self.method}, {size_text(self.n)}, {self.cov} standard errors"
            columns = {"estimate": np.atleast_1d(self.estimate), "std. error": np.atleast_1d(self.se)}
        else:
            # Quantiles, since an estimator need not have a mean.
            title = f"{self.method}, {size_text(self.n)}, quantiles of {self.reps:,} replications"
            quantiles = np.quantile(self.estimate.reshape(self.reps, -1), [0.05, 0.5, 0.95], axis=0)
            columns = dict(zip(["5%", "median", "95%"], quantiles, strict=True))
        width = max(map(len, self.names))
        header = " " * width + "".join(f"{label:>13}" for label in columns)
        rows = [
            f"{name:<{width}}" + "".join(f"{column[i]:>#13.4g}" for column in columns.values())
            for i, name in enumerate(self.names)
        ]
        if self.reps is None and self.simulation_error is not None:
            rows.append(f"Simulation error: {self.simulation_error:.2g}.")
        return "\n".join([title, header, *rows, *self.notes])


@dataclass(frozen=True, eq=False)
class SignPatterns:
    """The null distribution of a wild bootstrap. Only its tail beyond the statistic is kept."""

    count: int
    """The number of patterns of signs that were tried, apart from that of the sample."""
    is_complete: bool
    """Whether they are all the patterns there are, so that the p-value has no simulation error."""
    pvalue: Values
    """The share of those and the sample itself whose statistic is at least the sample's."""


@dataclass(frozen=True, eq=False, repr=False)
class TestResult:
    """A test statistic, with its p-value and the distribution from which that comes.

    Both are floats for one data set and one hypothesis. Draws add a first axis, and a grid a last one.

    Notes
    -----
    In the book: :doc:`Chapter 7 <pivotal-statistics>`.
    """

    __test__ = False  # or pytest would take this class for one of its own

    statistic: Values
    """The statistic. Large values reject."""
    null: Any
    """Its distribution under the hypothesis, as a frozen SciPy distribution. A bootstrap has SignPatterns."""
    method: str
    """The test's name."""
    notes: tuple[str, ...] = ()
    """Rows and instruments that were left out, and what was assumed."""
    cov: str = "classical"
    """The covariance behind the statistic."""
    model: Model | None = None
    """The terms, dummies and rows that were really fitted, for an equation given by a formula."""
    form: str | None = None
    """For a robust AR, K or CLR test: "wald", "score" or "bootstrap"."""

    @classmethod
    def of(
        cls, statistic: Values, null: Any, method: str, m: Moments, *notes: str, form: str | None = None
    ) -> TestResult:
        """The result of a test on `m`."""
        if np.isnan(statistic).any():
            raise ValueError(f"The {method} statistic is 0/0, because the equation fits the data perfectly.")
        return cls(squeezed(statistic, 0), null, method, _with_those_of(m, notes), m.cov, m.model, form)

    @cached_property
    def pvalue(self) -> Values:
        """The probability, under the hypothesis, of a statistic at least this large."""
        if isinstance(self.null, SignPatterns):
            return self.null.pvalue
        if self.null.dist.name == "chi2" and self.null.args == (1,):  # a normal tail is fifty times faster
            return squeezed(special.erfc(np.sqrt(np.maximum(self.statistic, 0) / 2)), 0)
        return squeezed(self.null.sf(self.statistic), 0)

    def __repr__(self) -> str:
        title = f"{self.method} test{_unless_classical(self.cov, self.form)}, against {_null_text(self.null)}"
        if np.ndim(self.statistic):
            body = f"{np.mean(self.pvalue < 0.05):.1%} of {np.size(self.statistic):,} reject at 5%"
        else:
            body = f"statistic {self.statistic:#.4g}, p-value {self.pvalue:#.3g}"
        return "\n".join([f"{title}: {body}", *self.notes])


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceSet:
    """A union of closed intervals, whose ends may be infinite. Ask ``b in s``, or ``s.contains(b)`` of draws.

    For draws each property has shape (reps,), and ``s[i]`` is the set of replication i.

    Notes
    -----
    In the book: Chapter 8, :prf:ref:`thm-shapes`.
    """

    ends: Array
    """The low and high end of each piece, in rising order. A piece that is absent runs from ∞ to -∞."""
    method: str
    """The method's name."""
    level: float
    """The confidence level."""
    name: str = "x"
    """The endogenous regressor."""
    notes: tuple[str, ...] = ()
    """Rows and instruments that were left out, and what was assumed."""
    cov: str = "classical"
    """The covariance behind the test that was inverted."""
    model: Model | None = None
    """The terms, dummies and rows that were really fitted, for an equation given by a formula."""
    form: str | None = None
    """For a robust AR, K or CLR set: "wald", "score" or "bootstrap"."""

    @classmethod
    def of(
        cls,
        pieces: Sequence[tuple[Values, Values]],
        method: str,
        level: float,
        m: Moments,
        *notes: str,
        form: str | None = None,
    ) -> ConfidenceSet:
        """The set for `m` that is made of these (low, high) pieces."""
        ends = read_only(np.moveaxis(np.array(pieces, dtype=float), (0, 1), (-2, -1)))
        return cls(ends, method, level, m.endogenous[0], _with_those_of(m, notes), m.cov, m.model, form)

    @property
    def intervals(self) -> tuple[tuple[float, float], ...]:
        """The pieces, as (low, high) pairs. There are none if the set is empty."""
        if self.ends.ndim == 3:
            raise ValueError("These are the sets of many replications. Use s[i].intervals, or s.contains(b).")
        return tuple((low, high) for low, high in self.ends.tolist() if low <= high)

    @property
    def text(self) -> str:
        """The set as a person would write it."""
        pieces = " ∪ ".join(_interval_text(*piece) for piece in self.intervals) or "empty"
        return pieces.replace("(-∞, ∞)", "the whole line")

    @property
    def length(self) -> Values:
        """The total length, which may be infinite."""
        return squeezed(np.maximum(self.ends[..., 1] - self.ends[..., 0], 0).sum(axis=-1), 0)

    @property
    def bounded(self) -> Values:
        """Whether the length is finite. The empty set is bounded."""
        return self.length < np.inf

    @property
    def empty(self) -> Values:
        """Whether no value is accepted."""
        return self._truth((self.ends[..., 0] > self.ends[..., 1]).all(axis=-1))

    def contains(self, value: float) -> Values:
        """Whether the set holds a value.

        Parameters
        ----------
        value
            A coefficient.

        Returns
        -------
        bool or numpy.ndarray
            One answer for a data set. For draws there is one for each, and their mean is the coverage.

        Raises
        ------
        InadmissibleError
            If `value` is not one finite number.

        Notes
        -----
        In the book: Chapter 8, :prf:ref:`prop-inversion`.

        Examples
        --------
        >>> import simeq
        >>> draws = simeq.Design(n=100, rho_xe=0.5, rho_xz=0.1).simulate(100_000, rng=1)
        >>> print(f"{simeq.ar_set(draws).contains(0).mean():.2f}")
        0.95
        """
        value = finite_number("value", value)
        return self._truth(((self.ends[..., 0] <= value) & (value <= self.ends[..., 1])).any(axis=-1))

    def __contains__(self, value: float) -> bool:
        if self.ends.ndim == 3:
            raise ValueError("These are the sets of many replications. Use s.contains(b), not `b in s`.")
        return self.contains(value)

    def __getitem__(self, replication: int) -> ConfidenceSet:
        if self.ends.ndim == 2:
            raise TypeError("This is the set of one data set. Its pieces are in s.intervals.")
        return replace(self, ends=self.ends[replication])

    def __repr__(self) -> str:
        if self.ends.ndim == 3:
            body = f"{self.bounded.mean():.1%} of {len(self.ends):,} bounded, {self.empty.mean():.1%} empty"
        else:
            body = self.text
        title = f"{100 * self.level:g}% {self.method} set for {self.name}"
        return "\n".join([f"{title}{_unless_classical(self.cov, self.form)}: {body}", *self.notes])

    @staticmethod
    def _truth(flags: Any) -> Values:
        return flags if flags.ndim else bool(flags)


def _with_those_of(m: Moments, notes: tuple[str, ...]) -> tuple[str, ...]:
    """The notes of a result that was made from an estimate already end with those of the data."""
    return tuple(dict.fromkeys((*notes, *m.notes)))


def _unless_classical(cov: str, form: str | None) -> str:
    forms = {None: "", "wald": ", Wald form", "score": ", score form", "bootstrap": ", wild bootstrap"}
    return "" if cov == "classical" else f" ({cov}{forms[form]})"


def _null_text(null: Any) -> str:
    if isinstance(null, SignPatterns):
        return f"all {null.count + 1:,} sign patterns" if null.is_complete else f"{null.count:,} draws"
    if null.dist.name == "chi2" and "loc" in null.kwds:
        return f"standardised χ²({null.kwds['df']})"
    if null.dist.name == "norm":
        return f"N({null.mean():.2g}, {null.var():g})"
    if symbol := {"chi2": "χ²", "f": "F"}.get(null.dist.name):
        divisor = f"/{null.args[0]}" if null.kwds.get("scale", 1) != 1 else ""
        return f"{symbol}({', '.join(map(str, null.args))}){divisor}"
    return null.dist.name


def _interval_text(low: float, high: float) -> str:
    """Four digits, or as many more as it takes to tell the ends apart."""
    digits = next((n for n in range(4, 17) if f"{low:.{n - 1}g}" != f"{high:.{n - 1}g}"), 4)
    left = "(-∞" if low == -np.inf else f"[{low:#.{digits}g}"
    return f"{left}, " + ("∞)" if high == np.inf else f"{high:#.{digits}g}]")
