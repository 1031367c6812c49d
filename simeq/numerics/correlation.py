"""The exact distribution of the OLS t ratio at the true β, when x and ε are jointly normal.

In d dimensions it is (θ χ(d) + Z) / (χ(d - 1) / √(d - 1)), with θ = ρ / √(1 - ρ²) and independent factors.
It is the distribution of the sample correlation of x and ε in another form.
"""

import math
from functools import lru_cache

from scipy import integrate, optimize, special


def t_ratio_cdf(t: float, rho: float, d: int) -> float:
    """The probability that the t ratio is at most t.

    Write the two χ variables as a radius and an angle. Z over the radius is Student and is independent of
    the angle, which leaves one integral. SciPy's noncentral t would do too, but it gives NaN for large d.
    """
    theta, slope, df = rho / math.sqrt(1 - rho**2), t / math.sqrt(d - 1), 2 * d - 1
    constant = math.log(2) - special.betaln(d / 2, (d - 1) / 2)

    def integrand(u: float) -> float:  # u is the log of χ(d) / χ(d - 1)
        log_cos = -math.log1p(math.exp(2 * u)) / 2
        given_angle = special.stdtr(df, math.sqrt(df) * math.exp(log_cos) * (slope - theta * math.exp(u)))
        return given_angle * math.exp(constant + d * u + df * log_cos)

    reach = 8 / math.sqrt(d) + 30 / (d - 1)
    steep = [math.log(slope / theta)] if slope * theta > 0 else []  # a near step when |ρ| is near 1
    breaks = [0.0] + [u for u in steep if abs(u) < reach]
    return integrate.quad(integrand, -reach, reach, points=breaks, epsabs=1e-11, epsrel=1e-8, limit=200)[0]


@lru_cache(maxsize=1024)
def t_ratio_quantile(q: float, rho: float, d: int) -> float:
    """The q quantile of the t ratio. It is best for q ≤ 1/2: for the upper tail change the sign of ρ."""

    def t_of(
        fisher: float,
    ) -> float:  # on Fisher's scale, atanh(r), the shape is always much the same
        return math.sqrt(d - 1) * math.sinh(fisher)

    centre, reach = math.atanh(rho), 10 / math.sqrt(d) + 40 / (d - 1)
    root = optimize.brentq(lambda z: t_ratio_cdf(t_of(z), rho, d) - q, centre - reach, centre + reach)
    return t_of(root)
