"""People's own data: odd types, names and sizes, put through every estimator, test and set."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simeq
from simeq import moments
from simeq.data.formula.factors import Levels

ESTIMATORS = {
    **{name: getattr(simeq, name) for name in ("ols", "tsls", "liml", "fuller")},
    "kls": lambda m: simeq.kls(m, 0.3),
    "unbiased": lambda m: simeq.unbiased(m, sign=1, rng=1),
}
TESTS = {name: getattr(simeq, f"{name}_test") for name in ("wald", "ar", "k", "lr", "clr", "tf")}
SETS = {name: getattr(simeq, f"{name}_set") for name in TESTS}


def sample(n=300):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.standard_normal((n, 5)), columns=["z", "z2", "w", "u", "v"])
    frame = frame.assign(g=rng.integers(4, size=n), h=rng.integers(3, size=n), d=rng.random(n) < 0.4)
    frame["x"] = frame.z + 0.5 * frame.z2 + frame.w + frame.u + frame.v + frame.d + frame.h
    return frame.assign(y=2 * frame.x - frame.w + frame.g + frame.u)


def dense_tsls(frame, controls, instruments):
    """The estimate, its standard error and the two ranks, by least squares on dense columns."""
    w, z = np.column_stack(controls).astype(float), np.column_stack([*controls, *instruments]).astype(float)
    both = frame[["y", "x"]].to_numpy(float)
    net, rest = (both - a @ np.linalg.lstsq(a, both)[0] for a in (w, z))
    fitted, c = (net - rest)[:, 1], np.linalg.matrix_rank(w)
    b = fitted @ net[:, 0] / (fitted @ fitted)
    se = np.linalg.norm(net @ [1, -b]) / np.sqrt(len(frame) - c - 1) / np.linalg.norm(fitted)
    return pytest.approx([b, se, c, np.linalg.matrix_rank(z) - c])


def summary(m):
    return [simeq.tsls(m).estimate, simeq.tsls(m).se, m.c, m.k]


def everything(m, beta0):
    """Every result there is for `m`: those in the units of the coefficient, and those with no units."""
    pairs = [name for name in TESTS if name != "tf" or m.k == 1]
    fits = [estimator(m) for estimator in ESTIMATORS.values()]
    sets = [SETS[name](m) for name in pairs] + [simeq.subvector_ar_set(m, "x")]
    sets += [simeq.kls_set(m, (0.0, 0.4), exact=exact) for exact in (False, True)]
    tests = [TESTS[name](m, beta0) for name in pairs] + [simeq.subvector_ar_test(m, "x", beta0)]
    tests += [simeq.hausman_test(m), simeq.exclusion_test(m, 0.3)]
    tests += [simeq.sargan_test(m)] if m.k > 1 else []
    in_units = [[fit.estimate, fit.se] for fit in fits] + [np.ravel(s.intervals) for s in sets]
    return np.concatenate(in_units), [simeq.first_stage(m).f, *(test.pvalue for test in tests)]


def peak_bytes(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["float32", "Float32", "Float64", "object"])
def test_types_of_numbers(kind):
    frame = sample().astype("float32").astype(float)
    expected = dense_tsls(frame, [np.ones(300), frame.w, frame.w**2], [frame.z, frame.z2])
    assert summary(moments("y ~ w + I(w**2) + [x ~ z + z2]", frame.astype(kind))) == expected


@pytest.mark.parametrize("kind", ["int8", "uint8", "Int8", "float32"])
def test_small_integers_do_not_overflow_and_keep_their_rank(kind):
    frame = sample().assign(age=np.arange(300) % 5 + 120)
    expected = dense_tsls(frame, [np.eye(5)[frame.age - 120]], [frame.z])
    powers = "age + I(age**2) + I(age**3) + I(age**4)"
    assert summary(moments(f"y ~ {powers} + [x ~ z]", frame.astype({"age": kind}))) == expected


@pytest.mark.parametrize("kind", ["str", "string", "object", "category"])
@pytest.mark.parametrize("term", ["place", "C(place)"])
def test_types_of_text(kind, term):
    frame = sample()
    place = frame.g.map(dict(enumerate(["north", "south", "east", "west"]))).astype(kind)
    m = moments(f"y ~ {term} + [x ~ z]", frame.assign(place=place.mask(frame.index == 0)))
    frame = frame[1:]
    assert (summary(m), m.dropped) == (dense_tsls(frame, [np.eye(4)[frame.g]], [frame.z]), 1)


@pytest.mark.parametrize(("kind", "shift"), [("float32", 0), ("float64", 1e6)])
def test_a_sum_is_redundant_though_it_was_rounded(kind, shift):
    frame = (sample() + shift).astype(kind)
    frame = frame.assign(both=frame.z + frame.z2, twin=frame.w + frame.v)
    m = moments("y ~ w + v + twin + [x ~ z + z2 + both]", frame)
    frame = frame.astype(float) - shift
    assert summary(m) == dense_tsls(frame, [np.ones(300), frame.w, frame.v], [frame.z, frame.z2])
    assert m.redundant == ("both",)


def test_long_identifiers_stay_distinct():
    frame = sample()
    m = moments("y ~ C(firm) + [x ~ z]", frame.assign(firm=10**17 + frame.g))
    assert summary(m) == dense_tsls(frame, [np.eye(4)[frame.g]], [frame.z])


def test_two_full_sets_of_dummies_and_an_intercept():
    frame = sample()
    dummies = pd.get_dummies(frame[["g", "h"]], columns=["g", "h"])
    m = moments(f"y ~ {' + '.join(dummies)} + [x ~ z + z2]", frame.join(dummies))
    assert summary(m) == dense_tsls(frame, [dummies], [frame.z, frame.z2])
    assert m.c == 4 + 3 - 1


@pytest.mark.parametrize(
    ("formula", "redundant"),
    [
        ("y ~ C(g) + [x ~ C(h):C(g)]", ()),
        ("y ~ C(g) + [x ~ C(g):C(h)]", ()),
        ("y ~ 0 + C(g) + [x ~ C(g):C(h)]", ()),
        ("y ~ C(3 - g) + [x ~ C(h):C(g)]", ()),
        ("y ~ C(g) + [x ~ C(g) * C(h)]", ("C(g)[T.1]", "C(g)[T.2]", "C(g)[T.3]")),
        ("y ~ C(g) + [x ~ C(h):C(g) + C(g)]", ("C(g)[T.1]", "C(g)[T.2]", "C(g)[T.3]")),
    ],
)
def test_only_instruments_that_were_written_are_called_redundant(formula, redundant):
    frame = sample()
    m = moments(formula, frame)
    assert summary(m) == dense_tsls(frame, [np.eye(4)[frame.g]], [np.eye(12)[3 * frame.g + frame.h]])
    assert m.redundant == redundant


def test_main_effects_that_are_no_controls_stay_instruments():
    frame = sample()
    expected = dense_tsls(frame, [np.ones(300)], [np.eye(12)[3 * frame.g + frame.h]])
    assert summary(moments("y ~ [x ~ C(g):C(h)]", frame)) == expected


def test_a_category_that_depends_on_all_the_rows():
    frame = sample()
    expected = dense_tsls(frame, [np.ones(300), frame.w > frame.w.mean()], [frame.z])
    assert summary(moments("y ~ C(w > w.mean()) + [x ~ z]", frame)) == expected


def test_everything_works_with_no_intercept_no_controls_and_one_instrument():
    frame = sample()
    m, (y, x, z) = moments("y ~ 0 + [x ~ z]", frame), frame[["y", "x", "z"]].to_numpy().T
    assert all(np.isfinite(values).all() for values in everything(m, 2.0))
    assert [simeq.ols(m).estimate, simeq.liml(m).estimate] == pytest.approx(
        [x @ y / (x @ x), z @ y / (z @ x)]
    )
    e = y - 2 * x
    f = 299 / ((e @ e) * (z @ z) / (z @ e) ** 2 - 1)
    assert simeq.ar_test(m, 2.0).pvalue == pytest.approx(stats.f.sf(f, 1, 299))
    assert [simeq.k_test(m, 2.0).statistic, simeq.clr_test(m, 2.0).statistic] == pytest.approx([f, f])
    assert all(z @ y / (z @ x) in inverse(m) for inverse in SETS.values())


@pytest.mark.parametrize("instruments", ["z", "z + z2"])
@pytest.mark.parametrize("column", ["y", "x", "z", "w"])
@pytest.mark.slow
def test_no_result_depends_on_units_or_origins(instruments, column):
    formula, frame = f"y ~ w + C(g) + [x ~ {instruments}]", sample()
    in_units, pure = everything(moments(formula, frame), 2.0)
    for scale, shift in [(1e-8, 0), (1e8, 0), (1, 1e6)]:
        factor = {"x": 1 / scale, "y": scale}.get(column, 1)
        found = everything(
            moments(formula, frame.assign(**{column: scale * frame[column] + shift})), 2 * factor
        )
        assert found[0] == pytest.approx(in_units * factor, rel=1e-6, abs=0)
        assert found[1] == pytest.approx(pure, rel=1e-6, abs=0)


@pytest.mark.parametrize("cov", ["classical", "HC1"])
def test_later_calls_change_neither_the_frame_nor_an_earlier_result(cov):
    frame = sample().assign(size=np.arange(300) % 3 + 1.0)
    m = moments("y ~ w + C(g) + [x ~ z + z2]", frame, cov)
    results = [simeq.tsls(m), simeq.first_stage(m), simeq.ar_set(m), simeq.k_test(m, [1.9, 2.0]).statistic]
    before, stored = frame.copy(), pickle.dumps(results)
    everything(m.classical(), 2.0)
    simeq.k_set(m), simeq.hausman_test(m), simeq.liml(m)
    simeq.tsls(moments("y ~ w + [x ~ z]", frame, cluster="g", weights="size"))
    pd.testing.assert_frame_equal(frame, before)
    assert pickle.dumps(results) == stored
    frame.loc[:, ["y", "x", "z"]] = 0.0
    assert (simeq.tsls(m).se, simeq.ar_set(m).intervals) == (results[0].se, results[2].intervals)


@pytest.mark.parametrize(
    "names",
    [
        ("birth year", "birth quarter", "log wage"),
        ("región", "año", "größe"),
        ("a<b", "a&b", "a$b"),
        ("R&D ($)", "<5 years", "2nd"),
        ("a.b", "a.c", "a:b"),
        ("class", "mother's age", "area (m²)"),
        ("µ", "nº", "re\u0301gion"),
        ("I", "C", "scale"),
    ],
)
def test_awkward_names_inside_terms(names):
    frame = sample()
    g, h, w = (f"`{name}`" for name in names)
    formula = f"y ~ C({g}) + {w} + np.exp({w} - {g}) + [x ~ C({h}):C({g}) + z:{w}]"
    controls = [np.eye(4)[frame.g], frame.w, np.exp(frame.w - frame.g)]
    expected = dense_tsls(frame, controls, [np.eye(12)[3 * frame.g + frame.h], frame.z * frame.w])
    m = moments(formula, frame.rename(columns=dict(zip("ghw", names, strict=True))))
    assert (summary(m), m.redundant) == (expected, ())
    assert names[1] in m.instruments[0]


def test_columns_named_like_functions_need_no_backticks():
    frame = sample()
    m = moments("C ~ C(g) + I + I(I**2) + [x ~ µ]", frame.rename(columns={"y": "C", "w": "I", "z": "µ"}))
    assert summary(m) == dense_tsls(frame, [np.eye(4)[frame.g], frame.w, frame.w**2], [frame.z])
    assert (m.outcome, m.instruments) == ("C", ("µ",))


def test_labels_and_errors_show_the_real_name():
    frame = sample().rename(columns={"x": "R&D", "d": "<5 km"})
    m = moments("y ~ [`R&D` ~ C(`<5 km`) + z:`<5 km`]", frame)
    assert (m.endogenous, m.instruments) == (("R&D",), ("C(`<5 km`)[T.1]", "z:<5 km"))
    with pytest.raises(ValueError, match="'R&D' is endogenous"):
        moments("y ~ `R&D` + [`R&D` ~ z]", frame)


@pytest.mark.parametrize("form", ["({:.2f})", "{:.2f}-", "−{:.2f}", "-${:.2f}", "{:.2f} €", "{:.1f} %"])
def test_dressed_up_numbers_never_become_dummies(form):
    frame = sample().assign(w=lambda f: f.w.abs().map(form.format))
    with pytest.raises(ValueError, match="'w' holds numbers as text, such as"):
        moments("y ~ w + [x ~ z]", frame)


def test_a_control_with_thousands_of_levels():
    frame = sample(20_000).assign(firm=np.arange(20_000) % 2000)
    m, peak = peak_bytes(lambda: moments("y ~ C(firm) + [x ~ z]", frame))
    y, x, z = (frame[name] - frame.groupby("firm")[name].transform("mean") for name in "yxz")
    assert (simeq.tsls(m).estimate, m.c) == (pytest.approx(z @ y / (z @ x)), 2000)
    assert peak < 8 * 20_000 * 2000 / 2  # half of what dense dummies would take


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("y ~ C(v) + C(w) + [x ~ z]", "controls would make 5,999"),
        ("y ~ name:w + [x ~ z]", "controls would make 6,000"),
        ("y ~ [x ~ C(np.exp(w))]", "instruments would make 6,000"),
        ("y ~ w + [x ~ C(a):C(b)]", "instruments would make 10,100"),
    ],
)
def test_too_many_levels_are_refused_before_any_matrix_is_built(formula, columns, monkeypatch):
    row = np.arange(6000)
    frame = sample(6000).assign(name=[f"firm {i}" for i in row], a=row % 100, b=row % 101)
    monkeypatch.setattr(Levels, "columns", lambda *_, **__: pytest.fail("It was built."))
    with pytest.raises(ValueError, match=f"{columns} columns, and the limit is 5,000"):
        moments(formula, frame)


@pytest.mark.parametrize("cov", ["classical", "HC1"])
def test_hundreds_of_dummies_take_memory_in_proportion_to_the_rows(cov):
    peaks = []
    for n in (50_000, 200_000):
        frame = sample(n).assign(town=np.arange(n) % 300, y=lambda f: f.y + 1e6)
        fit, peak = peak_bytes(lambda f=frame: simeq.tsls(moments("y ~ C(town) + [x ~ z]", f, cov)))
        y, x, z = (frame[name] - frame.groupby("town")[name].transform("mean") for name in "yxz")
        assert fit.estimate == pytest.approx(z @ y / (z @ x), rel=1e-9)
        peaks.append(peak)
    assert peaks[1] < 4.2 * peaks[0]
    assert peaks[1] < 8 * 200_000 * 300 / 5  # a fifth of what dense dummies would take


@pytest.mark.parametrize("inverse", [*SETS.values(), lambda m, level: simeq.kls_set(m, 0.2, level=level)])
def test_a_level_of_95_is_refused_by_every_set(inverse):
    with pytest.raises(ValueError, match=r"level must .*0\.95"):
        inverse(moments("y ~ [x ~ z]", sample()), level=95)


@pytest.mark.parametrize(
    "design",
    [simeq.Design(100, 0.6, 0.8), simeq.ReducedForm([1.0, 1.0]), simeq.LinearSystem(100, [1.0, 1.0])],
)
def test_too_many_replications_are_refused_by_every_design(design):
    with pytest.raises(ValueError, match=r"reps must be between 1 and [\d,]+, not 1,000,000,000,000"):
        design.simulate(10**12)
