"""Inference in a simultaneous equation.

Every estimator here is a function of a few cross-products, held in :class:`Moments`. They come from real
data through :func:`moments`, or from a :class:`Design` through its ``simulate`` method.
"""

from simeq.census.download import load_census
from simeq.census.summary import (
    CENSUS_FORMULAS,
    census_cells,
    census_jackknife,
    census_moments,
    census_stand_ins,
)
from simeq.core.checks import InadmissibleError
from simeq.core.lone_rows import drop_leverage_one
from simeq.core.model import Model
from simeq.core.moments import Moments
from simeq.core.results import ConfidenceSet, Estimate, TestResult
from simeq.data.arrays import from_arrays
from simeq.data.dataframes import moments
from simeq.data.files import read_table
from simeq.designs.linear_system import LinearSystem
from simeq.designs.one_instrument import Design
from simeq.designs.reduced_form import ReducedForm
from simeq.laws.accuracy import median_absolute_error, quantile_error_distance, root_mean_squared_error
from simeq.laws.exact import exact_law
from simeq.laws.limits import limit_law, variance_factor
from simeq.laws.matrix_limits import MatrixLimit, ols_matrix_limit
from simeq.methods.anderson_rubin import ar_set, ar_test
from simeq.methods.clr import clr_set, clr_test
from simeq.methods.cue import cue
from simeq.methods.exclusion import exclusion_test
from simeq.methods.first_stage import FirstStage, effective_f_critical_value, first_stage
from simeq.methods.gmm import gmm, hansen_test, sargan_test
from simeq.methods.hausman import hausman_test
from simeq.methods.jackknife import jive, ujive
from simeq.methods.jackknife_ar import jackknife_ar_set, jackknife_ar_test, jackknife_pretest
from simeq.methods.k_class import fuller, liml, ols, tsls
from simeq.methods.kleibergen import k_set, k_test
from simeq.methods.kls import kls, kls_set
from simeq.methods.likelihood_ratio import lr_set, lr_test
from simeq.methods.projection import projection_set
from simeq.methods.subvector import subvector_ar_set, subvector_ar_test
from simeq.methods.tf import tf_critical_value, tf_set, tf_test
from simeq.methods.unbiased_iv import SignWarning, unbiased, unbiased_reciprocal
from simeq.methods.wald import wald_set, wald_test
from simeq.released import forward_earlier_paths
from simeq.reporting.contents import report
from simeq.reporting.layout import Report

forward_earlier_paths()

__all__ = [
    "CENSUS_FORMULAS",
    "ConfidenceSet",
    "Design",
    "Estimate",
    "FirstStage",
    "InadmissibleError",
    "LinearSystem",
    "MatrixLimit",
    "Model",
    "Moments",
    "ReducedForm",
    "Report",
    "SignWarning",
    "TestResult",
    "ar_set",
    "ar_test",
    "census_cells",
    "census_jackknife",
    "census_moments",
    "census_stand_ins",
    "clr_set",
    "clr_test",
    "cue",
    "drop_leverage_one",
    "effective_f_critical_value",
    "exact_law",
    "exclusion_test",
    "first_stage",
    "from_arrays",
    "fuller",
    "gmm",
    "hansen_test",
    "hausman_test",
    "jackknife_ar_set",
    "jackknife_ar_test",
    "jackknife_pretest",
    "jive",
    "k_set",
    "k_test",
    "kls",
    "kls_set",
    "limit_law",
    "liml",
    "load_census",
    "lr_set",
    "lr_test",
    "median_absolute_error",
    "moments",
    "ols",
    "ols_matrix_limit",
    "projection_set",
    "quantile_error_distance",
    "read_table",
    "report",
    "root_mean_squared_error",
    "sargan_test",
    "subvector_ar_set",
    "subvector_ar_test",
    "tf_critical_value",
    "tf_set",
    "tf_test",
    "tsls",
    "ujive",
    "unbiased",
    "unbiased_reciprocal",
    "variance_factor",
    "wald_set",
    "wald_test",
]
