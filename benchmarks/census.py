"""The census, beside other packages. Each contender for specification III runs in a process of its own."""

import json
import resource
import subprocess
import sys
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
import pandas as pd

import simeq
from benchmarks.timing import show, timed
from simeq.census.summary import JACKKNIFE_FORMULAS
from simeq.types import Array

PEERS = ("pyfixest", "ivmodels", "linearmodels")


def ready_arrays(men: pd.DataFrame, third: bool) -> tuple[Array, Array]:
    """Dense instruments and controls of full rank, with no intercept. The peers are not charged for them."""
    groups = [pd.get_dummies(men[name]).to_numpy() for name in ["yob", "sob"][: 1 + third]]
    quarters = pd.get_dummies(men.qob).to_numpy()[:, 1:]
    z = [quarter[:, None] & group[:, i:] for i, group in enumerate(groups) for quarter in quarters.T]
    w = [group[:, 1:] for group in groups] + [(men[["age"]].to_numpy() - 45) ** [1, 2]] * third
    return np.hstack(z)[:, 2 * third :].astype(float), np.hstack(w).astype(float)  # age uses up two


def first_specification(men: pd.DataFrame) -> None:
    from ivmodels import tests as peer

    z, w = ready_arrays(men, third=False)
    arrays = {"Z": z, "X": men[["s"]].to_numpy(float), "y": men.lnw.to_numpy(), "C": w}

    def ours() -> list[simeq.ConfidenceSet]:
        m = simeq.moments(simeq.CENSUS_FORMULAS["I"], men)
        return [inverse(m) for inverse in (simeq.ar_set, simeq.k_set, simeq.clr_set)]

    def theirs() -> list:
        return [
            peer.inverse_anderson_rubin_test(**arrays, critical_values="f"),
            peer.inverse_lagrange_multiplier_test(**arrays),
            peer.inverse_conditional_likelihood_ratio_test(**arrays),
        ]

    (fast, sets), (slow, expected) = timed(ours, theirs, repeats=3)
    for found, other in zip(sets, expected, strict=True):
        # The peer scans for K's set, and may miss a piece. Each piece that it finds must be one of ours.
        pieces = getattr(other, "boundaries", None) or [other._boundary().ravel()]
        assert all(np.isclose(found.intervals, sorted(p), atol=1e-4).all(axis=1).any() for p in pieces)
    show(
        "Census I, three sets: times faster than ivmodels",
        slow / fast,
        f"{fast:.2f} s, {slow:.1f} s",
        least=10,
    )


def contender(name: str, men: pd.DataFrame) -> Callable[[], float]:
    """The work of one package on specification III, which gives the 2SLS estimate."""
    if name == "simeq":
        return lambda: simeq.tsls(simeq.moments(simeq.CENSUS_FORMULAS["III"], men)).estimate
    if name == "pyfixest":
        from pyfixest import feols

        formula = "lnw ~ a + a2 | yob + sob | s ~ C(qob):C(yob) + C(qob):C(sob)"
        men = men.assign(a=men.age - 45, a2=(men.age - 45) ** 2)
        return lambda: feols(formula, men, vcov="iid", lean=True, collin_tol=1e-6).coef()["s"]
    (z, w), x, y = ready_arrays(men, third=True), men[["s"]].to_numpy(float), men.lnw.to_numpy()
    if name == "ivmodels":
        from ivmodels import KClass

        return lambda: KClass(kappa=1).fit(X=x, y=y, Z=z, C=w).coef_[0]
    from linearmodels.iv import IV2SLS

    return lambda: (
        IV2SLS(y, np.column_stack([np.ones(len(y)), w]), x, z).fit(cov_type="unadjusted").params.iloc[-1]
    )


def third_specification() -> None:
    runs = {}
    for name in filter(find_spec, ("simeq", *PEERS)):
        try:
            done = subprocess.run(
                [sys.executable, "-m", __name__, name], capture_output=True, timeout=600, check=True
            )
        except subprocess.SubprocessError:
            print(f"  {name} did not finish")
            continue
        seconds, megabytes, estimate = runs[name] = json.loads(done.stdout.splitlines()[-1])
        print(f"  {name}: {seconds:.2f} s, {megabytes:,.0f} MB, 2SLS {estimate:.6f}")
        assert abs(estimate - runs["simeq"][2]) < 1e-5
    seconds, megabytes, _ = runs.pop("simeq")
    show("Census III, 2SLS: peak memory of the process, MB", megabytes, most=1000)
    if runs:
        fastest = min(runs, key=runs.__getitem__)
        show(f"  times faster than {fastest}, the fastest peer", runs[fastest][0] / seconds, least=10)
        show("  share of its memory", megabytes / runs[fastest][1], most=0.25)


def jackknife_work() -> list[float]:
    """The times of 2SLS and UJIVE with 180 instruments, each from the DataFrame, and the UJIVE estimate."""
    men = simeq.load_census()
    works = (
        lambda fit=fit: fit(simeq.moments(JACKKNIFE_FORMULAS[180], men)) for fit in (simeq.tsls, simeq.ujive)
    )
    (plain, _), (seconds, fit) = timed(*works, repeats=3)
    return [plain, seconds, fit.estimate]


def jackknife() -> None:
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.census", "ujive"], capture_output=True, check=True
    )
    plain, seconds, estimate, megabytes = json.loads(done.stdout.splitlines()[-1])
    assert round(estimate, 4) == 0.1096  # Kolesár's value
    show(
        "Census, 180 instruments: time of UJIVE over that of 2SLS",
        seconds / plain,
        f"{seconds:.2f} s",
        most=3,
    )
    show("  peak memory of the process, MB", megabytes, most=1000)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure() -> None:
    try:
        men = simeq.load_census()
    except OSError as error:
        print(f"The census is skipped. {error} Or set SIMEQ_CENSUS.")
        return
    third_specification()  # first, since a child's peak memory starts from that of its parent
    jackknife()
    if find_spec("ivmodels"):
        first_specification(men)
    tenfold = pd.concat([men] * 10)
    works = (
        lambda rows=rows: simeq.tsls(simeq.moments(simeq.CENSUS_FORMULAS["III"], rows))
        for rows in (men, tenfold)
    )
    (once, fit), (ten, same) = timed(*works, repeats=3)
    assert np.isclose(fit.estimate, same.estimate)
    show("Census III: time for ten times the rows, over that for one", ten / once, f"{ten:.1f} s", most=13)


if __name__ == "__main__":
    if sys.argv[1] == "ujive":
        print(json.dumps([*jackknife_work(), peak_megabytes()]))
    else:
        [(best, answer)] = timed(contender(sys.argv[1], simeq.load_census()), repeats=2)
        print(json.dumps([best, peak_megabytes(), float(answer)]))
