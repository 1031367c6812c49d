"""The source papers' tables, computed and set beside their printed numbers.

The chapters show them and the replication notes judge them. With ``corrected=False`` a table follows its
paper to the letter, and otherwise it makes the one correction that its docstring states.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

import simeq
from simeq.display.tables import beside_printed

REPS, BATCHES = 10_000, 20  # 200,000 replications a cell


def _simulated(
    cells: Callable[..., dict[str, float]], printed: Mapping[Any, str], names: list[str]
) -> pd.DataFrame:
    ours = {row: [cells(*row, seed) for seed in range(BATCHES)] for row in printed}
    return beside_printed(ours, printed, names)


def kiviet_1(corrected: bool = True) -> pd.DataFrame:
    """Table 1 of Kiviet (2012). The correction divides RSS by n - 1, where equation (4.2) has n."""

    def cells(sigma_x: float, n: int, rho: float, seed: int) -> dict[str, float]:
        fit = simeq.ols(simeq.Design(n, rho, 0, sigma_x).simulate(REPS, rng=seed))
        se = fit.se / np.sqrt(1 - rho**2) * (1 if corrected else np.sqrt((n - 1) / n))
        kls = fit.estimate - rho * np.sqrt(n) * se
        biases = {"bias of OLS": fit.estimate.mean(), "bias of KLS": kls.mean()}
        return biases | {
            "variance": kls.var(),
            "mean of se²": np.mean(se**2),
            "coverage": np.mean(abs(kls) < 1.96 * se),
        }

    printed = {
        (3, 30, 0.0): "-.000 -.000 .00395 .00397 .9405",
        (3, 30, 0.3): ".100 -.002 .00396 .00397 .9409",
        (3, 30, 0.6): ".200 -.003 .00401 .00397 .9410",
        (3, 30, 0.9): ".300 -.005 .00408 .00397 .9401",
        (3, 300, 0.0): ".000 .000 .000372 .000373 .9487",
        (3, 300, 0.3): ".100 -.000 .000374 .000373 .9481",
        (3, 300, 0.6): ".200 -.000 .000375 .000373 .9479",
        (3, 300, 0.9): ".300 -.000 .000377 .000373 .9483",
        (10, 30, 0.3): ".030 -.001 .000356 .000358 .9409",
        (10, 30, 0.9): ".090 -.002 .000367 .000357 .9401",
        (10, 300, 0.3): ".030 -.000 .000034 .000034 .9481",
        (10, 300, 0.9): ".090 -.000 .000034 .000034 .9483",
    }
    return _simulated(cells, printed, ["σx", "n", "ρ"])


def kiviet_2_iv(corrected: bool = True) -> pd.DataFrame:
    """The IV half of Table 2 of Kiviet (2012). The correction reads 0.1 for 0.05 in the last row."""

    def cells(rho: float, strength: float, seed: int) -> dict[str, float]:
        draws = simeq.Design(100, rho, strength, sigma_x=10).simulate(REPS, rng=seed)
        wald, ar = simeq.wald_set(draws), simeq.ar_set(draws)
        return {
            "Wald covers": wald.contains(0).mean(),
            "Wald width": np.median(wald.length),
            "AR bounded": ar.bounded.mean(),
            "AR covers": ar.contains(0)[ar.bounded].mean(),
            "AR width": np.median(ar.length[ar.bounded]),
        }

    printed = {
        (0.0, 0.6): ".954 .065 1.00 .950 .069",
        (0.0, 0.2): ".993 .188 .52 .949 .246",
        (0.0, 0.1): ".998 .305 .17 .949 .349",
        (0.2, 0.6): ".953 .065 1.00 .950 .069",
        (0.2, 0.2): ".985 .186 .52 .950 .244",
        (0.2, 0.1): ".994 .300 .17 .944 .339",
        (0.4, 0.6): ".949 .065 1.00 .950 .069",
        (0.4, 0.2): ".958 .179 .52 .951 .239",
        (0.4, 0.1): ".971 .283 .17 .924 .323",
        (0.6, 0.6): ".941 .064 1.00 .950 .070",
        (0.6, 0.2): ".905 .166 .52 .952 .234",
        (0.6, 0.1 if corrected else 0.05): ".903 .252 .17 .895 .293",
    }
    return _simulated(cells, printed, ["ρ", "strength"])


def kiviet_2_kls(corrected: bool = True) -> pd.DataFrame:
    """The KLS half of Table 2 of Kiviet (2012). The correction has √(n - 1), where equation (4.5) has √n."""

    def cells(rho: float, assumption: str, seed: int) -> dict[str, float]:
        assumed = {"ρ itself": (rho, rho), "ρ ± 0.2": (rho - 0.2, rho + 0.2), "0 to 0.5": (0.0, 0.5)}[
            assumption
        ]
        fit, r = simeq.ols(simeq.Design(100, rho, 0, sigma_x=10).simulate(REPS, rng=seed)), np.array(assumed)
        least, most = (r * np.sqrt(100 - corrected) + np.array([-1.96, 1.96])) / np.sqrt(1 - r**2)
        t = fit.estimate / fit.se
        return {"covers": np.mean((least <= t) & (t <= most)), "width": (most - least) * np.median(fit.se)}

    columns = {
        "ρ itself": [".947 .039", ".947 .039", ".947 .039", ".946 .039"],
        "ρ ± 0.2": ["1.000 .081", "1.000 .083", "1.000 .091", "1.000 .115"],
        "0 to 0.5": [".973 .100", "1.000 .098", ".999 .091", ".657 .080"],
    }
    printed = {
        (r, name): lines[i] for name, lines in columns.items() for i, r in enumerate((0.0, 0.2, 0.4, 0.6))
    }
    return _simulated(cells, printed, ["ρ", "assumed"]).unstack(sort=False).swaplevel(axis=1)[list(columns)]


def kiviet_3(se: float = 0.0003) -> pd.DataFrame:
    """Table 3 of Kiviet (2012), from an OLS estimate of 0.0673 and this standard error."""

    def cells(r: float) -> dict[str, float]:
        stretched = se / np.sqrt(1 - r**2)
        estimate = 0.0673 - r * np.sqrt(329_500) * stretched
        return {
            "estimate": estimate,
            "lower end": estimate - 1.96 * stretched,
            "upper end": estimate + 1.96 * stretched,
        }

    printed: dict[Any, str] = {
        -0.5: ".1667 .1660 .1674",
        -0.4: ".1425 .1418 .1431",
        -0.3: ".1215 .1208 .1221",
        -0.2: ".1025 .1019 .1031",
        -0.1: ".0846 .0840 .0852",
        0.0: ".0673 .0667 .0679",
        0.1: ".0500 .0494 .0506",
        0.2: ".0321 .0315 .0327",
        0.3: ".0131 .0125 .0138",
        0.4: "-.0079 -.0085 -.0072",
        0.5: "-.0321 -.0328 -.0314",
    }
    return beside_printed({r: [cells(r)] for r in printed}, printed, ["r"])


def kiviet_niemczyk_1(corrected: bool = True) -> pd.DataFrame:
    """Table 1 of Kiviet and Niemczyk (2010). The correction multiplies by 1 - ρ² where (49) divides."""

    def cells(snr: float, n: int, rho: float, seed: int) -> dict[str, float]:
        # The paper scales its fixed series with the divisor n - 1.
        world = simeq.Design.from_coefficients(
            n, pi=0, xi=rho * np.sqrt(snr), sigma_vstar=np.sqrt(snr * (1 - rho**2) * (n - 1) / n)
        )
        fit, factor = simeq.ols(world.simulate(REPS, "xstar", rng=seed)), 1 - 2 * rho**2 + 2 * rho**4
        feasible = fit.estimate - rho * np.sqrt(n * (1 - rho**2) ** (1 if corrected else -1)) * fit.se
        variance = factor * fit.se**2
        ideal, known = fit.estimate - rho / np.sqrt(snr), (1 - rho**2) * factor / (n * snr)
        return {
            "bias of OLS": fit.estimate.mean(),
            "bias": feasible.mean(),
            "variance": feasible.var(),
            "mean of se²": variance.mean(),
            "coverage": np.mean(feasible**2 < 1.96**2 * variance),
            "bias (48)": ideal.mean(),
            "variance (48)": ideal.var(),
            "coverage (48)": np.mean(ideal**2 < 1.96**2 * known),
        }

    printed = {
        (3, 40, 0.2): ".113 .001 .0084 .0076 .929 -.003 .0077 .945",
        (3, 40, 0.5): ".286 .066 .0065 .0041 .714 -.003 .0041 .944",
        (3, 100, 0.2): ".114 .003 .0033 .0030 .934 -.001 .0030 .949",
        (3, 100, 0.5): ".288 .070 .0025 .0016 .540 -.001 .0016 .947",
        (10, 40, 0.2): ".062 .001 .0025 .0023 .929 -.001 .0023 .945",
        (10, 40, 0.5): ".157 .036 .0020 .0012 .714 -.002 .0012 .944",
        (10, 100, 0.2): ".063 .002 .0010 .0009 .934 -.001 .0009 .949",
        (10, 100, 0.5): ".157 .038 .0008 .0005 .540 -.001 .0005 .947",
    }
    return _simulated(cells, printed, ["SN", "n", "ρ"])


def kleibergen_1(corrected: bool = True) -> pd.DataFrame:
    """Table 1 of Kleibergen (2000). The correction reads 0.0003 for the first standard error of 0.003."""

    def cells(m: simeq.Moments) -> dict[str, float]:
        fits = [estimator(m) for estimator in (simeq.ols, simeq.tsls, simeq.liml)]
        pairs = [pair for f in fits for pair in ((f.method, f.estimate), (f"se of {f.method}", f.se))]
        return dict(pairs) | {"F": simeq.first_stage(m).f}

    printed: dict[Any, str] = {
        "I": f".0711 {'.0003' if corrected else '.003'} .0891 .0161 .0929 .0177 4.91",
        "II": ".0711 .0003 .0847 .0328 .0981 .0465 1.26",
        "III": ".0673 .0003 .0899 .0107 .108 .0147 1.79",
    }
    ours = {name: [cells(simeq.census_moments(name))] for name in printed}
    return beside_printed(ours, printed, ["specification"]).T
