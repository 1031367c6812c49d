"""From a formula and a DataFrame to Moments. The way in is `fit`, which takes these steps.

1. `parts` splits the formula, `terms` expands each part, and `roles` checks that they make an equation.
2. `factors` evaluates what the terms are made of, by `expressions`, on the `variables` of the whole frame.
3. `sampling` chooses the rows, with their clusters and weights.
4. `columns` codes the terms on those rows, and `simeq.data.reduction` makes the cross-products.
"""

from simeq.data.formula.fitting import fit
from simeq.data.formula.sampling import Scheme

__all__ = ["Scheme", "fit"]
