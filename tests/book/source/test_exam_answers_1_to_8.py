"""The answers to the examination exercises of Chapters 1 to 8, found by other routes than the solutions'."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import simeq

SOLUTIONS = Path(__file__).resolve().parents[3] / "solutions"


def check(slug, answers, error=0.0):
    """Each key is printed in the solution, and equals its value to within rounding and `error`."""
    source = "\n".join(path.read_text(encoding="utf-8") for path in SOLUTIONS.glob("*.md"))
    solution = source.split(f"{{solution}} exam-{slug}\n")[1].split(":::")[0]
    for printed, value in answers.items():
        assert printed in re.findall(r"-?\d+(?:\.\d+)?", solution)
        rounding = 0.501 * 10.0 ** -len(printed.partition(".")[2])
        assert value == pytest.approx(float(printed), abs=rounding + error)


def columns_with(second_moments, n):
    """Columns whose cross-products over n are exactly those given."""
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((n, len(second_moments)))).Q
    return np.sqrt(n) * np.linalg.cholesky(second_moments) @ basis.T


def data_with(along, error_cov, n=20_000):
    """Moments of (y, x) with these coordinates on orthonormal instruments, and this residual covariance."""
    k = len(along)
    basis = columns_with(np.eye(k + 2), n).T / np.sqrt(n)
    y, x = (basis[:, :k] @ along + np.sqrt(n - k) * basis[:, k:] @ np.linalg.cholesky(error_cov).T).T
    return simeq.from_arrays(y, x, basis[:, :k], intercept=False)


def normal_grid(dimensions, points=5):
    """Gauss-Hermite nodes and weights for independent standard normals, exact for low polynomials."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    index = np.indices([points] * dimensions).reshape(dimensions, -1)
    return nodes[index], (weights / weights.sum())[index].prod(axis=0)


# Chapter 1


def test_uncorrelated_shocks():
    def covariances(slopes):  # of the two shocks, in each season
        return [g + (b - slopes[0]) * (b - slopes[1]) for b, g in ((-1.5, 1.25), (-0.5, 2.25))]

    beta, a = optimize.fsolve(covariances, [-5, 5])
    check("uncorrelated-shocks", {"-2": beta, "1": a})
    for supply_variance, b, g in ((5, -1.5, 1.25), (1, -0.5, 2.25)):
        x, y = np.linalg.solve([[-beta, 1], [-a, 1]], np.diag([1, supply_variance**0.5]))  # on the two shocks
        assert [x @ y / (x @ x), (y - b * x) @ (y - b * x) / (x @ x)] == pytest.approx([b, g])
        assert x[0] / np.linalg.norm(x) == pytest.approx((1 + supply_variance) ** -0.5)
        assert (y - (b + g / b) * x) @ y == pytest.approx(0)  # the lower end, at a = 0


def test_two_reports():
    moments = np.array([[0.35, 0.4, 0.4], [0.4, 5, 4], [0.4, 4, 5]])
    y, x, z = columns_with(moments, 1000)
    m = simeq.from_arrays(y, x, z, intercept=False)
    iv, residual = simeq.tsls(m), y - x * simeq.tsls(m).estimate
    rho = x @ residual / np.linalg.norm(x) / np.linalg.norm(residual)
    check("two-reports", {"0.080": simeq.ols(m).estimate, "0.100": iv.estimate, "0.0100": iv.se})
    check("two-reports", {"-0.079": rho, "1778": simeq.Design(1000, rho, 0.8).concentration})
    (s, luck, m1, m2), w = normal_grid(4)
    y, x, z = 0.2 * s + 0.31**0.5 * luck, 2 * s + m1, 2 * s + m2
    one, other = z * (y - 0.1 * x) / 4, x * (y - 0.1 * z) / 4
    check("two-reports", {"0.0781": w @ (one * other), "0.0094": (w @ (one + other) ** 2 / 4000) ** 0.5})
    critic = 3.5 * np.outer([0.114, 1, 1], [0.114, 1, 1]) + [[0.304, 0, 0], [0, 1.5, 0.5], [0, 0.5, 1.5]]
    assert critic == pytest.approx(moments, abs=0.0011)


# Chapter 2


