"""Write the labs' notebooks from labs/NAME.md and labs/NAME.py."""

import copy
import inspect
import json
import re
import runpy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jupytext
import nbformat
import numpy as np
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from nbgrader.preprocessors import ClearSolutions, LockCells

from tools import ROOT
from tools.labs import checks as lab_checks
from tools.labs.checks import Question, agree, fault, results
from tools.notebooks.chapters import KERNEL
from tools.notebooks.plain_markdown import Translator
from tools.source.book import Book, read_book

CHECKER = inspect.getsource(lab_checks)
CHECKS = '''# @title Run this cell first. It defines check and example, and you need not read it.
import json

_checks = {{}}
exec({checker!r}, _checks)
_questions = json.loads({questions!r})


def example(name, number=0):
    """The arguments of one of the examples that check uses."""
    return _checks["arguments"](_questions[name], number)


def check(name):
    """Try a function on its examples, and say what is wrong."""
    print(_checks["verdict"](name, globals(), _questions))


def warn_if_wrong():
    """Name the functions that fail their checks."""
    _checks["warn"](globals(), _questions)'''


@dataclass(frozen=True)
class Lab:
    """A lab's source. A code cell with marks holds the model answer to a question."""

    path: Path
    cells: list[NotebookNode]
    set_up: str  # the code before the first question
    answers: dict[str, NotebookNode]  # by the name of the function

    def functions(self, *edited: str) -> dict[str, Any]:
        """The model answers, with any edited ones in their place."""
        namespace: dict[str, Any] = {}
        exec("\n".join([self.set_up, *(cell.source for cell in self.answers.values()), *edited]), namespace)
        return namespace


def lab_names(root: Path = ROOT) -> list[str]:
    return sorted(path.stem for path in root.glob("labs/lab*.md"))


def read_lab(name: str, root: Path = ROOT) -> Lab:
    """Read a lab's text, and find its questions."""
    if name not in lab_names(root):
        raise SystemExit(f"There is no lab {name!r}. The labs are {', '.join(lab_names(root))}.")
    path = root / "labs" / f"{name}.md"
    cells = jupytext.reads(path.read_text(encoding="utf-8"), fmt="md:myst").cells
    set_up: list[str] = []
    answers: dict[str, NotebookNode] = {}
    for cell in cells:
        if "marks" in cell.metadata:
            defined = re.match(r"def (\w+)", cell.source)
            if not (defined and "BEGIN SOLUTION" in cell.source and "returns" in cell.metadata):
                raise SystemExit(f"{path.name}: a cell with marks needs a def, returns and BEGIN SOLUTION.")
            answers[defined[1]] = cell
        elif cell.cell_type == "code" and not answers:
            set_up.append(cell.source)
    return Lab(path, cells, "\n".join(set_up), answers)


def mistaken(lab: Lab, name: str) -> dict[str, str]:
    """The advice for each common mistake, and the model answer with that mistake made in it."""
    cell, found = lab.answers[name], {}
    for mistake in cell.metadata.get("mistakes", []):
        if cell.source.count(mistake["right"]) != 1:
            raise SystemExit(f"{lab.path.name}: {mistake['right']!r} must occur once in {name}.")
        found[mistake["say"]] = cell.source.replace(mistake["right"], mistake["wrong"])
    return found


def questions(lab: Lab, seed: int | None = None) -> dict[str, Question]:
    """The examples for students, or with a seed three times as many others, for marking."""
    references, model, made = runpy.run_path(str(lab.path.with_suffix(".py"))), lab.functions(), {}
    for position, (name, cell) in enumerate(lab.answers.items()):
        if name not in references:
            raise SystemExit(f"{lab.path.stem}.py has no function {name}, to make that question's examples.")
        rng = np.random.default_rng([position, 0] if seed is None else [position, 1, seed])
        cases = [case for _ in range(1 if seed is None else 3) for case in references[name](rng)]
        names, returns = inspect.signature(model[name]).parameters, cell.metadata.returns
        question = {
            "returns": returns,
            "arguments": [dict(zip(names, _plain(given), strict=True)) for given, _ in cases],
            "expected": [_plain(value if len(returns) > 1 else [value]) for _, value in cases],
            "mistakes": {},
        }
        if said := fault(model[name], question):
            raise SystemExit(f"{lab.path.name}: the model answer {name} disagrees with its reference. {said}")
        for advice, source in mistaken(lab, name).items():
            function = lab.functions(source)[name]
            found = [_plain(results(function, question, example)) for example in range(len(cases))]
            if all(all(map(agree, *pair)) for pair in zip(found, question["expected"], strict=True)):
                raise SystemExit(f"{lab.path.name}: no example of {name} shows this mistake: {advice}")
            question["mistakes"][advice] = found
        made[name] = question
    return made


