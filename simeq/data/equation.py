"""From a formula and a DataFrame to Moments."""

from typing import TYPE_CHECKING

from simeq.cross_products import Moments
from simeq.data.formula import split_formula
from simeq.data.reduction import reduce_rows

if TYPE_CHECKING:
    import pandas as pd


def moments(formula: str, data: "pd.DataFrame") -> Moments:
    """The cross-products of one equation, written "y ~ controls + [endogenous ~ instruments]".

    The terms are formulaic's: ``C(region)`` makes dummies, ``a:b`` an interaction, ``np.log(wage)`` a
    transformation, and backticks quote an awkward name. There is an intercept unless the controls say
    ``0 +`` or ``- 1``. Controls are their own instruments, and ``[x]`` names no instrument. Rows with a
    missing value and redundant instruments are left out, and every result says so.

    A formula is Python code, so use only formulas that you trust. The data are never evaluated.

    >>> import simeq
    >>> data = simeq.Design(n=200, rho_xe=0.5, rho_xz=0.4).sample(rng=1)
    >>> simeq.moments("y ~ [x ~ z]", data)
    Moments of one data set, n = 200
      outcome:     y
      endogenous:  x
      instruments: z
      controls:    rank 1
    """
    from simeq.data.columns import build_columns  # pandas and formulaic are slow to import

    return reduce_rows(**vars(build_columns(split_formula(formula), data)))