def test_conditional_median():
    m = simeq.Design(100, 0.5, 0.05).simulate(400_000, "xstar", rng=1)
    iv = simeq.tsls(m).estimate
    answers = {"0.309": np.mean(abs(iv) > 2), "0.58": np.median(iv), "0.33": np.median(iv[m.zx > 0])}
    check("conditional-median", answers, error=0.004)
    assert simeq.exact_law(simeq.Design(100, 0.5, 1e-5), "tsls", "xstar").cdf(1.99) < 0.5


def test_harvests():
    law = simeq.exact_law(simeq.Design(16, 0.64, 0.6, sigma_e=0.4), "tsls", "z")  # stylised, so z'z = 16
    check("harvests", {"0.048": law.sf(0.2), "0.186": law.cdf(-0.2)}, error=stats.norm.cdf(-3))
    check("harvests", {"0.067": simeq.limit_law(simeq.Design(25, 0.64, 0.6, sigma_e=0.4), "tsls").sf(0.2)})
    t = np.linspace(-20, 20, 401)
    gap = law.cdf(0.4 * t) - stats.norm.cdf(2.4 * t / np.hypot(1 - 0.64 * t, 0.48 * t))
    check("harvests", {"0.0013": abs(gap).max()})


# Chapter 3


def test_joint_limit():
    n, design = 10**6, simeq.Design(10**6, 0.6, 0.75)
    for given in ("xstar", "none"):
        m = design.simulate(200_000, given, rng=2)
        ols, iv = simeq.ols(m), simeq.tsls(m)
        assert n * np.cov(ols.estimate, iv.estimate)[0, 1] == pytest.approx(1 - 2 * 0.6**2, abs=0.01)
    error, variance = ols.estimate - iv.estimate - 0.6, iv.se**2 - ols.se**2
    check("joint-limit", {"1.858": n * error.var()}, error=0.024)
    check("joint-limit", {"1.138": n * variance.mean(), "0.87": np.mean(error**2 < 3.8416 * variance)}, 0.003)
    z, v, eps = np.meshgrid(*[[2, -0.5, -0.5, -0.5, -0.5]] * 3)  # skewed, with mean 0 and variance 1
    x = 0.75 * z + design.rho_xv * v + 0.6 * eps
    assert np.mean(z * eps * x * (eps - 0.6 * x)) / 0.75 == pytest.approx(1 - 2 * 0.6**2)


def test_shared_costs():
    for kurtosis, printed in ((3, ("0.0139", "0.0110")), (7, ("0.0183", "0.0162"))):
        (cost,), w = normal_grid(1)
        eps = kurtosis**0.5 * np.r_[-1, 1, np.zeros(2 * kurtosis - 2)][:, None]  # equally likely values
        x = 0.75**0.5 * cost + 0.5 * eps
        score = x * (eps - 0.5 * x)
        within, between = w @ score.var(axis=0), w @ score.mean(axis=0) ** 2
        check("shared-costs", dict(zip(printed, 0.016 * np.sqrt([within + between, within]), strict=True)))
    rng = np.random.default_rng(3)
    eps = rng.choice(eps.ravel(), (2000, 2500))
    x = 0.75**0.5 * rng.standard_normal((2000, 250)).repeat(10, axis=1) + 0.5 * eps
    slope = np.vecdot(x, eps) / np.vecdot(x, x)
    robust = np.linalg.norm(x * (eps - slope[:, None] * x), axis=1) / np.vecdot(x, x)
    check("shared-costs", {"3.844": within + 10 * between})
    check("shared-costs", {"0.0314": 0.8 * slope.std()}, error=0.002)
    check("shared-costs", {"0.75": np.mean(abs(slope - 0.5) < 1.96 * robust)}, error=0.039)


# Chapter 4


def test_irrelevant_closeness():
    law = simeq.exact_law(simeq.Design(1000, 0.6, 0), "tsls")
    check("irrelevant-closeness", {"1.59": simeq.quantile_error_distance(law, 0)})
    for k, printed in ((1, "0.313"), (2, "0.416")):
        m = simeq.LinearSystem(10**8, [0] * k, 0.6).simulate(100_000, rng=4)
        iv = simeq.tsls(m).estimate
        check("irrelevant-closeness", {printed: np.mean(abs(iv) < abs(simeq.ols(m).estimate))}, error=0.006)
        assert stats.kstest(iv, stats.t(k, 0.6, 0.8 / k**0.5).cdf).pvalue > 1e-4