def _plain(values: Any) -> list:
    return [np.asarray(value).tolist() for value in values]


def for_nbgrader(cell: NotebookNode, grade_id: str, **roles: Any) -> NotebookNode:
    """Give a cell its part in nbgrader's scheme."""
    defaults = {"schema_version": 3, "grade": False, "solution": False, "locked": False, "task": False}
    cell.metadata["nbgrader"] = defaults | roles | {"grade_id": grade_id}
    return cell


def solved(lab: Lab, book: Book) -> NotebookNode:
    """The lab with its model answers, and the students' checks after each."""
    checks = CHECKS.format(checker=CHECKER, questions=json.dumps(questions(lab), separators=(",", ":")))
    folded = {"jupyter": {"source_hidden": True}, "cellView": "form"}  # in JupyterLab, and in Colab
    cells: list[NotebookNode] = []
    names, kind = iter(lab.answers), "set-up"
    for position, cell in enumerate(lab.cells):
        if cell.cell_type == "markdown":
            # The translator drops comments, so those that mark an answer must go round it.
            pieces = re.split(r"(<!-- (?:BEGIN|END) SOLUTION -->)", cell.source)
            pieces[::2] = map(Translator(book, lab.path.name, iter([])).text, pieces[::2])
            text = "\n\n".join(filter(None, pieces))
            # A lab is handed out alone, so a link to a chapter becomes plain text.
            text = re.sub(r"\[([^\[\]]+)\]\([a-z-]+\.(?:ipynb|md)(?:#\S+?)?\)", r"\1", text)
            cells.append(new_markdown_cell(text))
            if "BEGIN SOLUTION" in text:
                for_nbgrader(cells[-1], f"discussion-{position}", solution=True)
        elif "marks" in cell.metadata:
            name, marks, kind = next(names), cell.metadata.marks, "experiment"
            cells += [
                new_markdown_cell(f"**{marks} mark{'s' * (marks != 1)}**"),
                for_nbgrader(new_code_cell(cell.source), name, solution=True),
                for_nbgrader(new_code_cell(f'check("{name}")'), f"check-{name}", locked=True),
            ]
        else:
            warning = "warn_if_wrong()\n\n" if kind == "experiment" else ""
            cells.append(new_code_cell(warning + cell.source, metadata={"tags": [kind]}))
    instructions = (lab.path.parent / "instructions.md").read_text(encoding="utf-8").strip()
    cells[1:1] = [
        new_markdown_cell(instructions.replace("FIRST_FUNCTION", next(iter(lab.answers)))),
        for_nbgrader(new_code_cell(checks, metadata=folded), "check-definitions", locked=True),
    ]
    for position, cell in enumerate(cells):
        cell.id = f"cell-{position}"
    return new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


def without_answers(notebook: NotebookNode) -> NotebookNode:
    """The notebook that students get."""
    notebook = copy.deepcopy(notebook)
    for step in (ClearSolutions(text_stub="*Your answer here.*"), LockCells()):
        notebook, _ = step.preprocess(notebook, {})
    return notebook


def write_labs(root: Path, build: Path) -> None:
    """The students' notebooks, and in another folder the same with the model answers."""
    book = read_book(root)
    for name in lab_names(root):
        notebook = solved(read_lab(name, root), book)
        for folder, version in (("labs", without_answers(notebook)), ("lab-solutions", notebook)):
            (build / folder).mkdir(parents=True, exist_ok=True)
            nbformat.write(version, build / folder / f"{name}.ipynb")
