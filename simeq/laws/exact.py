"""The exact laws of OLS and IV under normality, as frozen SciPy distributions."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import stats
from scipy.optimize import elementwise

from simeq.checks import InadmissibleError
from simeq.cross_products import Array, Values
from simeq.designs.one_instrument import Design
from simeq.laws import iv_error, ols_error
from simeq.laws.limits import Law, check_request, each


def exact_law(design: Design | Sequence[Design], estimator: str, given: str = "none") -> Law:
    """The finite-sample law of "ols" or "tsls" in a normal design, as a frozen SciPy law.

    It has ``pdf``, ``cdf``, ``sf``, ``ppf``, ``median``, ``interval`` and ``rvs``. It is the law of the
    estimator itself: with the default β = 0 that is also the law of its error. OLS has ``mean`` and ``std``.
    IV has no moments, and asking for one is an error. Probabilities are accurate to about 1e-9.
    A list of designs gives one law with an entry for each.

    The IV laws are derived in the chapter on conditioning, and the OLS laws in the chapter on limits.

    >>> design = Design(n=100, rho_xe=0.5, rho_xz=0.1)
    >>> law = exact_law(design, "tsls", given="xstar")
    >>> print(law.pdf(1 / design.xi))  # the gap between the modes
    0.0
    """
    size, rho, s, d, beta, unit = each(design, lambda one: _parameters(one, estimator, given))
    if estimator == "ols" and given == "none":
        return stats.t(d, beta + unit * rho, unit * np.sqrt((1 - rho**2) / d))
    if estimator == "ols":
        return _OLS(size, rho, s, d, loc=beta, scale=unit)
    if given == "none":
        return _IV_UNCONDITIONAL(size, rho, s, d, loc=beta, scale=unit)
    if not np.any([rho, s]):  # the denominator is constant
        return stats.norm(beta, unit / size)
    return _IV_CONDITIONAL(size, rho, s, loc=beta, scale=unit)


def _parameters(design: Design, estimator: str, given: str) -> tuple[float, ...]:
    """The size of the fixed part of x, then ρ, the noise s, the dimensions, the location and the unit."""
    check_request(design, estimator, given)
    if not design.is_normal(given):
        raise InadmissibleError(
            "The exact laws need normal series: use limit_law or design.simulate for other shapes."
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


class _ErrorLaw(stats.rv_continuous):
    """What SciPy needs beside a density and a distribution function. The second shape is always ρ."""

    def _argcheck(self, *shapes: Values) -> Values:
        return np.isfinite(shapes[0])  # Design has checked the rest

    def _sf(self, t: Array, size: Values, rho: Values, *rest: Values) -> Array:
        return self._cdf(-t, size, -rho, *rest)  # a change in the sign of ρ mirrors the law

    def _ppf(self, q: Array, size: Values, rho: Values, *rest: Values) -> Array:
        # By the same mirror, solve in the lower tail, where small probabilities keep their digits.
        side = np.where(q > 0.5, -1.0, 1.0)
        arguments = (np.minimum(q, 1 - q), size, side * rho, *rest)

        def excess(u: Array, q: Array, *shapes: Array) -> Array:
            return self._cdf(np.sinh(u), *shapes) - q

        found = elementwise.find_root(excess, (-45.0, 45.0), args=arguments, tolerances={"xatol": 1e-15})
        if not found.success.all():
            raise ValueError("This quantile is too far into the tail: keep to 1e-12 < q < 1 - 1e-12.")
        return side * np.sinh(found.x)

    def _isf(self, q: Array, size: Values, rho: Values, *rest: Values) -> Array:
        return -self._ppf(q, size, -rho, *rest)

    def _munp(self, order: int, *shapes: Values) -> Array:
        raise InadmissibleError("IV has no mean or variance in this design. Use median, ppf or interval.")


class _ConditionalOLS(_ErrorLaw):
    def _cdf(self, t: Array, length: Values, rho: Values, s: Values, d: Values) -> Array:
        return ols_error.cdf_and_pdf(t, length, rho, s, d)[0]

    def _pdf(self, t: Array, length: Values, rho: Values, s: Values, d: Values) -> Array:
        return ols_error.cdf_and_pdf(t, length, rho, s, d)[1] * np.isfinite(t)

    def _munp(self, order: int, *shapes: Values) -> Array:
        length, rho, s, d = (np.asarray(shape)[..., None] for shape in shapes)
        if np.any(order >= d):
            raise InadmissibleError(f"OLS has moments only of order below {d.min():g} in this design.")
        # The trapezoid rule, on a scale that is linear at the centre and logarithmic in the tails.
        xx = length**2 + d * (rho**2 + s**2)
        spread, u = np.sqrt((1 - rho**2) / xx), np.arange(-18, 18, 0.05)
        t = d * rho / xx + spread * np.sinh(u)
        weights = self._pdf(t, length, rho, s, d) * np.cosh(u)
        return (weights * t**order).sum(axis=-1) / weights.sum(axis=-1)


class _ConditionalIV(_ErrorLaw):
    def _cdf(self, t: Array, signal: Values, rho: Values, s: Values) -> Array:
        return iv_error.ratio_cdf(t, signal, rho, s)

    def _pdf(self, t: Array, signal: Values, rho: Values, s: Values) -> Array:
        return iv_error.ratio_pdf(np.clip(t, -1e30, 1e30), signal, rho, s)


class _UnconditionalIV(_ErrorLaw):
    def _cdf(self, t: Array, strength: Values, rho: Values, s: Values, d: Values) -> Array:
        return np.minimum(_average_over_z(iv_error.ratio_cdf, t, strength, rho, s, d), 1)

    def _pdf(self, t: Array, strength: Values, rho: Values, s: Values, d: Values) -> Array:
        return _average_over_z(iv_error.ratio_pdf, np.clip(t, -1e30, 1e30), strength, rho, s, d)


def _average_over_z(law: Callable[..., Array], t: Array, *shapes: Values) -> Array:
    """Average a law given z over ‖z‖, which is χ(d). A thousand points at a time keeps memory small."""
    arrays = np.broadcast_arrays(t, *shapes)
    table = np.stack(arrays).reshape(5, -1, 1)
    result = np.empty(table.shape[1])
    for start in range(0, len(result), 1000):
        points, strength, rho, s, d = table[:, start : start + 1000]
        length, weights = iv_error.chi_quadrature(d[:, 0])
        result[start : start + 1000] = (weights * law(points, strength * length, rho, s)).sum(axis=-1)
    return result.reshape(arrays[0].shape)


_OLS = _ConditionalOLS(name="ols")
_IV_CONDITIONAL = _ConditionalIV(name="tsls")
_IV_UNCONDITIONAL = _UnconditionalIV(name="tsls")
