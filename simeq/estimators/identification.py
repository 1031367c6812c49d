"""Refusals for equations that the instruments do not identify."""

import numpy as np

from simeq.cross_products import Moments


def require_enough_instruments(m: Moments, method: str) -> None:
    """Refuse when there are fewer instruments than endogenous regressors."""
    if m.k < m.m:
        raise ValueError(
            f"{method} needs at least as many instruments as endogenous regressors ({m.m}), "
            f"and this equation has {m.k}. {' '.join(m.notes)}".strip()
        )


def require_identified(m: Moments, method: str) -> None:
    """Refuse when the instruments cannot tell the endogenous regressors' effects apart."""
    require_enough_instruments(m, method)
    # In a long simulation some draw will be nearly unidentified by chance, and that is part of its law.
    # So only the first draw is examined: it is degenerate if the design is.
    first = () if m.reps is None else 0
    lengths = np.sqrt(np.diag(m.total[first])[1:])
    if np.linalg.svd(m.along[first][:, 1:] / lengths, compute_uv=False).min() < 1e-13:
        raise ValueError(
            f"{method} is not defined: the instruments are exactly uncorrelated with "
            f"{'a combination of ' * (m.m > 1)}{', '.join(m.endogenous)}. Use other instruments."
        )
