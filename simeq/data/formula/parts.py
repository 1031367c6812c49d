"""Split "y ~ controls + [endogenous ~ instruments]" into its four parts."""

import re
from dataclasses import dataclass

from simeq.data.formula.dialects import translation

FORM = 'Write it as "y ~ controls + [endogenous ~ instruments]".'
QUOTED = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"")


@dataclass(frozen=True)
class Parts:
    """Four expressions for formulaic. `instruments` is blank when the equation names none."""

    outcome: str
    controls: str
    endogenous: str
    instruments: str


def split_formula(formula: str) -> Parts:
    """Take a formula apart at its tildes and brackets.

    >>> split_formula("y ~ w + [x ~ z1 + z2]")
    Parts(outcome='y', controls='w', endogenous='x', instruments='z1 + z2')
    """
    if not isinstance(formula, str):
        raise TypeError(f"The formula must be a string, not {type(formula).__name__}. {FORM}")
    outline = _outline(formula)
    match = re.fullmatch(r"([^~\[\]]+)~([^~\[\]]*)\[([^~\[\]]+)(?:~([^~\[\]]*))?\]([^~\[\]]*)", outline)
    if match is None:
        ours = f' This equation would be "{same}".' if (same := translation(formula)) else ""
        raise ValueError(f"Cannot read the formula {formula!r}. {FORM}{ours}")
    if "|" in outline:
        raise ValueError(
            f"| has no meaning in {formula!r}. {FORM} A fixed effect is a control, as in C(firm)."
        )
    if "as.factor(" in formula:
        raise ValueError("A formula has no function as.factor. For dummies, write C(...).")
    outcome, before, endogenous, instruments, after = (
        formula[slice(*match.span(group))].strip() for group in range(1, 6)
    )
    if not outcome or not endogenous:
        raise ValueError(f"The formula {formula!r} lacks an outcome or an endogenous regressor. {FORM}")
    if (before and not before.endswith("+")) or (after and not after.startswith(("+", "-"))):
        raise ValueError(f"In {formula!r} the brackets must be joined to the controls by +. {FORM}")
    controls = f"{before.removesuffix('+').strip() or '1'} {after}".strip()
    return Parts(outcome, controls, endogenous, instruments)


def _outline(formula: str) -> str:
    """The formula with whatever is quoted or in parentheses masked, since that may hold ~ and [ too."""
    masked, depth = [], 0
    for character in QUOTED.sub(lambda quoted: "_" * len(quoted[0]), formula):
        depth += character in "({"
        masked.append("_" if depth else character)
        depth -= character in ")}"
    if depth:
        raise ValueError(f"The parentheses in {formula!r} do not match. {FORM}")
    return "".join(masked)
