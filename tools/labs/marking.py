"""Mark a folder of submissions to one lab.

This runs the students' code, with your permissions.
"""

import argparse
import csv
import json
import secrets
import tempfile
from pathlib import Path

from nbclient.exceptions import CellTimeoutError, DeadKernelError
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_notebook
from nbgrader.preprocessors import Execute
from nbgrader.utils import determine_grade

from tools import ROOT
from tools.execution.kernels import use_socket_files
from tools.labs.checks import Question
from tools.labs.handouts import CHECKER, Lab, for_nbgrader, questions, read_lab, without_answers

# Printing is discarded, or an endless loop could fill the memory. nbgrader would also fail a mere warning.
QUIET = """import os, sys
os.environ["MPLBACKEND"] = "agg"
sys.stdout = sys.stderr = open(os.devnull, "w", encoding="utf-8")
check = lambda name: None"""

# A function is tried with the model answers to the earlier questions, so that one mistake costs marks only
# once. If that fails it is tried with the student's own, on whose habits it may rely.
MARKER = """import json

def mark(name, student):
    question, earlier = questions[name], list(questions)[:list(questions).index(name)]
    own = {each: student.get(each) for each in earlier}
    try:
        student.update({each: model[each] for each in earlier})
        said = fault(student.get(name), question)
    finally:
        student.update(own)
    if said and fault(student.get(name), question):
        raise AssertionError(said)
"""


def submitted_code(path: Path) -> list[str] | None:
    """A submission's code, less the checks and the experiments. None if it is not a notebook."""
    try:
        code = []
        for cell in json.loads(path.read_text(encoding="utf-8-sig"))["cells"]:
            metadata = cell.get("metadata", {})
            is_check = metadata.get("nbgrader", {}).get("grade_id", "").startswith("check-")
            if cell["cell_type"] == "code" and not is_check and "experiment" not in metadata.get("tags", []):
                code.append("".join(cell["source"]).encode().decode())  # which refuses a broken character
        return code
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None


def marking_notebook(lab: Lab, fresh: dict[str, Question], code: list[str]) -> NotebookNode:
    """The student's code, and then a graded cell for each question. None of the checks is the student's."""
    model = "\n".join([lab.set_up, *(cell.source for cell in lab.answers.values())])
    marker = f"{CHECKER}{MARKER}questions = json.loads({json.dumps(fresh)!r})\nexec({model!r}, model := {{}})"
    sources = [QUIET, lab.set_up, *code, f"exec({marker!r}, _marker := {{}})"]
    cells = [new_code_cell(source) for source in sources]
    for name, answer in lab.answers.items():
        test = new_code_cell(f"_marker['mark']({name!r}, globals())\n{answer.metadata.marks}")
        cells.append(for_nbgrader(test, name, grade=True, points=answer.metadata.marks))
    return new_notebook(cells=cells)


def run(notebook: NotebookNode, seconds: int) -> str:
    """Run a notebook in a kernel and a folder of its own, and return its status."""
    use_socket_files()
    execute = Execute(kernel_name="python3", timeout=seconds, iopub_timeout=2, shutdown_kernel="immediate")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        try:
            execute.preprocess(notebook, {"metadata": {"path": folder}})
        except CellTimeoutError:
            return "stopped: would not be interrupted"
        except DeadKernelError:
            return "stopped: Python exited"
        except Exception as error:  # such as malformed output, which must not stop the other submissions
            return f"stopped: {type(error).__name__}"
    errors = {output.get("ename") for cell in notebook.cells for output in cell.outputs}
    return "marked, but a cell timed out" if "CellTimeoutError" in errors else "marked"


