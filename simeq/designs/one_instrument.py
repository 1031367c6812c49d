"""The data-generating process with one endogenous regressor and one instrument."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from simeq.core import checks
from simeq.core.checks import InadmissibleError, generator
from simeq.core.moments import Moments
from simeq.designs.blocks import checked_reps, run_in_blocks
from simeq.designs.shapes import SHAPES
from simeq.designs.triangles import Exogenous, Triangle, draw_triangle, exogenous_coordinates, triangle_of
from simeq.types import Array, Seed

if TYPE_CHECKING:
    import pandas as pd

SCHEMES = ("none", "z", "xstar")
EDGE = 1e-14  # 0.6² + 0.8² is not exactly 1 in floating point
MOST_ROWS = 50_000_000  # of one whole sample


@dataclass(frozen=True)
class Design:
    r"""The design with one endogenous regressor and one instrument.

    The model is

    .. math:: y = \beta x + \varepsilon, \qquad x = \pi z + v^* + \xi\varepsilon,

    with :math:`z`, :math:`v^*` and :math:`\varepsilon` independent. It is set by two correlations and the
    scale of x. Use ``dataclasses.replace`` to vary one parameter.

    Parameters
    ----------
    n
        The number of observations.
    rho_xe
        The endogeneity ρ, which is the correlation of x and ε.
    rho_xz
        The instrument's strength, which is the correlation of x and z.
    sigma_x
        The standard deviation of x.
    beta
        The true coefficient.
    sigma_e, sigma_z
        The standard deviations of ε and z.
    intercept
        Whether the fitted equation has an intercept. Its true value is zero.
    errors
        The shape of ε and v*: "normal", "skewed" (centred exponential), "heavy-tailed" (Laplace) or
        "light-tailed" (uniform).
    instrument
        The shape of z, from the same four.
    series
        What a conditional scheme holds fixed: "raw" values as they were drawn, or "stylised" ones, adjusted
        to have mean zero, their population variances and no correlation.
    realisation
        Which arbitrary draw of the fixed variables to use. It is their seed.

    Raises
    ------
    InadmissibleError
        Unless :math:`\rho^2 + \rho_z^2 \le 1` and every parameter is in its range.

    Notes
    -----
    Kiviet (2012), section 2.1. In the book: Chapter 1, :prf:ref:`prop-disc`.

    Examples
    --------
    >>> design = Design(n=100, rho_xe=0.5, rho_xz=0.4, sigma_x=3.0)
    >>> design.xi, round(design.concentration, 1)
    (1.5, 19.0)
    """

    n: int
    rho_xe: float
    rho_xz: float
    sigma_x: float = 1.0
    beta: float = 0.0
    _: KW_ONLY
    sigma_e: float = 1.0
    sigma_z: float = 1.0
    intercept: bool = False
    errors: str = "normal"
    instrument: str = "normal"
    series: str = "stylised"
    realisation: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.intercept, bool | np.bool_):
            raise ValueError(f"intercept must be True or False, not {self.intercept!r}.")
        checks.one_of("errors", self.errors, SHAPES)
        checks.one_of("instrument", self.instrument, SHAPES)
        checks.one_of("series", self.series, ("stylised", "raw"))
        numbers = {
            "n": checks.whole_number("n", self.n, least=3 + self.intercept),  # room for three variables
            "rho_xe": checks.correlation("rho_xe", self.rho_xe),
            "rho_xz": checks.correlation("rho_xz", self.rho_xz),
            "sigma_x": checks.positive_number("sigma_x", self.sigma_x),
            "sigma_e": checks.positive_number("sigma_e", self.sigma_e),
            "sigma_z": checks.positive_number("sigma_z", self.sigma_z),
            "beta": checks.finite_number("beta", self.beta),
            "realisation": checks.whole_number("realisation", self.realisation, least=0),
        }
        for name, number in numbers.items():
            object.__setattr__(self, name, number)
        if self.rho_xe**2 + self.rho_xz**2 > 1 + EDGE:
            bound = math.sqrt(1 - self.rho_xe**2)
            raise InadmissibleError(
                f"No model has rho_xe = {self.rho_xe:g} and rho_xz = {self.rho_xz:g}, because rho_xe² + "
                f"rho_xz² must be at most 1. At this rho_xe, rho_xz must lie in [-{bound:.4g}, {bound:.4g}]."
            )

    @classmethod
    def from_coefficients(
        cls,
        n: int,
        *,
        pi: float,
        xi: float,
        sigma_vstar: float,
        beta: float = 0.0,
        sigma_e: float = 1.0,
        sigma_z: float = 1.0,
        **options: Any,
    ) -> Design:
        """The design with these coefficients, in place of correlations.

        Parameters
        ----------
        n, beta, sigma_e, sigma_z
            As in :class:`Design`.
        pi, xi
            The coefficients of z and of ε in x.
        sigma_vstar
            The standard deviation of v*, which may be zero.
        **options
            The other keyword arguments of :class:`Design`.

        Returns
        -------
        Design
            The same model, with the correlations that these imply.

        Raises
        ------
        InadmissibleError
            If a parameter is out of range, or x would be a multiple of z or of ε.

        Notes
        -----
        Kiviet (2012), equations (2.5) to (2.7). In the book: :doc:`Chapter 1 <dgp>`.

        Examples
        --------
        >>> design = Design.from_coefficients(100, pi=3.0, xi=4.0, sigma_vstar=0.0)
        >>> design.sigma_x, design.rho_xe, design.rho_xz
        (5.0, 0.8, 0.6)
        """
        from_z = checks.finite_number("pi", pi) * checks.positive_number("sigma_z", sigma_z)
        from_e = checks.finite_number("xi", xi) * checks.positive_number("sigma_e", sigma_e)
        if checks.finite_number("sigma_vstar", sigma_vstar) < 0:
            raise InadmissibleError(f"sigma_vstar must be 0 or more, not {sigma_vstar:g}.")
        if sigma_vstar == 0 and 0 in (from_z, from_e):
            raise InadmissibleError("With sigma_vstar = 0, both pi and xi must differ from 0.")
        sigma_x = math.hypot(from_z, from_e, sigma_vstar)
        rho_xe, rho_xz = from_e / sigma_x, from_z / sigma_x
        return cls(n, rho_xe, rho_xz, sigma_x, beta, sigma_e=sigma_e, sigma_z=sigma_z, **options)

    @property
    def rho_xv(self) -> float:
        """The correlation of x and v*, s = √(1 - rho_xe² - rho_xz²). It is zero on the edge of the disc."""
        rest = 1 - self.rho_xe**2 - self.rho_xz**2
        return math.sqrt(rest) if rest > EDGE else 0.0

    @property
    def pi(self) -> float:
        """The first-stage coefficient."""
        return self.rho_xz * self.sigma_x / self.sigma_z

    @property
    def xi(self) -> float:
        """The coefficient of ε in x."""
        return self.rho_xe * self.sigma_x / self.sigma_e

    @property
    def sigma_vstar(self) -> float:
        """The standard deviation of v*."""
        return self.rho_xv * self.sigma_x

    @property
    def concentration(self) -> float:
        """The concentration parameter, n rho_xz² / (1 - rho_xz²). Kiviet (2012), equation (2.11)."""
        return self.n * self.rho_xz**2 / (1 - self.rho_xz**2)

    @property
    def signal_to_noise(self) -> float:
        """SN = β² σx² / σε². Kiviet and Niemczyk (2010), equation (41), who take β = 1."""
        return (self.beta * self.sigma_x / self.sigma_e) ** 2

    @property
    def population_fit(self) -> float:
        """SN / (SN + 1). It is the population R² only when x is exogenous."""
        return self.signal_to_noise / (self.signal_to_noise + 1)

    @property
    def inconsistency(self) -> float:
        """The probability limit of OLS less β, which is rho_xe σε / σx."""
        return self.rho_xe * self.sigma_e / self.sigma_x

    @property
    def dimensions(self) -> int:
        """The dimensions d that the variables have left after the intercept, if there is one."""
        return self.n - self.intercept

    @cached_property
    def fixed_coordinates(self) -> Exogenous:
        """All that matters of the fixed variables, in standard units: ‖z‖, and v* along z and across it."""
        if self.series == "stylised":
            return math.sqrt(self.n), 0.0, math.sqrt(self.n)
        return exogenous_coordinates(*map(self._centred, self._fixed_variables))

    def fixed_length(self, given: str) -> float:
        """The length of the part of x / σx that a sampling scheme holds fixed.

        Parameters
        ----------
        given
            "none", "z" or "xstar", for which that part is nothing, πz or x* = πz + v*.

        Returns
        -------
        float
            Its Euclidean length.

        Notes
        -----
        In the book: Chapter 2, :prf:ref:`def-schemes`.

        Examples
        --------
        >>> Design(n=100, rho_xe=0.5, rho_xz=0.4).fixed_length("z")
        4.0
        """
        z1, v1, v2 = self.fixed_coordinates
        if checks.one_of("given", given, SCHEMES) == "xstar":
            return math.hypot(self.rho_xz * z1 + self.rho_xv * v1, self.rho_xv * v2)
        return abs(self.rho_xz) * z1 if given == "z" else 0.0

    def is_normal(self, given: str) -> bool:
        """Whether every variable that a sampling scheme redraws is normal.

        Parameters
        ----------
        given
            What stays fixed: "none", "z" or "xstar".

        Returns
        -------
        bool
            True if :func:`exact_law` applies.

        Notes
        -----
        In the book: Chapter 2, :prf:ref:`def-schemes`.

        Examples
        --------
        >>> Design(n=100, rho_xe=0.5, rho_xz=0.4, instrument="skewed").is_normal("z")
        True
        """
        return self.errors == "normal" and (given != "none" or self.instrument == "normal")

    def sample(self, rng: Seed = None, *, given: str = "none", latent: bool = False) -> pd.DataFrame:
        """Draw one data set.

        Parameters
        ----------
        rng
            A seed or a NumPy Generator.
        given
            What keeps its fixed values: "none", "z", or "xstar" for both z and v*.
        latent
            Whether to add the unobserved columns eps, vstar and xstar.

        Returns
        -------
        pandas.DataFrame
            n rows, with columns y, x and z.

        Raises
        ------
        InadmissibleError
            If n is over 50 million.

        Notes
        -----
        In the book: :doc:`Chapter 1 <dgp>`.

        Examples
        --------
        >>> Design(n=50, rho_xe=0.5, rho_xz=0.4).sample(rng=1).shape
        (50, 3)
        """
        import pandas as pd

        checks.one_of("given", given, SCHEMES)
        z, vstar, eps = self._draw_variables(generator(rng), (self.n,), given)
        z, vstar, eps = self.sigma_z * z, self.sigma_vstar * vstar, self.sigma_e * eps
        xstar = self.pi * z + vstar
        x = xstar + self.xi * eps
        columns = {"y": self.beta * x + eps, "x": x, "z": z}
        return pd.DataFrame(columns | {"eps": eps, "vstar": vstar, "xstar": xstar} if latent else columns)

    def simulate(
        self, reps: int, given: str = "none", rng: Seed = None, *, workers: int | None = None
    ) -> Moments:
        """Draw the cross-products of many independent samples.

        Normal cross-products are drawn directly, at a cost that does not depend on n. Other shapes need
        whole samples.

        Parameters
        ----------
        reps
            The number of replications.
        given
            What stays the same in all of them: "none", "z", or "xstar" for both z and v*.
        rng
            A seed or a NumPy Generator.
        workers
            The most threads to use, up to one for each processor. The result does not depend on it.

        Returns
        -------
        Moments
            The draws, with a leading axis of replications.

        Raises
        ------
        InadmissibleError
            If the draws would take more than 4 GB.

        Notes
        -----
        The direct draws use Bartlett's decomposition.
        In the book: :ref:`Chapter 1, Monte Carlo studies <sec-monte-carlo>`.

        Examples
        --------
        >>> Design(n=329_509, rho_xe=0.5, rho_xz=0.4).simulate(reps=1000, given="z", rng=1).reps
        1000
        """
        checks.one_of("given", given, SCHEMES)
        reps = checked_reps(reps, numbers_each=7)
        direct = self.is_normal(given)
        fixed = self.fixed_coordinates if given != "none" else (None, None, None)
        # Replications run along the last axis in memory, so that each cross-product is contiguous.
        along, residual, z_root = np.empty((1, 2, reps)), np.empty((2, 2, reps)), np.empty((1, 1, reps))

        def fill(rows: slice, stream: np.random.Generator) -> None:
            count = rows.stop - rows.start
            if direct:
                triangle = draw_triangle(stream, count, self.dimensions, given, fixed)
            else:
                triangle = triangle_of(
                    *map(self._centred, self._draw_variables(stream, (count, self.n), given))
                )
            (y1, y2, y3), (x1, x2, x3) = self._coordinates_of_y_and_x(triangle)
            z_root[0, 0, rows] = self.sigma_z * triangle[0]
            along[0, 0, rows], along[0, 1, rows] = y1, x1
            residual[0, 0, rows], residual[1, 1, rows] = y2 * y2 + y3 * y3, x2 * x2 + x3 * x3
            residual[0, 1, rows] = residual[1, 0, rows] = x2 * y2 + x3 * y3

        run_in_blocks(fill, reps, 2**15 if direct else max(1, 2**17 // self.n), rng, workers)
        along, residual, z_root = (np.moveaxis(array, -1, 0) for array in (along, residual, z_root))
        return Moments(along, residual, z_root, self.n, c=int(self.intercept))

    def _coordinates_of_y_and_x(self, triangle: Triangle) -> tuple[list[Array], list[Array]]:
        """The model's two equations, applied to vectors with three coordinates."""
        z1, v1, v2, *eps = triangle
        xstar = [self.sigma_x * self.rho_xz * z1 + self.sigma_vstar * v1, self.sigma_vstar * v2, 0.0]
        x = [part + self.sigma_x * self.rho_xe * e for part, e in zip(xstar, eps, strict=True)]
        y = [self.beta * part + self.sigma_e * e for part, e in zip(x, eps, strict=True)]
        return y, x

    def _draw_variables(self, rng: np.random.Generator, size: tuple[int, ...], given: str) -> list[Array]:
        """z, v* and ε in standard units: the fixed ones as they are, and the others drawn afresh."""
        if self.n > MOST_ROWS:
            raise InadmissibleError(f"A whole sample may have at most {MOST_ROWS:,} rows, not {self.n:,}.")
        held = SCHEMES.index(given)
        fresh = [
            SHAPES[shape].draw(rng, size) for shape in (self.instrument, self.errors, self.errors)[held:]
        ]
        return [*self._fixed_variables[:held], *fresh] if held else fresh

    @cached_property
    def _fixed_variables(self) -> tuple[Array, Array]:
        # The key keeps this stream apart from that of a user who passes the same small number as `rng`.
        rng = np.random.default_rng(np.random.SeedSequence(self.realisation, spawn_key=(0,)))
        z, vstar, _ = self._draw_variables(rng, (self.n,), "none")
        if self.series == "raw":
            return z, vstar
        z, vstar = z - z.mean(), vstar - vstar.mean()
        vstar = vstar - z * (z @ vstar) / (z @ z)
        return z / z.std(), vstar / vstar.std()

    def _centred(self, values: Array) -> Array:
        return values - values.mean(axis=-1, keepdims=True) if self.intercept else values
