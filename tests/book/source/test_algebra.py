"""The longer algebra of the proofs, redone by SymPy from the definitions."""

import pytest
import sympy
from sympy import Matrix, Rational, simplify, sqrt, symbols

z, v, e = symbols("z v e")  # the three independent series, in standard units
rho, rho_z = symbols("rho rho_z", real=True)
KURTOSIS = dict(zip((z, v, e), symbols("k_z k_v k_e"), strict=True))
SKEWNESS = dict(zip((z, v, e), symbols("s_z s_v s_e"), strict=True))
NORMAL = dict.fromkeys(KURTOSIS.values(), 3)
s = sqrt(1 - rho**2 - rho_z**2)
x = rho_z * z + s * v + rho * e


def mean(expression, *over):
    for series in over:
        moments = [1, 0, 1, SKEWNESS[series], KURTOSIS[series]]
        expression = sum(c * moments[power] for (power,), c in sympy.Poly(expression, series).terms())
    return expression


def variance(term, *redrawn):
    """The average variance of a term, given the series that are not redrawn."""
    return mean((term - mean(term, *redrawn)) ** 2, e, v, z)


def same(left, right):
    return simplify(sympy.expand(left - right)) == 0


def first_order(function, averages, terms):
    """The term whose average is the error of a function of sample averages, by the delta method."""
    limits = {average: mean(term, e, v, z).expand() for average, term in zip(averages, terms, strict=True)}
    return sum(
        function.diff(average).subs(limits) * term for average, term in zip(averages, terms, strict=True)
    )


def test_the_limits_of_ols_and_iv():
    top, bottom = symbols("top bottom")
    ols, iv = (first_order(top / bottom, (top, bottom), (by * e, by * x)) for by in (x, z))
    from_e = (1 - rho**2) * (1 - 2 * rho**2) ** 2 + rho**2 * (1 - rho**2) ** 2 * (KURTOSIS[e] - 1)
    from_v = rho**2 * (4 * rho_z**2 * s**2 + s**4 * (KURTOSIS[v] - 1))
    from_z = rho**2 * rho_z**4 * (KURTOSIS[z] - 1)
    for redrawn, general, normal in [
        ((e,), from_e, (1 - rho**2) * (1 - 2 * rho**2 + 2 * rho**4)),
        ((e, v), from_e + from_v, 1 - rho**2 * (1 + 2 * rho_z**4)),
        ((e, v, z), from_e + from_v + from_z, 1 - rho**2),
    ]:
        assert same(variance(ols, *redrawn), general)
        assert same(general.subs(NORMAL), normal)
        assert same(variance(iv, *redrawn), 1 / rho_z**2)


def test_the_limit_of_kls():
    # With the endogeneity written as a sine, its square roots simplify.
    cosine = symbols("cosine", positive=True)
    regressor, (xe, xx, ee) = cosine * v + rho * e, symbols("xe xx ee", positive=True)
    error = xe / xx - rho / cosine * sqrt((ee - xe**2 / xx) / xx)
    gradient = [error.diff(a).subs({xe: rho, xx: 1, ee: 1}).subs(1 - rho**2, cosine**2) for a in (xe, xx, ee)]
    term = Matrix(gradient).dot(Matrix([regressor * e, regressor**2, e**2]))
    on_circle = {cosine: sqrt(1 - rho**2)}
    found = variance(term, e, v).subs(on_circle)
    assert same(found, 1 + rho**2 * (KURTOSIS[e] + KURTOSIS[v] - 6) / 4)
    assert same(variance(term, e).subs(on_circle), 1 + rho**2 * (KURTOSIS[e] - 5) / 4)
    # The same, in terms of the kurtosis of the regressor, which can be estimated.
    k_x, k_e = mean(regressor**4, e, v).subs(on_circle), KURTOSIS[e]
    assert same(found, (4 + (k_x + k_e - 14) * rho**2 - 2 * (k_e - 5) * rho**4) / (4 * (1 - rho**2) ** 2))


def test_the_variance_of_kls_with_a_control():
    f, net = 1 / (1 - rho_z**2), s * v + rho * e  # z is the control
    influence = (net * e - rho / 2 * (x**2 + e**2)) / (1 / f - rho**2)
    tails = (KURTOSIS[e] - 1) * (1 - 2 * rho**2) + mean(x**4, e, v, z) - 1
    factor = (1 - 2 * rho**2) / (1 - rho**2 * f) + rho**2 * f * tails / (4 * (1 - rho**2 * f) ** 2)
    assert same(variance(influence, e, v, z), f * factor)


def test_the_identity_between_k_and_ar():
    b, o_xy = symbols("b o_xy")
    along, omega = Matrix(3, 2, symbols("a:6")), Matrix([[1, o_xy], [o_xy, Rational(3, 2)]])
    weights, explained = Matrix([1, -b]), along.T * along
    residual, spread = along * weights, weights.dot(omega * weights)
    purged = along[:, 1] - residual * (omega * weights)[1] / spread
    a, k = residual.dot(residual) / spread, residual.dot(purged) ** 2 / purged.dot(purged) / spread
    total, product = (omega.inv() * explained).trace(), explained.det() / omega.det()  # of λ₁ and λ₂
    assert sympy.cancel(purged.dot(purged) * spread / omega.det() - (total - a)) == 0
    score = sympy.cancel(k * purged.dot(purged) * spread / omega.det())
    assert sympy.cancel(score - (-(a**2) + total * a - product)) == 0  # K(λ₁ + λ₂ - A) = (A - λ₁)(λ₂ - A)


@pytest.mark.parametrize("edge", [Rational(49, 25), Rational(5, 2)])
def test_the_start_of_the_tf_curve_solves_its_three_equations(edge):
    q, (mu, shift) = edge**2, symbols("mu shift")
    constant = 3 * q - q**2 / 2 + q**3 / 6  # the curve is q³/(F - q) less this

    def tail(
        step,
    ):  # the normal probability beyond edge + step, less that at the edge, over the density there
        return -step + edge * step**2 / 2 - (q - 1) * step**3 / 6 + edge * (q - 3) * step**4 / 24

    # The start of the upper tail as a series in μ. That of the lower tail is the same at -μ.
    upper = edge
    for power in range(1, 5):
        u = sympy.Poly(upper + shift * mu**power, mu, shift)
        equation = ((u * (u - mu)) ** 2 + constant * mu**2) * (u**2 - q) - q**3 * mu**2
        upper += sympy.solve(equation.as_expr().coeff(mu, power), shift)[0] * mu**power
    size = sympy.expand(tail(upper - mu - edge) + tail(upper.subs(mu, -mu) + mu - edge))
    assert [size.coeff(mu, power) for power in range(5)] == [0] * 5