def graded(cell: NotebookNode) -> tuple[float, str]:
    """The marks of a graded cell, and why it has none."""
    errors = {output.ename: output.evalue for output in cell.outputs if output.output_type == "error"}
    if "CellTimeoutError" in errors:
        return 0, "It ran out of time."
    if errors:
        return 0, errors.get("AssertionError", f"It stops with {next(iter(errors))}.")
    # nbgrader gives full marks to a cell with no output, such as one that was never reached.
    cell.outputs = [output for output in cell.outputs if output.output_type == "execute_result"]
    return (determine_grade(cell)[0], "") if cell.outputs else (0, "It was not reached.")


def mark(lab: Lab, fresh: dict[str, Question], path: Path, seconds: int) -> tuple[str, list[float], str]:
    """The status of one submission, its marks for each question, and the reasons for those that it lost."""
    none: list[float] = [0] * len(lab.answers)
    if (code := submitted_code(path)) is None:
        return "not a notebook", none, ""
    blanks = [for_nbgrader(new_code_cell(c.source), name, solution=True) for name, c in lab.answers.items()]
    handed_out = {
        "",
        lab.set_up,
        *(cell.source for cell in without_answers(new_notebook(cells=blanks)).cells),
    }
    if {source.strip() for source in code} <= handed_out:
        return "nothing answered", none, ""
    if not any(name in source for name in lab.answers for source in code):
        return "not this lab", none, ""
    notebook = marking_notebook(lab, fresh, code)
    status = run(notebook, seconds)
    found = dict(zip(lab.answers, map(graded, notebook.cells[-len(lab.answers) :]), strict=True))
    reasons = " ".join(f"{name}: {said[:300]}" for name, (_, said) in found.items() if said)
    return status, [marks for marks, _ in found.values()], " ".join(reasons.split())


def mark_folder(lab: Lab, folder: Path, output: Path, seed: int, seconds: int = 30) -> None:
    """Write a row for each file in the folder and its subfolders, as soon as it is marked."""
    if not folder.is_dir():
        raise SystemExit(f"There is no folder {folder}.")
    paths = [p for p in sorted(folder.rglob("*")) if p.is_file() and p.resolve() != output.resolve()]
    paths = [p for p in paths if not _is_litter(p.relative_to(folder))]
    if not paths:
        raise SystemExit(f"There are no submissions in {folder}.")
    fresh = questions(lab, seed)
    output.parent.mkdir(parents=True, exist_ok=True)
    with output.open("w", newline="", encoding="utf-8-sig", errors="backslashreplace") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(["file", *lab.answers, "total", "status", "seed", "feedback"])
        for path in paths:
            status, marks, reasons = mark(lab, fresh, path, seconds)
            # After "./" a spreadsheet cannot take a name for a formula, a number or a date.
            name = f"./{path.relative_to(folder).as_posix()}"
            writer.writerow([name, *map(float, marks), float(sum(marks)), status, seed, reasons])
            file.flush()
            print(f"{name!a}: {sum(marks):g}, {status}")


def _is_litter(path: Path) -> bool:
    """Whether Jupyter, git or macOS made this file."""
    made = {".ipynb_checkpoints", ".git", ".DS_Store", "__MACOSX"}
    return bool(made.intersection(path.parts)) or path.name.startswith("._")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.marking", description=__doc__)
    parser.add_argument("lab", help="such as lab2-kls")
    parser.add_argument("folder", help="which holds the submissions")
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**9), help="to repeat a marking")
    parser.add_argument("--seconds", type=int, default=30, help="the time allowed to each cell (default 30)")
    parser.add_argument("--output", type=Path, help="the CSV file (default _build/marks/LAB-SEED.csv)")
    given = parser.parse_args(arguments)
    if not given.folder:  # which would mean the current one
        parser.error("name the folder of submissions")
    if given.seed < 0 or given.seconds < 1:
        parser.error("--seed cannot be negative, and --seconds must be at least 1")
    output = given.output or ROOT / "_build" / "marks" / f"{given.lab}-{given.seed}.csv"
    mark_folder(read_lab(given.lab), Path(given.folder).expanduser(), output, given.seed, given.seconds)
    print(f"wrote {output}")
