"""Expand one part of a formula into its terms, and refuse what the expansion would silently lose.

Outside a function, the operators of a formula act on lists of terms and not on numbers: age*age is age, and
a - b is a. Whoever writes those meant arithmetic, so each gets an error that shows the I(...) form.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Token

from simeq.core.notes import listed
from simeq.data.formula.names import respelt, shown, with_aliases, without_aliases
from simeq.data.formula.parts import FORM

Node: TypeAlias = ASTNode | Token
Term = tuple[str, ...]  # the factors that are multiplied together. The intercept has none.
INTERCEPT: Term = ()


@dataclass(frozen=True)
class Terms:
    """The terms of one part, in the order written."""

    terms: tuple[Term, ...]
    """Every term but the intercept."""
    intercept: bool | None
    """Whether the intercept was last added or removed, or None if it was not mentioned."""
    spelt_out: tuple[Term, ...]
    """The terms that were written alone, and did not come from an expansion such as a*b. Repeats stay."""
    crossed: tuple[str, ...]
    """The powers such as (a + b)**2 that hold a quantity, whose square the user may have expected."""


def expand(part: str, is_quantity: Callable[[str], bool]) -> Terms:
    """The terms of a part. `is_quantity` says whether a factor is numeric and no dummy.

    >>> expand("a*b - 1", lambda factor: True).terms
    (('a',), ('b',), ('a', 'b'))
    """
    plain, names = with_aliases(part)
    try:
        root = DefaultFormulaParser(include_intercept=False).get_ast(plain)
        for token in _nodes(root, Token):
            token.token = without_aliases(token.token, names)
        return _expand(root, is_quantity)
    except (FormulaicError, SyntaxError) as error:
        cause = without_aliases(str(error).partition("\n")[0], names, quote="")
        raise ValueError(f"Cannot read {shown(part)!r} in the formula: {cause} {FORM}") from None


def _expand(root: Node | None, is_quantity: Callable[[str], bool]) -> Terms:
    terms: dict[frozenset[str], Term] = {}
    intercept, spelt_out = None, list[Term]()
    for adds, summand in _summands(root):
        _require_nothing_lost(summand, is_quantity)
        found = _terms(summand)
        if not adds and not any(term == INTERCEPT or frozenset(term) in terms for term in found):
            raise _idle_minus(_text(summand))
        for term in found:
            if not term:
                intercept = adds
            elif all(map(is_number, term)):
                raise ValueError(f"The number {term[0]} is not a term. Put arithmetic inside I(...).")
            elif adds:
                terms.setdefault(frozenset(term), term)
            else:
                terms.pop(frozenset(term), None)
        if adds and len(found) == 1 and found[0]:
            spelt_out += found
    powers = [node for node in _nodes(root) if node.operator.symbol in ("**", "^")]
    crossed = [
        shown(_text(node))
        for node in powers
        if _text(node.args[1]) != "1" and any(is_quantity(f) for term in _terms(node) for f in term)
    ]
    return Terms(tuple(terms.values()), intercept, tuple(spelt_out), tuple(crossed))


def label(term: Term) -> str:
    """A term as results print it."""
    return ":".join(map(shown, term)) or "Intercept"


def sentence(lead: str, items: Iterable[str | Term]) -> list[str]:
    """One note that lists the items, or none if there are none."""
    names = tuple(item if isinstance(item, str) else label(item) for item in items)
    return [f"{lead}: {listed(names)}."] if names else []


def is_number(factor: str) -> bool:
    """Whether a factor is a literal, like the 2 of 2:age."""
    return factor.replace(".", "", 1).isdecimal()


def _summands(node: Node | None) -> list[tuple[bool, Node]]:
    """The pieces between the outermost signs, each with whether it is added. A loop, as formulas get long."""
    pieces = []
    while isinstance(node, ASTNode) and node.operator.symbol in ("+", "-"):
        *left, right = node.args
        pieces.append((node.operator.symbol == "+", right))
        node = left[0] if left else None
    return [*([] if node is None else [(True, node)]), *reversed(pieces)]


def _terms(node: Node) -> list[Term]:
    return [tuple(f.expr for f in term.factors if f.expr != "1") for term in node.to_terms()]


def _nodes(root: Node | None, kind: type = ASTNode) -> Iterator[Node]:
    waiting = [root]
    while waiting:
        if isinstance(node := waiting.pop(), ASTNode):
            waiting += node.args
        if isinstance(node, kind):
            yield node


def _require_nothing_lost(summand: Node, is_quantity: Callable[[str], bool]) -> None:
    for node in _nodes(summand):
        symbol = node.operator.symbol
        if symbol in ("|", "~", "."):
            raise ValueError(
                f"{symbol} has no meaning here. {FORM} A fixed effect is a control, as in C(firm)."
            )
        if symbol == "+":
            continue
        if len(node.args) == 1:
            raise _idle_minus(_text(node.args[0]))
        left, right = (_terms(side) for side in node.args)
        factors = [{factor for term in side for factor in term} for side in (left, right)]
        if symbol == "-":
            if {*map(frozenset, left)}.isdisjoint(map(frozenset, right)):
                raise _idle_minus(_text(node.args[1]))
        elif symbol in ("**", "^"):
            if len(left) == 1 or not _text(node.args[1]).isdecimal():
                raise _not_arithmetic(node, "makes no power")
        elif symbol != ":" and any(all(map(is_number, term)) for term in left + right):
            raise _not_arithmetic(node, "does no arithmetic")
        elif squared := [f for f in sorted(factors[0] & factors[1]) if not is_number(f) and is_quantity(f)]:
            raise _not_arithmetic(node, f"makes no square of {shown(squared[0])}", f"{squared[0]}**2")
        elif symbol == "/" and all(map(is_quantity, factors[0])):
            raise _not_arithmetic(node, "does not divide")


def _idle_minus(text: str) -> ValueError:
    return ValueError(
        f"In a formula a minus removes a term, and '- {shown(text)}' removes nothing. For a difference, "
        f"write {shown(f'I(a - {text})')}. For a range of columns, list each with +."
    )


def _not_arithmetic(node: ASTNode, fault: str, meant: str | None = None) -> ValueError:
    meant = meant or respelt(_text(node), {"^": "**", ":": "*"})
    return ValueError(f"In a formula, {shown(_text(node))} {fault}. Write {shown(f'I({meant})')}.")


def _text(node: Node) -> str:
    if not isinstance(node, ASTNode):
        return str(node.token)
    sides = [f"({_text(side)})" if isinstance(side, ASTNode) else _text(side) for side in node.args]
    return node.operator.symbol.join(sides if len(sides) == 2 else ["", *sides])
