"""Record what became of each term, and say what the user would not expect."""

from collections.abc import Iterable

from simeq.core.model import FittedTerm
from simeq.core.notes import listed
from simeq.data.factors import Levels
from simeq.data.matrices import Coded, Factors, is_fixed_effect
from simeq.data.terms import Term, label
from simeq.types import Mask


def fitted_terms(role: str, coded: list[Coded], kept: Mask | None = None) -> list[FittedTerm]:
    """What became of each term, given which of the role's columns were kept."""
    terms, start = [], 0
    for each in coded:
        lost = [name for j, name in enumerate(each.names, start) if kept is not None and not kept[j]]
        terms.append(FittedTerm(role, label(each.term), len(each.names), tuple(lost)))
        start += len(each.names)
    return terms


def lost_controls(coded: list[Coded], terms: list[FittedTerm], factors: Factors) -> list[str]:
    """The redundant controls that deserve a note, which the empty cells of an interaction do not."""
    lost = []
    for each, term in zip(coded, terms, strict=True):
        if is_idle(each, factors) or 0 < len(term.redundant) == term.columns:
            lost.append(term.name)
        elif len(each.term) == 1 or not is_fixed_effect(each.term, factors):
            lost += [name for name in term.redundant if name not in each.implied]
    return lost


def is_idle(coded: Coded, factors: Factors) -> bool:
    """Whether a term made no column, because a factor in it has one level."""
    counts = [len(factor.levels) for name in coded.term if isinstance(factor := factors[name], Levels)]
    return not coded.names and 1 in counts


def sentence(lead: str, items: Iterable[str | Term]) -> list[str]:
    """One note that lists the items, or none if there are none."""
    names = tuple(item if isinstance(item, str) else label(item) for item in items)
    return [f"{lead}: {listed(names)}."] * bool(names)
