"""What the report says of a judge design."""

import numpy as np
import pandas as pd
import pytest

import simeq

FORMULA = "y ~ C(court) + [x ~ C(judge)]"


def cases(sizes, seed=0, spread=1.0, per_court=5):
    rng, judge = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    e, v = rng.standard_normal((2, len(judge)))
    x = spread * rng.standard_normal(len(sizes))[judge] + 0.6 * e + v
    return pd.DataFrame({"judge": judge, "court": judge // per_court, "x": x, "y": x + e})


def table(found):
    return found.to_frame().set_index("method")


@pytest.mark.parametrize("cov", ["HC1", "classical"])
def test_many_judges_with_few_cases_get_ujive_and_the_jackknife_set(cov):
    found = simeq.report(FORMULA, cases([4] * 30), cov, level=0.9)
    rows, m, text = table(found), found.moments, " ".join(found.sentences)
    assert rows.loc["UJIVE", ["value", "se"]].tolist() == [simeq.ujive(m).estimate, simeq.ujive(m).se]
    assert rows.value["jackknife pretest"] == simeq.jackknife_pretest(m).statistic
    assert rows.pvalue["jackknife AR, no effect"] == simeq.jackknife_ar_test(m).pvalue
    assert [one.intervals for one in found.recommended] == [simeq.jackknife_ar_set(m, 0.9).intervals]
    assert text.count("the one to report") == 1
    assert "strong enough" in text
    assert "UJIVE" in found.to_latex()


def test_what_is_shown_and_what_is_recommended_depend_on_the_number_of_instruments():
    def outcome(judges, size, cov):
        found = simeq.report("y ~ [x ~ C(judge)]", cases([size] * judges), cov)
        return "UJIVE" in table(found).index, found.recommended[0].method

    assert outcome(10, 30, "HC1") == (False, "AR")
    assert outcome(11, 30, "HC1") == (True, "AR")
    assert outcome(21, 30, "HC1") == (True, "jackknife AR")
    assert outcome(21, 30, "classical") == (True, "CLR")


def test_many_courts_do_not_leave_the_reader_without_a_set_and_weakness_is_reported():
    found = simeq.report(FORMULA, cases([3] * 50, spread=0.0, per_court=2), "HC1")
    text = " ".join(found.sentences)
    assert found.recommended[0].method == "jackknife AR"
    assert "pretest is below" in text
    assert "no set" not in text.lower()


def test_an_empty_jackknife_set_is_read_as_disagreement():
    found = simeq.report(FORMULA, cases([8] * 30).eval("y = y + 4 * (judge % 2)"), "HC1")
    assert "The jackknife AR set is empty" in " ".join(found.sentences)
    assert "the one to report" not in " ".join(found.sentences)


def test_clusters_get_no_jackknife_and_a_reason():
    data = cases([12] * 15)
    found = simeq.report(FORMULA, data, cluster=np.arange(len(data)) // 3)
    assert "UJIVE" not in table(found).index
    assert any("UJIVE needs independent rows" in note for note in found.notes)


@pytest.mark.parametrize("sizes", [[20, 1, 25], [20, 1, 25, 30], [5] * 28 + [1, 1]])
def test_a_judge_with_one_case_costs_neither_ar_nor_the_first_stage(sizes):
    data = cases(sizes)
    found = simeq.report(FORMULA, data, "HC1")
    rows = table(found)
    without = table(simeq.report(FORMULA, data[data.groupby("judge").y.transform("size") > 1], "HC1"))
    for method in ("AR", "AR (Wald form)"):
        assert np.ravel(rows.intervals[method]) == pytest.approx(np.ravel(without.intervals[method]))
    same = ["F", "robust F", "effective F", "AR, no effect"]
    assert rows.value[same].tolist() == pytest.approx(without.value[same].tolist())
    assert rows.value["2SLS"] == simeq.tsls(simeq.moments(FORMULA, data)).estimate
    assert f"Rows dropped for a leverage of one: {sizes.count(1)}." in found.notes
