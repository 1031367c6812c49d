"""The exact distributions of the standardised errors, in the form that SciPy can freeze."""

from collections.abc import Callable

import numpy as np
from scipy import stats
from scipy.optimize import elementwise

from simeq.core.checks import InadmissibleError
from simeq.laws import iv_error, ols_error, reduced_form_error
from simeq.types import Array, Values


class _ErrorDistribution(stats.rv_continuous):
    """What SciPy needs beside a density and a distribution function. The second shape is always ρ."""

    def _argcheck(self, *shapes: Values) -> Values:
        return np.isfinite(shapes[0])  # Design has checked the rest

    def _sf(self, t: Array, size: Values, rho: Values, *rest: Values) -> Array:
        return self._cdf(-t, size, -rho, *rest)  # a change in the sign of ρ mirrors the distribution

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


class _ConditionalOLS(_ErrorDistribution):
    def _cdf(self, t: Array, length: Values, rho: Values, s: Values, d: Values) -> Array:
        return ols_error.cdf_and_pdf(t, length, rho, s, d)[0]

    def _pdf(self, t: Array, length: Values, rho: Values, s: Values, d: Values) -> Array:
        return ols_error.cdf_and_pdf(t, length, rho, s, d)[1] * np.isfinite(t)

    def _stats(self, *shapes: Values) -> tuple[Array, Array, None, None]:
        t, weights = self._quadrature(*shapes)  # once, for both the mean and the variance
        mean = np.vecdot(weights, t)
        return mean, np.vecdot(weights, t**2) - mean**2, None, None

    def _munp(self, order: int, *shapes: Values) -> Array:
        if order >= (d := np.min(shapes[-1])):
            raise InadmissibleError(f"OLS has moments only of order below {d:g} in this design.")
        t, weights = self._quadrature(*shapes)
        return np.vecdot(weights, t**order)

    def _quadrature(self, *shapes: Values) -> tuple[Array, Array]:
        """The trapezoid rule, on a scale that is linear at the centre and logarithmic in the tails."""
        length, rho, s, d = (np.asarray(shape)[..., None] for shape in shapes)
        xx = length**2 + d * (rho**2 + s**2)
        spread, u = np.sqrt((1 - rho**2) / xx), np.arange(-18, 18, 0.05)
        t = d * rho / xx + spread * np.sinh(u)
        weights = self._pdf(t, length, rho, s, d) * np.cosh(u)
        return t, weights / weights.sum(axis=-1, keepdims=True)


class _ConditionalIV(_ErrorDistribution):
    def _cdf(self, t: Array, delta: Values, rho: Values, s: Values) -> Array:
        return iv_error.ratio_cdf(t, delta, rho, s)

    def _pdf(self, t: Array, delta: Values, rho: Values, s: Values) -> Array:
        return iv_error.ratio_pdf(np.clip(t, -1e30, 1e30), delta, rho, s)


class _UnconditionalIV(_ErrorDistribution):
    def _cdf(self, t: Array, strength: Values, rho: Values, s: Values, d: Values) -> Array:
        return np.minimum(_average_over_z(iv_error.ratio_cdf, t, strength, rho, s, d), 1)

    def _pdf(self, t: Array, strength: Values, rho: Values, s: Values, d: Values) -> Array:
        return _average_over_z(iv_error.ratio_pdf, np.clip(t, -1e30, 1e30), strength, rho, s, d)


def _average_over_z(given_z: Callable[..., Array], t: Array, *shapes: Values) -> Array:
    """Average `given_z` over ‖z‖, which is χ(d). A thousand points at a time keeps memory small."""
    arrays = np.broadcast_arrays(t, *shapes)
    table = np.stack(arrays).reshape(5, -1, 1)
    result = np.empty(table.shape[1])
    for start in range(0, len(result), 1000):
        points, strength, rho, s, d = table[:, start : start + 1000]
        length, weights = iv_error.chi_quadrature(d[:, 0])
        result[start : start + 1000] = (weights * given_z(points, strength * length, rho, s)).sum(axis=-1)
    return result.reshape(arrays[0].shape)


class _Unbiased(_ErrorDistribution):
    nodes = staticmethod(reduced_form_error.unbiased_nodes)

    def _cdf(self, t: Array, pi: Values, rho: Values) -> Array:
        return np.minimum(
            reduced_form_error.average(self.nodes, reduced_form_error.normal_cdf, t, pi, rho), 1
        )

    def _pdf(self, t: Array, pi: Values, rho: Values) -> Array:
        return reduced_form_error.average(self.nodes, reduced_form_error.normal_pdf, t, pi, rho)

    def _munp(self, order: int, *shapes: Values) -> Array:
        if order > 1 or not np.all(shapes[0]):
            raise InadmissibleError("The unbiased estimator has no variance, and no mean when pi is 0.")
        return np.zeros_like(shapes[0], dtype=float)  # by its theorem: these nodes stop short of the far tail


class _Fuller(_Unbiased):
    nodes = staticmethod(reduced_form_error.fuller_nodes)

    def _munp(self, order: int, *shapes: Values) -> Array:
        points, weights = np.polynomial.hermite_e.hermegauss(int(order))  # exact for a power of a normal

        def power(_: Array, mean: Array, sd: Array) -> Array:
            return (mean[..., None] + sd[..., None] * points) ** order @ weights / weights.sum()

        return reduced_form_error.average(self.nodes, power, np.zeros(()), *shapes)


conditional_ols = _ConditionalOLS(name="ols")
conditional_iv = _ConditionalIV(name="tsls")
unconditional_iv = _UnconditionalIV(name="tsls")
known_sign = _Unbiased(name="unbiased")
fuller = _Fuller(name="fuller")
