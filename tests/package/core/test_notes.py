"""A note is a sentence with a kind and its numbers, and a result made from another keeps its notes."""

import copy
import pickle
from functools import partial

import pytest

import simeq
from simeq.core.notes import Kind

DATA = simeq.LinearSystem(100, [0.5, 0.3], 0.5).sample(rng=1).assign(town=list(range(10)) * 10)
M = simeq.moments("y ~ [x ~ z1 + z2]", DATA, cluster="town")


@pytest.mark.parametrize(
    "kept", [lambda note: note, copy.deepcopy, lambda note: pickle.loads(pickle.dumps(note))]
)
def test_a_note_is_its_words_and_knows_its_kind_and_values(kept):
    note = kept(simeq.tsls(M).notes[0])
    assert note == "Clusters: 10, too few for standard errors to be trusted."
    assert (note.kind, note.values) == (Kind.FEW_CLUSTERS, {"count": 10})


def test_no_two_kinds_have_the_same_words():  # or Enum would make them one
    assert len(Kind) == len(Kind.__members__)


def test_braces_in_a_name_stay_text():
    m = simeq.moments("y ~ [x ~ z1]", DATA.assign(**{"{w}": 2.0}), weights="{w}")
    assert m.notes == ("Weighted by {w}.",)


@pytest.mark.parametrize("made_from", [simeq.wald_test, simeq.wald_set])
@pytest.mark.parametrize("estimator", [simeq.gmm, partial(simeq.kls, rho=0.2)])
def test_a_wald_result_keeps_the_notes_of_its_estimate_once(made_from, estimator):
    assert len(estimator(M).notes) > len(M.notes)
    assert made_from(M, estimator=estimator).notes == estimator(M).notes


def test_a_robust_covariance_of_no_instruments_is_empty():
    assert simeq.moments("y ~ [x]", DATA, cov="HC1").along_cov.shape == (0, 0)


def test_unbiased_iv_names_a_perfect_fit_whatever_its_weights():
    m = simeq.moments("y ~ [x ~ z1 + z2]", DATA.assign(y=2 * DATA.x))
    with pytest.raises(ValueError, match="fit y perfectly"):
        simeq.unbiased(m, 1, weights="gmm")