def test_bias_bound():
    def rmse(rho, estimator):
        return simeq.root_mean_squared_error(simeq.limit_law(simeq.Design(2500, rho, 0.1), estimator), 0)

    def half_length(n):
        return stats.foldnorm(0.25 * n**0.5, scale=n**-0.5).ppf(0.95)

    even = optimize.brentq(lambda rho: rmse(rho, "ols") - rmse(rho, "tsls"), 0, 0.5)
    mae = simeq.median_absolute_error(simeq.limit_law(simeq.Design(2500, 0.25, 0.1), "tsls"), 0)
    check("bias-bound", {"0.251": rmse(0.25, "ols"), "0.200": rmse(0.25, "tsls"), "0.135": mae})
    check("bias-bound", {"0.199": even, "0.045": rmse(0.04, "ols"), "0.283": half_length(2500)})
    check("bias-bound", {"5160": optimize.brentq(lambda n: half_length(n) - 19.6 / n**0.5, 2500, 9000)}, 5)
    m = simeq.Design(2500, 0.04, 0.1).simulate(100_000, rng=5)
    check("bias-bound", {"0.484": simeq.wald_set(m, estimator=simeq.ols).contains(0).mean()}, error=0.006)


# Chapter 5


def test_shorter_union():
    def coverage(n, rho, assumed, zeta):
        m = simeq.Design(n, rho, 0).simulate(100_000, rng=6)
        return simeq.kls_set(m, assumed, level=2 * stats.norm.cdf(zeta) - 1).contains(0).mean()

    narrow = {"0.934": coverage(400, 0, (0, 0.025), 1.645), "0.950": coverage(400, 0, (0, 0.025), 1.77)}
    check("shorter-union", narrow, error=0.003)
    assert coverage(400, 0.3, (0, 0.3), 1.645) == pytest.approx(0.95, abs=0.005)
    inside = coverage(10**8, 0.6 + 0.16e-4, (0.6, 0.6 + 0.64e-4), 1)  # Δ = 1 and p = 1/4
    assert inside == pytest.approx(stats.norm.cdf(1.75) + stats.norm.cdf(1.25) - 1, abs=0.005)


def test_referee_kls():
    control, net, u = columns_with(np.eye(3), 402)
    x, y = 0.7 * net + 0.51**0.5 * control, 0.7 * (0.75 * net + u)
    m = simeq.from_arrays(y, x, net + u, control, intercept=False)
    assert [simeq.ols(m).estimate, simeq.ols(m).se] == pytest.approx([0.75, 0.05])
    low, high = simeq.kls_set(m, (0, 0.28)).intervals[0]
    check("referee-kls", {"0.458": simeq.kls(m, 0.28).estimate, "0.356": low, "0.848": high})
    answers = {
        "0.314": simeq.kls(m, 0.28, relative_to="raw").estimate,
        "0.535": optimize.brentq(lambda r: simeq.kls_set(m, r).intervals[0][0], 0, 0.9),
        "-0.243": optimize.brentq(lambda r: simeq.kls(m, r).estimate - 1, -0.9, 0),
    }
    check("referee-kls", answers)


# Chapter 6


def test_unbiased_square():
    def square(theta, pi, b0):  # with unit variances
        tau, remainder = simeq.unbiased_reciprocal(pi), theta - b0 * pi
        return b0**2 + 2 * b0 * tau * remainder + (remainder**2 - 1 + b0**2) * (1 - pi * tau)

    t, ((noise,), w) = np.linspace(-30, 14, 2001)[:, None], normal_grid(1)
    for beta, pi, b0 in ((0, 2, 0.6), (-1.5, 1, 0.6), (2, 3, -0.3)):
        theta = pi * beta + b0 * (t - pi) + np.sqrt(1 - b0**2) * noise
        mean = integrate.trapezoid(square(theta, t, b0) * stats.norm.pdf(t - pi) @ w, t.ravel())
        assert mean == pytest.approx(beta**2, abs=1e-6)
    estimate = simeq.unbiased(data_with([[0.5, 2]], np.eye(2)), sign=1).estimate
    check("unbiased-square", {"-0.118": square(0.5, 2, 0), "0.044": estimate**2})


