"""The stored summary against outside values, and the loader. Set SIMEQ_CENSUS to test on the real rows."""

import hashlib
import json
import os

import numpy as np
import pandas as pd
import pytest
import rdata

import simeq
from simeq.census import download
from tools.browser import served
from tools.summarise_census import TARGET, summary

# By dense projection on the rows. The 2SLS estimates agree with public Stata logs.
EXPECTED = {
    "I": {
        "ranks": (10, 30),
        "fits": [
            0.071081047,
            0.000339007,
            0.089115456,
            0.016110089,
            0.092876411,
            0.017744441,
            0.092698886,
            0.017670279,
        ],
        "f": 4.9070689,
        "sets": [
            0.01410093,
            0.17940079,
            -6.44975224,
            -0.92335733,
            0.05466045,
            0.13282813,
            0.05411077,
            0.13342928,
        ],
        "kls": [0.183431301, 0.031359234],
    },
    "II": {
        "ranks": (12, 28),
        "fits": [
            0.071073665,
            0.000339058,
            0.075999579,
            0.028965606,
            0.081149289,
            0.041466947,
            0.080712882,
            0.040554443,
        ],
        "f": 1.6135323,
        "sets": [-0.29847759, 0.55652533, -np.inf, np.inf, -0.18411777, 0.38986575],
        "kls": [0.183440668, 0.03134593],
    },
    "III": {
        "ranks": (62, 178),
        "fits": [
            0.067327917,
            0.000346484,
            0.09067401,
            0.010685063,
            0.10999918,
            0.014670154,
            0.109778339,
            0.01462884,
        ],
        "f": 1.9740109,
        "sets": [
            0.00209261,
            0.24880276,
            -2.2386796,
            -0.50084441,
            0.07207244,
            0.15114506,
            0.07031246,
            0.15322467,
        ],
        "kls": [0.182147057, 0.026733221],
    },
}
needs_rows = pytest.mark.skipif(
    not os.environ.get("SIMEQ_CENSUS"), reason="SIMEQ_CENSUS names no copy of the rows"
)


@pytest.mark.parametrize(
    ("name", "rows"), [("I", False), ("II", False), ("III", False), ("I", True), ("II", True)]
)
def test_the_summary_and_the_stand_ins_give_the_outside_values(name, rows):
    m = (
        simeq.moments(simeq.CENSUS_FORMULAS[name], simeq.census_stand_ins())
        if rows
        else simeq.census_moments(name)
    )
    expected, fits = EXPECTED[name], [fit(m) for fit in (simeq.ols, simeq.tsls, simeq.liml, simeq.fuller)]
    ends = [
        end
        for inverse in (simeq.ar_set, simeq.k_set, simeq.clr_set)
        for end in np.ravel(inverse(m).intervals)
    ]
    assert (m.n, m.c, m.k) == (329_509, *expected["ranks"])
    assert np.ravel([(fit.estimate, fit.se) for fit in fits]) == pytest.approx(expected["fits"], abs=1e-8)
    assert simeq.first_stage(m).f == pytest.approx(expected["f"])
    assert ends == pytest.approx(expected["sets"], abs=1e-6)
    assert [simeq.kls(m, rho).estimate for rho in (-0.5, 0.2)] == pytest.approx(expected["kls"], abs=1e-8)


@pytest.mark.parametrize("every", [1, 3, 50])
@pytest.mark.parametrize("age", ["age + I(age**2)", "I(1980 - age) + I((1980 - age)**2)"])
def test_age_uses_up_two_instruments_whatever_the_rounding_error(every, age):
    men = simeq.census_stand_ins().iloc[::every]
    assert simeq.moments(f"lnw ~ C(yob) + {age} + [s ~ C(qob):C(yob)]", men).k == 28


@pytest.mark.parametrize("seed", range(20))
def test_nor_does_that_depend_on_the_rows_their_weights_or_the_origin_of_age(seed):
    rng = np.random.default_rng(seed)
    men = pd.DataFrame({"yob": rng.integers(1930, 1940, 2000), "qob": rng.integers(1, 5, 2000)})
    men["age"] = rng.choice([1980, 0, 5000]) - men.yob - (men.qob - 1) / rng.choice([4, 3])
    men[["lnw", "s", "w"]] = rng.lognormal(size=(2000, 3))
    formula = "lnw ~ C(yob) + age + I(age**2) + [s ~ C(qob):C(yob)]"
    assert simeq.moments(formula, men, weights="w" if seed % 2 else None).k == 28


@needs_rows
def test_the_summary_is_that_of_the_rows():
    fresh, stored = summary(simeq.load_census()), json.loads(TARGET.read_text(encoding="utf-8"))
    assert np.array(fresh["cells"]) == pytest.approx(np.array(stored["cells"]))
    for name, parts in stored["specifications"].items():
        for part, value in parts.items():
            assert np.array(fresh["specifications"][name][part]) == pytest.approx(np.array(value))


@needs_rows
def test_stand_ins_have_the_robust_covariance_of_the_rows():
    real, made = (
        simeq.moments(simeq.CENSUS_FORMULAS["II"], men, "HC1")
        for men in (simeq.load_census(), simeq.census_stand_ins())
    )
    assert made.along_cov == pytest.approx(real.along_cov, abs=1e-6)
    assert simeq.liml(made).se == pytest.approx(simeq.liml(real).se)


@pytest.fixture
def invented(tmp_path, monkeypatch):
    """Three invented men in a file that the loader takes for the original, and an empty cache."""
    men = pd.DataFrame(
        {"lnw": [5.5, 6, 7], "s": [8, 12, 16], "yob": 1930, "qob": [1.0, 2, 3], "sob": 1, "age": 50.0}
    )
    rdata.write_rda(tmp_path / "ak91.rda", {"ak91": men})
    monkeypatch.setattr(download, "SHA256", hashlib.sha256((tmp_path / "ak91.rda").read_bytes()).hexdigest())
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    monkeypatch.delenv("SIMEQ_CENSUS", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return men.astype({"qob": int})


def test_the_file_is_downloaded_once(invented, tmp_path, monkeypatch):
    with served(tmp_path) as address:
        monkeypatch.setattr(download, "URL", f"{address}/ak91.rda")
        pd.testing.assert_frame_equal(simeq.load_census(), invented)
    pd.testing.assert_frame_equal(simeq.load_census(), invented)  # the server has gone


def test_a_failed_or_altered_download_is_not_kept(invented, tmp_path, monkeypatch):
    (tmp_path / "altered.rda").write_bytes(b"something else")
    with served(tmp_path) as address:
        for name, error, message in [
            ("absent", OSError, r"call load_census\(path\)"),
            ("altered", ValueError, "SHA256"),
        ]:
            monkeypatch.setattr(download, "URL", f"{address}/{name}.rda")
            with pytest.raises(error, match=message):
                simeq.load_census()
    assert not list(tmp_path.glob("cache/*"))


def test_a_local_copy_is_checked(invented, tmp_path):
    invented.to_csv(tmp_path / "copy.csv", index=False)
    for name in ("ak91.rda", "copy.csv"):
        pd.testing.assert_frame_equal(simeq.load_census(tmp_path / name), invented)
    invented.drop(columns="sob").to_csv(tmp_path / "other.csv", index=False)
    (tmp_path / "other.rda").write_bytes(b"something else")
    for name, message in [
        ("other.csv", "lacks sob"),
        ("other.rda", "hash differs"),
        ("absent.rda", "no file"),
    ]:
        with pytest.raises(ValueError, match=message):
            simeq.load_census(tmp_path / name)
