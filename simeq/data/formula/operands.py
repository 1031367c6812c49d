"""Take one step of a Python expression apart, so that its operands can be evaluated first."""

import ast
import copy
from collections.abc import Callable
from dataclasses import dataclass
from types import CodeType
from typing import Any

# The arguments, by position or keyword, that do not supply a function's values but steer it.
CONDITION = {0: "condition", "cond": "condition", "condlist": "condition"}
STEERING: dict[str, dict[Any, str]] = {
    "lag": {2: "unit", "by": "unit", 3: "time", "time": "time"},
    "groupby": {0: "group", "by": "group"},
    **dict.fromkeys(("where", "mask", "select"), CONDITION),
}
MATCHING = {"isin", "map", "replace", "eq", "ne"}  # the methods that compare values with their arguments
SCOPES = ast.Lambda, ast.ListComp, ast.GeneratorExp, ast.DictComp, ast.SetComp, ast.JoinedStr


@dataclass(frozen=True)
class Operand:
    """A part of an expression, the name under which the step expects its value, and what it is there for."""

    node: ast.expr
    name: str
    purpose: str = "value"


def take_apart(node: ast.expr, is_column: Callable[[str], bool]) -> tuple[CodeType, list[Operand]]:
    """The code of the outermost operation, and its operands.

    >>> code, operands = take_apart(ast.parse("log(a) + b", mode="eval").body, str.isalpha)
    >>> [ast.unparse(operand.node) for operand in operands]
    ['log(a)', 'b']
    """
    operands: list[Operand] = []

    def stand_in(part: Any, purpose: str = "value") -> Any:
        if isinstance(part, list):
            return [stand_in(each, purpose) for each in part]
        if isinstance(part, ast.List | ast.Tuple | ast.Slice | ast.Starred | ast.keyword):
            return hollowed(part, purpose)
        if not isinstance(part, ast.expr) or isinstance(part, ast.Constant):
            return part
        operands.append(Operand(part, f"_{len(operands)}", purpose))
        return ast.Name(operands[-1].name, ast.Load())

    def hollowed(part: Any, purpose: str = "value") -> Any:
        return type(part)(**{field: stand_in(value, purpose) for field, value in ast.iter_fields(part)})

    body: ast.expr
    if isinstance(node, SCOPES):  # these have variables of their own, and so must run whole
        inside = list(ast.walk(node))
        own = {n.arg for n in inside if isinstance(n, ast.arg)}
        own |= {n.id for n in inside if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        operands += [Operand(n, n.id) for n in inside if isinstance(n, ast.Name) and is_column(n.id)]
        body, operands = copy.copy(node), [operand for operand in operands if operand.name not in own]
    elif isinstance(node, ast.Call):
        purposes = STEERING.get(called(node), {})
        body = ast.Call(
            node.func if isinstance(node.func, ast.Name) else hollowed(node.func),
            [stand_in(argument, purposes.get(i, "value")) for i, argument in enumerate(node.args)],
            [stand_in(keyword, purposes.get(keyword.arg, "value")) for keyword in node.keywords],
        )
    else:
        body = hollowed(node)
    return compile(ast.fix_missing_locations(ast.Expression(body)), "<formula>", "eval"), operands


def called(node: ast.expr) -> str:
    """The name of the function or method, if the node is a call."""
    match node:
        case ast.Call(func=ast.Name(name)) | ast.Call(func=ast.Attribute(attr=name)):
            return name
    return ""


def treats_as_text(node: ast.expr) -> bool:
    """Whether the step reads its operands as text, as code == "011" and code.str[:2] do."""
    if isinstance(node, ast.Attribute):
        return node.attr == "str"
    matches = isinstance(node, ast.Compare | ast.BinOp) or called(node) in MATCHING
    return matches and any(isinstance(n, ast.Constant) and isinstance(n.value, str) for n in ast.walk(node))


def needs_one_truth(node: ast.expr) -> bool:
    """Whether the step asks if a whole operand is true, as `and`, `not`, `in`, `if` and 0 < a < 9 do."""
    if isinstance(node, ast.Compare):
        return len(node.ops) > 1 or isinstance(node.ops[0], ast.In | ast.NotIn)
    is_not = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    return is_not or isinstance(node, ast.BoolOp | ast.IfExp) or called(node) == "bool"


def lag_argument(call: ast.Call) -> ast.expr:
    """The number of periods in lag(z, 2), np.roll(z, 2) or z.shift(2)."""
    is_method = isinstance(call.func, ast.Attribute) and ast.unparse(call.func.value) != "np"
    named = [keyword.value for keyword in call.keywords if keyword.arg in ("offset", "periods", "shift")]
    return [*call.args[0 if is_method else 1 :], *named, ast.Constant(1)][0]
