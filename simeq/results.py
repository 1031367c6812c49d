"""What estimators return, and how it prints."""

from dataclasses import dataclass

import numpy as np

from simeq.cross_products import Values


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """Coefficients of the endogenous regressors, with their standard errors.

    With one endogenous regressor, ``estimate`` and ``se`` are floats for a data set and have shape
    (reps,) for draws. With m of them there is a last axis of length m.
    """

    estimate: Values
    """The coefficients."""
    se: Values
    """Their standard errors."""
    method: str
    """The estimator's name."""
    names: tuple[str, ...]
    """The endogenous regressors."""
    n: int
    """The number of observations."""
    reps: int | None = None
    """The number of replications, or None for one data set."""
    cov: str = "classical"
    """The covariance estimator behind the standard errors."""
    notes: tuple[str, ...] = ()
    """Rows and instruments that were left out."""

    def __repr__(self) -> str:
        if self.reps is None:
            title = f"{self.method}, n = {self.n:,}, {self.cov} standard errors"
            columns = {"estimate": np.atleast_1d(self.estimate), "std. error": np.atleast_1d(self.se)}
        else:
            # Quantiles, since an estimator need not have a mean.
            title = f"{self.method}, n = {self.n:,}, quantiles of {self.reps:,} replications"
            quantiles = np.quantile(self.estimate.reshape(self.reps, -1), [0.05, 0.5, 0.95], axis=0)
            columns = dict(zip(["5%", "median", "95%"], quantiles, strict=True))
        width = max(map(len, self.names))
        header = " " * width + "".join(f"{label:>13}" for label in columns)
        rows = [
            f"{name:<{width}}" + "".join(f"{column[i]:>#13.4g}" for column in columns.values())
            for i, name in enumerate(self.names)
        ]
        return "\n".join([title, header, *rows, *self.notes])
