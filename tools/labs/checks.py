"""Check a student's function against worked examples, and say what is wrong with it.

This file is copied into each lab's notebook, so it needs nothing but NumPy. A question holds numbers and no
formulas: the arguments of each example, the right results, and the results of some common mistakes.
"""

import contextlib
import io
import sys
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

Question = dict[str, Any]


def arguments(question: Question, example: int) -> dict[str, Any]:
    """A fresh copy of the arguments of one example."""
    given = question["arguments"][example]
    return {name: np.array(value) if isinstance(value, list) else value for name, value in given.items()}


def agree(found: Any, expected: Any) -> bool:
    """Whether two numbers or arrays have the same shape, and the same values to about six digits."""
    if np.size(found) == np.size(expected) == 0:
        return True
    same_shape = np.shape(found) == np.shape(expected)
    return same_shape and np.allclose(found, expected, rtol=1e-6, atol=1e-9, equal_nan=True)


def results(function: Callable, question: Question, example: int) -> list[np.ndarray]:
    """What the function returns for one example. A ValueError says why there is nothing to compare."""
    given, names, borrowed = arguments(question, example), question["returns"], []

    def watch(frame: Any, event: str, _: Any) -> None:
        if event == "call" and str(frame.f_globals.get("__name__")).partition(".")[0] == "simeq":
            borrowed.append(frame.f_code.co_name)

    profiler = sys.getprofile()
    try:
        with np.errstate(all="ignore"), contextlib.redirect_stdout(io.StringIO()):
            sys.setprofile(watch)
            value = function(*given.values())
    except NotImplementedError:
        said = "It is not written yet, or it calls a function that is not."
        raise ValueError(f"{said} Your code must replace the line raise NotImplementedError().") from None
    except Exception as error:
        if not borrowed:
            where = f"On example {example} it stops{_line_at_fault(error, function)}"
            raise ValueError(f"{where} with {type(error).__name__}: {error}") from None
    finally:
        sys.setprofile(profiler)
    if borrowed:
        raise ValueError("It calls simeq, which earns no marks here. Write the formula yourself.")
    for name, original in arguments(question, example).items():
        if not agree(given[name], original):
            raise ValueError(f"It changes its argument {name}. Write a = a - b, and not a -= b.")
    if value is None:
        raise ValueError("It returns nothing. Is a return statement missing?")
    try:
        parts = [np.array(part, dtype=float) for part in (value if len(names) > 1 else [value])]
    except (TypeError, ValueError):
        parts = []
    if len(parts) != len(names):
        raise ValueError(f"It should return {', '.join(names)}, as numbers or arrays, and nothing else.")
    return parts


def _line_at_fault(error: Exception, function: Callable) -> str:
    """The last of the student's own lines that ran, since a check shows no traceback."""
    own = getattr(function, "__globals__", None)
    steps = [step for step in traceback.walk_tb(error.__traceback__) if step[0].f_globals is own]
    lines = [step.line for step in traceback.StackSummary.extract(iter(steps)) if step.line]
    return f" at `{lines[-1]}`" if lines else ""


def difference(name: str, found: np.ndarray, expected: np.ndarray) -> str:
    """Describe a wrong result that matches no known mistake."""
    if found.shape != expected.shape:
        wanted = f"have the shape {expected.shape}" if expected.ndim else "be a single number"
        return f"{name} has the shape {found.shape}, but should {wanted}."
    if np.isnan(found).any():
        return f"{name} contains NaN. Look for 0/0, or the root of a negative number."
    if agree(-found, expected):
        return f"{name} has the wrong sign."
    at = next(i for i in np.ndindex(found.shape) if not agree(found[i], expected[i]))
    return f"{name}{list(at) if at else ''} is {found[at]:.7g}, but should be {expected[at]:.7g}."


def common_factor(name: str, found: Any, expected: Any) -> str:
    """Say so if several numbers are all wrong by one factor. A single number always is."""
    if np.shape(found) != np.shape(expected) or np.size(found) < 2:
        return ""
    with np.errstate(all="ignore"):
        ratio = np.divide(found, expected).flat[np.abs(expected).argmax()]
        same = 0 < ratio < np.inf and agree(np.divide(found, ratio), expected)
    return f" Your {name} is {ratio:.5g} times the right one." if same else ""


def fault(function: Any, question: Question) -> str:
    """What is wrong with the function, or "" if it gets every example right."""
    if not callable(function):
        return "No function has this name. Its cell has not run, or has an error, or the name was reused."
    try:
        found = [results(function, question, example) for example in range(len(question["arguments"]))]
    except ValueError as error:
        return str(error)

    def unlike(others: list) -> list[tuple[int, int]]:
        places = np.ndindex(len(found), len(question["returns"]))
        return [(i, j) for i, j in places if not agree(found[i][j], others[i][j])]

    if not (wrong := unlike(question["expected"])):
        return ""
    for advice, others in question["mistakes"].items():
        if not unlike(others):
            return advice
    if not unlike([found[0]] * len(found)):
        return "It returns the same result whatever it is given. Compute the result from the arguments."
    i, j = wrong[0]
    if not unlike([parts[::-1] for parts in question["expected"]]):
        return f"The results are in the wrong order. Return {', '.join(question['returns'])}."
    name, expected = question["returns"][j], np.array(question["expected"][i][j], dtype=float)
    said = f"On example {i}, {difference(name, found[i][j], expected)}"
    if all(parts[j].ndim == 0 for parts in found):  # single numbers are compared across the examples
        return said + common_factor(name, *([parts[j] for parts in x] for x in (found, question["expected"])))
    return said + common_factor(name, found[i][j], expected)


def verdict(name: str, namespace: dict[str, Any], questions: dict[str, Question]) -> str:
    """What a student reads. It points to an earlier function if the fault may lie there."""
    if not (said := fault(namespace.get(name), questions[name])):
        return f"{name}: right on every example."
    called = _names_in(getattr(namespace.get(name), "__code__", None))
    for earlier in list(questions)[: list(questions).index(name)]:
        if earlier in called and fault(namespace.get(earlier), questions[earlier]):
            return f"{name}: it calls {earlier}, which is not right yet. Mend that first."
    return f"{name}: {said}"


def warn(namespace: dict[str, Any], questions: dict[str, Question]) -> None:
    """Warn before an experiment, whose results look just as believable when a function is wrong."""
    if wrong := ", ".join(name for name in questions if fault(namespace.get(name), questions[name])):
        print(f"Not right yet: {wrong}. This cell may fail, or give wrong results.", file=sys.stderr)
        sys.stderr.flush()  # or Jupyter may show it in the middle of a table


def _names_in(code: Any) -> set[str]:
    """The global names that a function's code uses, with those of the functions defined inside it."""
    return set(code.co_names).union(*map(_names_in, code.co_consts)) if hasattr(code, "co_names") else set()
