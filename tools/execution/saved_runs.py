"""Save what a page's kernel answered, and play it back for as long as nothing that it depends on changes.

A run is saved under a digest of the page's code and of its surroundings: simeq, the code in this folder, the
configuration, any data beside the chapters, and the installed versions. Its prose is no part of it.
"""

import ast
import copy
import hashlib
import json
import os
import re
import subprocess
import sys
from collections.abc import Iterable
from functools import cache
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

import myst_nb.sphinx_
import nbformat
from myst_nb.core.execute import ExecutionError, NotebookClientBase, NotebookClientInline
from nbformat import NotebookNode

from tools.execution.patching import patch_target

FROM_KERNEL = ("language_info", "widgets")
# An {eval}, or a mark that could turn one into a comment or a literal.
IN_PROSE = re.compile(r"`*\{eval[^}]*\}(?:`[^`]*`|.*)|<!--|-->|^ *%|^ *```", re.MULTILINE)


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def contents(folder: Path, leave_out: Iterable[str] = ()) -> dict[str, str]:
    """A digest of each file in a folder, apart from hidden files, compiled Python and the given suffixes."""
    return {
        path.relative_to(folder).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in folder.rglob("*")
        if path.is_file()
        and path.suffix not in (".pyc", *leave_out)
        and not any(part.startswith((".", "__pycache__")) for part in path.relative_to(folder).parts)
    }


@cache
def installed(root: Path) -> tuple[Path, list[str]]:
    """The folder of the simeq that a kernel imports, which need not be root's, and every version."""
    code = "import importlib.util; print(ascii(importlib.util.find_spec('simeq').origin))"
    origin = subprocess.check_output([sys.executable, "-c", code], cwd=root / "chapters", text=True)
    # Importing setuptools puts its private copies of some packages on the path, and no kernel sees those.
    path = [folder for folder in sys.path if Path(folder).name != "_vendor"]
    versions = sorted({f"{package.name} {package.version}" for package in distributions(path=path)})
    return Path(ast.literal_eval(origin)).parent, [sys.version, *versions]


def surroundings(root: Path) -> str:
    """A digest of all that a page's results depend on, other than its own code."""
    simeq, versions = installed(root)
    return digest(
        versions,
        {name: value for name, value in os.environ.items() if name.startswith("SIMEQ_")},
        contents(simeq),
        contents(root / "tools/execution"),
        contents(root / "chapters", leave_out=(".md", ".ipynb")),
        (root / "_config.yml").read_bytes(),
    )


def program(notebook: NotebookNode) -> str:
    """A digest of what a page asks of its kernel."""
    steps = [
        (asked, cell.metadata)
        for cell in notebook.cells
        if (asked := [cell.source] if cell.cell_type == "code" else IN_PROSE.findall(cell.source))
    ]
    return digest(steps, notebook.metadata.get("kernelspec"), notebook.metadata.get("mystnb"))


def code_cells(notebook: NotebookNode) -> list[int]:
    """Where the cells of code are. A run counts only those, so that prose may come or go between them."""
    return [index for index, cell in enumerate(notebook.cells) if cell.cell_type == "code"]


def saved_path(root: Path, page: Path) -> Path:
    return root / "_build/runs" / page.relative_to(root).with_suffix(".json")


def saved_run(root: Path, page: Path) -> dict[str, Any]:
    """The page's last good run, which may be out of date. It is empty if there is none or it is damaged."""
    try:
        return json.loads(saved_path(root, page).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}


