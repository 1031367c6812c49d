"""Pick out the statements of a chapter that some later code depends on, by following names."""

import ast
import symtable
from collections.abc import Iterable, Sequence

MUTATORS = ("append", "extend", "pop", "setdefault", "update", "write_text")


def needed_code(cells: Sequence[str], later: Sequence[str], names: Iterable[str] = ()) -> str:
    """The statements of these cells, in order, that the later cells need or that define these names."""
    earlier = [(cell, statement) for cell in cells for statement in ast.parse(cell).body]
    functions = {s.name: _reads([s]) for _, s in earlier if isinstance(s, ast.FunctionDef)}
    wanted = _with_globals(_reads(ast.parse("\n".join(later)).body) | set(names), functions)
    kept = []
    for cell, statement in reversed(earlier):
        if wanted & (_binds(statement) | _alters(statement)):
            kept.append(_text(cell, statement))
            wanted = wanted - _binds(statement) | _with_globals(_reads([statement]), functions)
    return "\n".join(reversed(kept)).replace("\n\n\n", "\n\n").strip()


def _with_globals(names: set[str], functions: dict[str, set[str]]) -> set[str]:
    """A function looks its globals up when it is called, so whatever calls it needs them too."""
    more = names.union(*(functions.get(name, ()) for name in names))
    return names if more == names else _with_globals(more, functions)


def _scope(node: ast.AST) -> symtable.SymbolTable:
    return symtable.symtable(ast.unparse(node), "cell", "exec")


def _binds(node: ast.AST) -> set[str]:
    return {s.get_name() for s in _scope(node).get_symbols() if s.is_assigned() or s.is_imported()}


def _globals_read(scope: symtable.SymbolTable) -> set[str]:
    own = {s.get_name() for s in scope.get_symbols() if s.is_referenced() and s.is_global()}
    return own.union(*map(_globals_read, scope.get_children()))


def _reads(statements: Sequence[ast.stmt]) -> set[str]:
    """The names that these statements use before they have set them."""
    read: set[str] = set()
    bound: set[str] = set()
    for statement in statements:
        if isinstance(statement, ast.For):
            own = {node.id for node in ast.walk(statement.target) if isinstance(node, ast.Name)}
            used = _globals_read(_scope(statement.iter)) | _reads(statement.body) - own
        else:
            used = _globals_read(_scope(statement))
            if isinstance(statement, ast.AugAssign):
                used |= _binds(statement)
        read |= used - bound
        bound |= _binds(statement)
    return read


def _alters(statement: ast.stmt) -> set[str]:
    """The names whose objects change in place: ``table[key] = 1``, ``rows.append(1)``, ``rng.normal()``."""
    if isinstance(statement, ast.FunctionDef):
        return set()
    altered = set()
    for node in ast.walk(statement):
        if isinstance(node, ast.Subscript | ast.Attribute):
            if isinstance(node.ctx, ast.Store) or getattr(node, "attr", "") in MUTATORS:
                altered.add(_root(node))
        elif isinstance(node, ast.Name) and node.id == "rng":  # each draw moves the stream for the next
            altered.add(node.id)
    return altered


def _root(node: ast.expr) -> str:
    while isinstance(node, ast.Subscript | ast.Attribute):
        node = node.value
    return node.id if isinstance(node, ast.Name) else ""


def _text(cell: str, statement: ast.stmt) -> str:
    """The statement as its author laid it out."""
    first = min(node.lineno for node in [statement, *getattr(statement, "decorator_list", [])])
    text = "\n".join(cell.splitlines()[first - 1 : statement.end_lineno])
    return f"\n{text}\n" if isinstance(statement, ast.FunctionDef) else text
