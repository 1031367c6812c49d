"""The papers' tables. The expected values are those that the papers print."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simeq
from simeq import display
from simeq.display import printed_tables, tables
from simeq.replication import comparison, kiviet_2012, kiviet_niemczyk_2010, kleibergen_2000
from simeq.replication.comparison import beside_printed, disagreements, verdict


def crossed(table):
    return table.map(lambda cell: comparison.DISAGREES in cell)


@pytest.mark.parametrize("table", [kiviet_2012.table_1, kiviet_niemczyk_2010.table_1])
@pytest.mark.slow
def test_a_table_agrees_only_after_its_correction(table):
    assert verdict(table(corrected=False), table(corrected=True)) == "Reproduced after a correction"


@pytest.mark.slow
def test_the_wald_columns_need_a_constant_instrument_and_the_ar_columns_do_not():
    assert disagreements(kiviet_2012.table_2_iv()) == 0
    as_printed = crossed(kiviet_2012.table_2_iv(corrected=False))
    assert as_printed["Wald width"].drop(0.6, level="strength").all()
    assert as_printed.filter(like="AR").any(axis=1).tolist() == [False] * 11 + [True]


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.slow
def test_the_kls_columns_agree_with_either_divisor(corrected):
    assert disagreements(kiviet_2012.table_2_kls(corrected)) == 0


def test_an_irrelevant_normal_instrument_acts_as_a_constant_does_in_whole_samples():
    n, reps = 12, 20_000
    z, vstar, eps = np.random.default_rng(1).standard_normal((3, reps, n))
    x = 10 * (0.3 * z + np.sqrt(1 - 0.3**2 - 0.6**2) * vstar + 0.6 * eps)
    y = x + 2 * eps
    basis = np.linalg.qr(np.stack([np.ones_like(z), z], axis=-1)).Q
    fitted = (basis @ (basis.mT @ x[..., None]))[..., 0]
    b = np.vecdot(fitted, y) / np.vecdot(fitted, x)
    se = np.sqrt(np.sum((y - b[:, None] * x) ** 2, axis=1) / (n - 1) / np.vecdot(fitted, x))

    design = simeq.Design(n, 0.6, 0.3, sigma_x=10, beta=1, sigma_e=2, sigma_z=5)
    fit = simeq.tsls(kiviet_2012.with_constant_instrument(design, reps, rng=2))
    assert stats.ks_2samp(fit.estimate, b).pvalue > 1e-3
    assert stats.ks_2samp(fit.se, se).pvalue > 1e-3


def test_table_3_comes_from_the_rounded_standard_error():
    assert disagreements(kiviet_2012.table_3()) == 0
    assert crossed(kiviet_2012.table_3(se=0.000346)).estimate.drop(0.0).all()


def test_only_the_first_census_specification_agrees():
    as_printed, corrected = kleibergen_2000.table_1(corrected=False), kleibergen_2000.table_1()
    verdicts = [verdict(as_printed[name], corrected[name]) for name in ("I", "II", "III")]
    assert verdicts == ["Reproduced after a correction", "Not reproduced", "Not reproduced"]


@pytest.mark.parametrize(("printed", "crosses"), [("1.033", 0), ("1.034", 1)])
def test_a_cell_agrees_within_rounding_and_four_standard_errors_of_both_studies(printed, crosses):
    # The batches have a standard deviation of 0.01, so the allowance is 0.0005 + 0.04 √(1/3 + 1/3) = 0.0332.
    ours = {1: [{"a": value} for value in (0.99, 1.0, 1.01)]}
    assert disagreements(beside_printed(ours, {1: printed}, ["n"], paper_batches=3)) == crosses


def test_the_names_in_display_are_the_same_functions():
    assert printed_tables.kiviet_1 is kiviet_2012.table_1
    assert printed_tables.kiviet_2_iv is kiviet_2012.table_2_iv
    assert printed_tables.kiviet_2_kls is kiviet_2012.table_2_kls
    assert printed_tables.kiviet_niemczyk_1 is kiviet_niemczyk_2010.table_1
    assert printed_tables.kleibergen_1 is kleibergen_2000.table_1
    assert isinstance(printed_tables.kiviet_3(se=0.0003), pd.DataFrame)
    assert display.beside_printed is tables.beside_printed is beside_printed
    assert (tables.disagreements, tables.verdict, tables.DISAGREES) == (disagreements, verdict, "✗")