class Recorder(NotebookClientInline):
    """Runs a page in a kernel, and saves the answers if nothing went wrong."""

    root: Path

    def start_client(self) -> None:
        self.key = [surroundings(self.root), program(self.notebook)]
        self.questions: list[int | str] = []  # the number of a cell of code, or an expression
        self.answers: list[list[NotebookNode]] = []
        super().start_client()

    def code_cell_outputs(self, cell_index: int) -> tuple[int | None, list[NotebookNode]]:
        self.questions.append(code_cells(self.notebook).index(cell_index))
        count, outputs = super().code_cell_outputs(cell_index)
        self.answers.append(copy.deepcopy(outputs))
        return count, outputs

    def eval_variable(self, name: str) -> list[NotebookNode]:
        self.questions.append(name)
        outputs = super().eval_variable(name)
        self.answers.append(copy.deepcopy(outputs))
        return outputs

    def close_client(self, exc_type: Any, exc_val: Any, exc_tb: Any) -> None:
        super().close_client(exc_type, exc_val, exc_tb)
        assert self.path
        assert self.exec_metadata
        if isinstance(exc_val, ExecutionError):  # or Sphinx would name the page, and not the cell that failed
            print(exc_val.__cause__, file=sys.stderr, flush=True)
        finished = (
            not exc_type and self.exec_metadata["succeeded"] and len(self.answers) == len(self.questions)
        )
        # A complaint may not come again, as when Matplotlib first looks for fonts, so it is not saved.
        outputs = [output for answer in self.answers for output in answer]
        complained = any(out.output_type == "error" or out.get("name") == "stderr" for out in outputs)
        if finished and not complained and self.key[0] == surroundings(self.root):
            run = {
                "key": self.key,
                "metadata": {k: v for k, v in self.notebook.metadata.items() if k in FROM_KERNEL},
                "counts": [self.notebook.cells[i].get("execution_count") for i in code_cells(self.notebook)],
                "steps": list(zip(self.questions, self.answers, strict=True)),
            }
            path = saved_path(self.root, self.path)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(run), encoding="utf-8")  # if cut short it is not JSON, and is ignored


class Player(NotebookClientBase):
    """Gives the saved answers, and checks that the questions are the same and in the same order."""

    root: Path
    run: dict[str, Any]

    def start_client(self) -> None:
        self.steps = nbformat.from_dict(self.run["steps"])
        self.in_step = True
        self.notebook.metadata.update(self.run["metadata"])
        for question, outputs in self.steps:
            if isinstance(question, int):
                self.notebook.cells[code_cells(self.notebook)[question]].update(
                    outputs=outputs, execution_count=self.run["counts"][question]
                )

    def answer(self, question: int | str) -> list[NotebookNode]:
        self.in_step = self.in_step and bool(self.steps) and self.steps[0][0] == question
        return self.steps.pop(0)[1] if self.in_step else []

    def code_cell_outputs(self, cell_index: int) -> tuple[int | None, list[NotebookNode]]:
        number = code_cells(self.notebook).index(cell_index)
        return self.run["counts"][number], self.answer(number)

    def eval_variable(self, name: str) -> list[NotebookNode]:
        return self.answer(name)

    def close_client(self, exc_type: Any, exc_val: Any, exc_tb: Any) -> None:
        assert self.path
        if not exc_type and (self.steps or not self.in_step):
            saved_path(self.root, self.path).unlink()
            self.logger.warning("The saved run did not fit this page, and has been deleted. Build again.")


def client(root: Path, notebook: NotebookNode, page: Path, *options: Any) -> NotebookClientBase:
    """What answers for this page's kernel: its saved run if that still holds, or else a real kernel."""
    run = saved_run(root, page)
    chosen: Player | Recorder
    if run.get("key") == [surroundings(root), program(notebook)]:
        chosen = Player(notebook, page, *options)
        chosen.run = run
    else:
        chosen = Recorder(notebook, page, *options)
    chosen.root = root
    return chosen


def use_saved_runs(root: Path) -> None:
    """MyST-NB has a cache of its own, but none for a page with {eval} roles, and no hook for another."""
    patch_target(myst_nb.sphinx_, "create_client", "notebook", "source", "nb_config", "logger", "read_fmt")

    def create_client(notebook: NotebookNode, source: str, config: Any, logger: Any, _: Any) -> Any:
        return client(root, notebook, Path(source), config, logger)

    vars(myst_nb.sphinx_)["create_client"] = create_client