@pytest.mark.filterwarnings("ignore:.*sign")
def test_pooling_trials():
    sigma, slopes = np.array([[0.01, 0.005], [0.005, 0.01]]), np.array([[0.3, 0.2], [0.125, -0.05]])
    a, b = (simeq.unbiased(data_with([town], sigma), sign=1).estimate for town in slopes)
    pooled = simeq.unbiased(data_with([slopes.mean(axis=0)], sigma / 2), sign=1).estimate
    check("pooling-trials", {"1.34": a, "3.45": b, "2.39": (a + b) / 2, "2.07": pooled})
    noise, w = normal_grid(2, points=40)
    theta, pi = slopes.mean(axis=0)[:, None] + np.linalg.cholesky(sigma / 2) @ noise
    assert w @ (0.5 + simeq.unbiased_reciprocal(pi / 0.1) / 0.1 * (theta - 0.5 * pi)) == pytest.approx(pooled)


# Chapter 7


def test_repairing_lm():
    m = simeq.LinearSystem(10**6, [0] * 5, 0.8).simulate(40_000, rng=7)
    lm = m.explained[:, 0, 1] ** 2 / m.explained[:, 1, 1] / m.error_cov[:, 0, 0]
    chi = stats.chi(5).ppf((np.arange(500) + 0.5) / 500)
    for point in (1, 3.84, 11.07):
        tail = stats.ncx2.sf(point / 0.36, 1, (0.8 * chi / 0.6) ** 2).mean()
        assert np.mean(lm > point) == pytest.approx(tail, abs=0.01)
    assert lm.mean() == pytest.approx(1 + 4 * 0.8**2, abs=0.06)
    assert (lm <= 5 * simeq.ar_test(m).statistic).all()
    assert stats.chi2.sf(11.07, 1) < 0.001


def test_three_tests():
    m = data_with([[6.4, 4.4], [1.6, 0.6], [4, 3]], [[3.2, 1.6], [1.6, 1]])
    a, k, clr = 3 * simeq.ar_test(m, 1).statistic, simeq.k_test(m, 1).statistic, simeq.clr_test(m, 1)
    check("three-tests", {"9.57": simeq.first_stage(m).f, "6": a, "4.84": k, "1.16": a - k})
    root = clr.statistic**0.5
    bound = 2 * stats.norm.sf(root) + 4 * root * stats.norm.pdf(root) / 25
    check("three-tests", {"5.034": clr.statistic, "0.031": clr.pvalue, "0.036": bound})


# Chapter 8


def test_ar_from_output():
    def in_standard_errors(f):  # IV is 1, and its residuals have the variance 4 and r = 0.5
        m = data_with([[-(f**0.5), -(f**0.5)]], [[7, 2], [2, 1]])
        assert simeq.ols(m).estimate > simeq.tsls(m).estimate == pytest.approx(1)
        return (np.array(simeq.ar_set(m).intervals) - 1) * f**0.5 / 2

    ((low, high),) = in_standard_errors(16)
    check("ar-from-output", {"-2.97": low, "1.70": high})
    assert [np.isfinite(in_standard_errors(f)).sum() for f in (2.87, 2.89)] == [0, 2]  # a(1 - r²) = 2.88
    assert [len(in_standard_errors(f)) for f in (3.83, 3.85)] == [2, 1]


def test_tutoring_sets():
    along = np.r_[np.linalg.cholesky([[26, 12], [12, 8]]).T, np.zeros((2, 2))]
    m, reverse = data_with(along, np.eye(2)), data_with(along[:, ::-1], np.eye(2))
    (_, left), (right, _) = simeq.ar_set(m).intervals
    ((low, high),), ((least, most),) = simeq.clr_set(m).intervals, simeq.ar_set(reverse).intervals
    check("tutoring-sets", {"-16.8": left, "0.66": right, "0.88": low, "13.1": high})
    check("tutoring-sets", {"4.28": simeq.clr_test(m, low).statistic, "-0.06": least, "1.51": most})
    check("tutoring-sets", {"2": simeq.liml(m).estimate, "5.54": simeq.k_test(m, 1e8).statistic})
    spurious, main = simeq.k_set(m).intervals
    assert -np.inf < spurious[0] < -0.5 < spurious[1] < main[0] < 2 < main[1] < np.inf
