"""A new kind of dependence is one class, which every method then uses or refuses by name."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse

import simeq
from simeq.core.sandwich import Dependence

N = 120
DATA = simeq.LinearSystem(N, [0.6, 0.4], 0.5).sample(rng=3).assign(w=np.cos(np.arange(N)))
FORMULA = "y ~ w + [x ~ z1 + z2]"


@dataclass(frozen=True, eq=False)
class Pairs(Dependence):
    """Bartlett's weights with one lag, written as a user would."""

    name = "pairs"

    @property
    def summing(self):
        return sparse.csc_array((np.eye(self.n + 1, self.n) + np.eye(self.n + 1, self.n, -1)) / np.sqrt(2))


@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.parametrize(
    "number",
    [
        lambda m: simeq.tsls(m).se,
        lambda m: simeq.gmm(m).estimate,
        lambda m: simeq.cue(m).se,
        lambda m: simeq.kls(m, 0.2).se,
        lambda m: simeq.exclusion_test(m, 0.2).statistic,
        lambda m: simeq.first_stage(m).effective_f,
        lambda m: simeq.hausman_test(m).pvalue,
        lambda m: simeq.ar_test(m, 0.3).pvalue,
        lambda m: simeq.ar_set(m, method="score").ends,
        lambda m: simeq.clr_test(m, 0.3).pvalue,
    ],
)
def test_it_gives_what_the_built_in_covariance_with_the_same_weights_gives(number, gap):
    data = DATA.assign(w=DATA.w.mask(gap & (DATA.index == 50)))
    ours, built_in = simeq.moments(FORMULA, data, cov=Pairs(N)), simeq.moments(FORMULA, data, lags=1)
    assert number(ours) == pytest.approx(number(built_in))


def test_results_and_the_report_name_it():
    m = simeq.from_arrays(DATA.y, DATA.x, DATA[["z1", "z2"]], cov=Pairs(N))
    assert simeq.tsls(m).cov == "pairs"
    assert m.sandwich.dependence.overlap == pytest.approx(1 + 2 * 0.5**2, abs=0.01)
    assert [found.cov for found in simeq.report(FORMULA, DATA, cov=Pairs(N)).recommended] == ["pairs"]


@pytest.mark.parametrize("method", [simeq.ujive, lambda m: simeq.ar_test(m, method="bootstrap")])
def test_methods_that_need_independent_scores_refuse_it(method):
    with pytest.raises(ValueError, match="pairs"):
        method(simeq.moments(FORMULA, DATA, cov=Pairs(N)))


@pytest.mark.parametrize("summing", [np.eye(N + 1), np.eye(N - 1), np.ones(N), lambda self: np.eye(N)])
def test_a_matrix_of_the_wrong_shape_is_refused(summing):
    wrong = type("Wrong", (Dependence,), {"name": "wrong", "summing": summing})
    with pytest.raises(ValueError, match="a column for each of the 120 rows"):
        simeq.moments(FORMULA, DATA, cov=wrong(N))


def test_it_must_fit_the_data_and_stand_alone():
    with pytest.raises(ValueError, match="is for 7 rows, and the data have 120"):
        simeq.moments(FORMULA, DATA, cov=Pairs(7))
    with pytest.raises(ValueError, match="Leave out cluster and lags"):
        simeq.moments(FORMULA, DATA, cov=Pairs(N), lags=2)
