"""The labs, from their sources to the students' notebooks and the marks.

Starting a kernel is slow, so only one model answer, one faulty submission and the broken ones go through one.
The others take the same path from the folder to the CSV, but their cells are run in this process.
With LABS_ALL_KERNELS=1 every lab's model answer goes through a kernel.
"""

import copy
import csv
import os
import re
import shutil
from functools import cache

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from nbformat.v4 import new_code_cell, new_notebook, new_output

if not os.environ.get("CI"):
    pytest.importorskip("nbgrader", reason='Install the extra: pip install --editable ".[labs]"')

import simeq
from tools import ROOT
from tools.labs import handouts, marking
from tools.labs.checks import fault

NAMES = handouts.lab_names()
SEED = 1
# Right answers, but borrowed. CALL stands for the function named.
ONE = "simeq.from_arrays(y, x, {}, intercept=False)"
ROBUST = ONE.format("Z, W, 'HC0'")
BORROWED = {
    "lab1-monte-carlo": ("iv_standard_error", "y, x, z", "tsls", f"CALL({ONE.format('z[..., None]')}).se"),
    "lab2-kls": ("ols", "y, x", "ols", f"(f := CALL({ONE.format('x**2')})).estimate, f.se"),
    "lab3-unbiased": ("mills", "t", "unbiased_reciprocal", "CALL(t)"),
    "lab4-ar-and-k": ("ar_set", "y, x, Z, level", "ar_set", f"CALL({ONE.format('Z')}, level).intervals"),
    "lab5-wild-bootstrap": (
        "bootstrap_statistics",
        "u, Q, W, g, signs",
        "ar_test",
        "[(G := len(s)) / (1 + (G / Q.shape[1] - 1) / CALL(simeq.from_arrays("
        "u * s[g], u**3, Q, W, cluster=g, intercept=False), method='score').statistic) for s in signs]",
    ),
    "lab6-ujive": ("ujive", "y, x, Z, W", "ujive", f"(f := CALL({ROBUST})).estimate, f.se"),
}

read_lab = cache(handouts.read_lab)


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    handouts.write_labs(ROOT, folder := tmp_path_factory.mktemp("build"))
    return folder


@pytest.fixture
def no_kernel(monkeypatch):
    def run(notebook, seconds):
        namespace = {"check": lambda name: None}
        for cell in notebook.cells[1:]:  # the first would silence this process
            try:
                exec(cell.source, namespace)
            except Exception as error:
                cell.outputs = [new_output("error", ename=type(error).__name__, evalue=str(error))]
            else:
                cell.outputs = [new_output("execute_result", {"text/plain": cell.source.split("\n")[-1]})]
        return "marked"

    monkeypatch.setattr(marking, "run", run)


@cache
def notebook(build, name, folder="lab-solutions"):
    return nbformat.read(build / folder / f"{name}.ipynb", as_version=4)


def edited(original, **sources):
    """The notebook with other code in the cells that have these ids."""
    changed = copy.deepcopy(original)
    for cell in changed.cells:
        cell.source = sources.pop(cell.metadata.get("nbgrader", {}).get("grade_id"), cell.source)
    assert not sources
    return changed


def marked(name, folder, submissions, *options):
    """The rows of the CSV, by file name."""
    for file, content in submissions.items():
        (path := folder / "in" / file).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else nbformat.v4.writes(content).encode())
    marking.main([name, str(folder / "in"), "--output", str(folder / "m.csv"), "--seed", str(SEED), *options])
    with (folder / "m.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file, quoting=csv.QUOTE_NONNUMERIC))
    assert all(row["file"].startswith("./") and row["seed"] == SEED for row in rows)
    return {row["file"][2:]: row for row in rows}


def lost(name, row):
    """The questions that got no marks. The others must have got all theirs."""
    full = {question: cell.metadata.marks for question, cell in read_lab(name).answers.items()}
    assert all(row[question] in (0, marks) for question, marks in full.items())
    assert row["total"] == sum(row[question] for question in full)
    return [question for question in full if not row[question]]


def borrowed(name, alias):
    question, arguments, function, result = BORROWED[name]
    source = f"import simeq\nfrom simeq import {function} as mine\ndef {question}({arguments}):\n    return "
    return question, source + result.replace("CALL", "mine" if alias else f"simeq.{function}")


def typed_in(question, examples):
    """A function that recites the results of the students' examples."""
    recited = [parts if len(parts) > 1 else parts[0] for parts in examples["expected"]]
    start = f"from itertools import cycle\nfrom numpy import inf\nrecited = cycle({recited})\n"
    return f"{start}def {question}(*_):\n    return next(recited)"


def run_all(book, experiment=False):
    namespace = {}
    for cell in book.cells:
        if cell.cell_type == "code" and (experiment or "experiment" not in cell.metadata.get("tags", [])):
            exec(cell.source, namespace)
    return namespace


@pytest.mark.parametrize("name", NAMES)
def test_the_model_answer_gets_full_marks_and_an_empty_notebook_none(build, tmp_path, request, name):
    if name != "lab2-kls" and not os.environ.get("LABS_ALL_KERNELS"):
        request.getfixturevalue("no_kernel")
    blank = notebook(build, name, "labs")
    rows = marked(name, tmp_path, {"model": notebook(build, name), "blank": blank, "empty": new_notebook()})
    assert (rows["model"]["total"], rows["model"]["status"], rows["model"]["feedback"]) == (10, "marked", "")
    assert all((rows[f]["total"], rows[f]["status"]) == (0, "nothing answered") for f in ("blank", "empty"))


@pytest.mark.usefixtures("no_kernel")
@pytest.mark.parametrize("name", NAMES)
def test_a_fault_loses_the_marks_of_its_own_question_and_no_others(build, tmp_path, name):
    lab, model, faults = read_lab(name), notebook(build, name), []
    for question, examples in handouts.questions(lab).items():
        faults += [(question, source, advice) for advice, source in handouts.mistaken(lab, question).items()]
        faults.append((question, typed_in(question, examples), ""))
        assert fault(lab.functions(faults[-1][1])[question], examples) == ""  # it passes the student's check
    faults += [(*borrowed(name, alias), "It calls simeq") for alias in (False, True)]
    submissions = {str(i): edited(model, **{q: source}) for i, (q, source, _) in enumerate(faults)}
    submissions["begun"] = copy.deepcopy(notebook(build, name, "labs"))
    submissions["begun"].cells.append(new_code_cell("1 + 1"))

    rows = marked(name, tmp_path, submissions)
    for i, (question, _, advice) in enumerate(faults):
        assert lost(name, rows[str(i)]) == [question]
        assert rows[str(i)]["feedback"].startswith(f"{question}: {advice}")
    assert (rows["begun"]["total"], rows["begun"]["status"]) == (0, "marked")


@pytest.mark.parametrize("name", NAMES)
def test_the_borrowed_answers_are_right_so_only_the_borrowing_costs_marks(monkeypatch, name):
    question, source = borrowed(name, alias=True)
    monkeypatch.setattr("sys.setprofile", lambda _: None)
    assert (
        fault(read_lab(name).functions(source)[question], handouts.questions(read_lab(name))[question]) == ""
    )


def test_broken_submissions_do_not_stop_the_others(build, tmp_path):
    name = "lab1-monte-carlo"
    question, alias = borrowed(name, alias=True)
    exits = edited(
        notebook(build, name), share="import os\ndef share(_):\n    os._exit(0)", **{question: alias}
    )
    unreadable = {
        "=1+1.ipynb": b"{",
        "007": b"\xff\xfe%PDF",
        "list, é.ipynb": b"[1]",
        "cells.ipynb": b'{"cells": [{"cell_type": "code", "source": 3}]}',
    }
    other = new_notebook(cells=[new_code_cell("def kls(): pass")])
    submissions = unreadable | {"a/exits.ipynb": exits, "other.ipynb": other}
    rows = marked(name, tmp_path, submissions | {".ipynb_checkpoints/old.ipynb": exits})

    assert set(rows) == set(submissions)
    assert all((rows[file]["status"], rows[file]["total"]) == ("not a notebook", 0) for file in unreadable)
    assert rows["other.ipynb"]["status"] == "not this lab"
    assert rows["a/exits.ipynb"]["status"] == "stopped: Python exited"
    assert lost(name, rows["a/exits.ipynb"]) == [question, "share", "study"]
    assert "calls simeq" in rows["a/exits.ipynb"]["feedback"]


def test_endless_code_is_stopped_and_edited_checks_change_nothing(build, tmp_path):
    name = "lab1-monte-carlo"
    answers, model = read_lab(name).answers, notebook(build, name)
    faulty = edited(
        model,
        estimates=answers["estimates"].source.replace("    ols =", "    np.log(0), print(x)\n    ols ="),
        iv_standard_error=answers["iv_standard_error"].source.replace("(n - 1)", "n"),
        share="def share(occurs):\n    while True:\n        print(occurs)",
        **{"check-iv_standard_error": "3", "check-definitions": "exit()", "check-study": "1 / 0"},
    )
    faulty.cells.append(new_code_cell("def broken(:"))
    for cell in faulty.cells:
        cell.metadata.get("nbgrader", {}).update(grade=True, points=100)
    deaf = "import signal, time\ndef share(_):\n    signal.signal(2, signal.SIG_IGN)\n    time.sleep(60)"
    rows = marked(name, tmp_path, {"deaf": edited(model, share=deaf), "faulty": faulty}, "--seconds", "3")

    assert rows["deaf"]["status"] == "stopped: would not be interrupted"
    assert lost(name, rows["deaf"]) == ["share", "study"]
    assert rows["faulty"]["status"] == "marked, but a cell timed out"
    assert lost(name, rows["faulty"]) == ["iv_standard_error", "share"]
    assert re.search("check the divisor.*ran out of time", rows["faulty"]["feedback"])


@pytest.mark.usefixtures("no_kernel")
def test_a_function_may_rely_on_the_habits_of_the_students_own(build, tmp_path):
    name, answers = "lab1-monte-carlo", read_lab("lab1-monte-carlo").answers
    backwards = answers["estimates"].source.replace("return ols, iv", "return iv, ols")
    relies = answers["iv_standard_error"].source.replace("z)[1]", "z)[0]")
    own = edited(notebook(build, name), estimates=backwards, iv_standard_error=relies)
    row = marked(name, tmp_path, {"own": own})["own"]
    assert lost(name, row) == ["estimates"]
    assert "wrong order" in row["feedback"]


def test_the_seed_fixes_the_marking_data_which_are_not_the_students():
    first, again, other, students = (
        handouts.questions(read_lab("lab2-kls"), seed) for seed in (0, 0, 1, None)
    )
    assert first == again
    for question, made in first.items():
        seen = other[question]["arguments"] + students[question]["arguments"]
        assert not any(case in seen for case in made["arguments"])


@pytest.mark.parametrize("name", NAMES)
def test_a_students_notebook_has_no_answers_and_stands_alone(build, capsys, name):
    lab, blank = read_lab(name), notebook(build, name, "labs")
    nbformat.validate(blank)
    text = "\n".join(cell.source for cell in blank.cells)
    assert not re.search(r"SOLUTION|import simeq|(from|import) (tools|nbgrader)|\{eq\}|\{prf|\.ipynb", text)
    assert text.count("*Your answer here.*") == 2
    assert sum(map(int, re.findall(r"\*\*(\d) marks?\*\*", text))) == 10
    for cell in lab.cells:
        for answer in re.findall(r"BEGIN SOLUTION.*?\n(.*?)\n[^\n]*END SOLUTION", cell.source, re.DOTALL):
            assert answer.split("\n")[-1].strip()[-60:] not in text

    run_all(blank)
    assert capsys.readouterr().out.count("not written yet") == len(lab.answers)


def test_a_students_check_says_what_is_wrong(build, capsys):
    lab, model = read_lab("lab2-kls"), notebook(build, "lab2-kls")
    wrong = edited(model, kls=lab.answers["kls"].source.replace("b - r", "b + r"))
    namespace = run_all(wrong)
    said = capsys.readouterr().out
    assert "ols: right on every example.\nkls: You add the correction." in said
    assert "breakdown: it calls kls, which is not right yet" in said
    assert "kls_union: it calls kls" in said
    assert namespace["example"]("ols", 1)["y"].shape == namespace["example"]("ols", 1)["x"].shape


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (3, "No function has this name"),
        (lambda v: None, "return statement"),
        (lambda v: v[9], "stops with IndexError"),
        (lambda v: "two", "as numbers or arrays"),
        (lambda v: v[:, None] * 2, "has the shape (2, 1), but should have the shape (2,)"),
        (lambda v: -2 * v, "wrong sign"),
        (lambda v: 3 * v, "1.5 times the right one"),
        (lambda v: v + 1, "twice[1] is 3, but should be 4."),
        (lambda v: np.sqrt(v - 2), "contains NaN"),
        (lambda v: np.array([2, 4]), "the same result whatever"),
        (lambda v: np.multiply(v, 2, out=v), "changes its argument v"),
    ],
)
def test_an_unforeseen_mistake_is_described(function, message):
    examples = {"arguments": [{"v": [1, 2]}, {"v": [3, 5]}], "expected": [[[2, 4]], [[6, 10]]]}
    assert message in fault(function, examples | {"returns": ["twice"], "mistakes": {}})


def test_a_factor_is_reported_only_if_several_numbers_share_it():
    examples = {"arguments": [{"v": 1}, {"v": 3}], "expected": [[2], [6]], "returns": ["p"], "mistakes": {}}
    assert fault(lambda v: v + 2, examples) == "On example 0, p is 3, but should be 2."
    assert fault(lambda v: 3 * v, examples).endswith("Your p is 1.5 times the right one.")


def test_an_error_is_traced_to_the_students_own_line():
    def inverse(v):
        square = np.outer(v, v)
        return np.linalg.inv(square)

    said = fault(inverse, {"arguments": [{"v": [1, 0]}], "returns": ["inverse"]})
    assert "stops at `return np.linalg.inv(square)` with LinAlgError" in said


def test_an_experiment_warns_of_a_wrong_function(build, capsys):
    lab, model = read_lab("lab3-unbiased"), notebook(build, "lab3-unbiased")
    experiment = [cell.source for cell in model.cells if "experiment" in cell.metadata.get("tags", [])]
    assert all(source.startswith("warn_if_wrong()") for source in experiment)
    exec(experiment[0], run_all(model))
    assert capsys.readouterr().err == ""
    exec(
        experiment[0],
        run_all(edited(model, unbiased=next(iter(handouts.mistaken(lab, "unbiased").values())))),
    )
    assert capsys.readouterr().err.startswith("Not right yet: unbiased. ")


@pytest.mark.parametrize("name", NAMES)
def test_the_call_in_the_instructions_runs_as_it_is_printed(build, name):
    model = notebook(build, name)
    (call,) = re.findall(r"`([^`]*example\([^`]*)`", model.cells[1].source)
    assert eval(call, run_all(model)) is not None


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("return b, np.sqrt(", "return 2 * b, np.sqrt(", "disagrees with its reference"),
        ("right: b - r", "right: b - s", "must occur once"),
        ("wrong: b + r", "wrong: b - r", "no example of kls shows"),
        ("def breakdown", "def other", "has no function other"),
        ("returns: [r]", "", "a cell with marks needs"),
    ],
)
def test_a_bad_edit_to_a_lab_is_refused(tmp_path, old, new, message):
    path = shutil.copytree(ROOT / "labs", tmp_path / "labs") / "lab2-kls.md"
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(SystemExit, match=message):
        handouts.questions(handouts.read_lab("lab2-kls", tmp_path))


def test_a_bad_command_is_refused(tmp_path, capsys):
    for lab, folder, message in (
        ("kls", "", "The labs are"),
        (NAMES[0], "x", "no folder"),
        (NAMES[0], "", "no sub"),
    ):
        with pytest.raises(SystemExit, match=message):
            marking.main([lab, str(tmp_path / folder)])
    with pytest.raises(SystemExit):
        marking.main([NAMES[0], ""])
    assert "name the folder" in capsys.readouterr().err


@pytest.fixture
def experiment(build, monkeypatch, capsys):
    """Run a lab's whole notebook, and return its variables. The tests check what the discussion claims."""

    def run(name):
        namespace = run_all(notebook(build, name), experiment=True)
        assert capsys.readouterr().out.count("right on every example") == len(read_lab(name).answers)
        assert all(callable(namespace[question]) for question in read_lab(name).answers)
        return namespace

    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    return run


def test_the_monte_carlo_experiment(experiment):
    found = experiment("lab1-monte-carlo")
    ols, iv, _, _, coverage, se = np.transpose(list(found["table"].values()))
    assert (coverage < 0.95 - 3 * se).all()
    assert (np.diff(coverage) < 0).all()
    assert np.allclose([iv[0], iv[-1]], [0, ols[-1]], atol=0.05)
    means, medians = np.ptp(found["last"], axis=0)
    assert means > 10 * medians


def test_the_kls_experiment(experiment):
    found = experiment("lab2-kls")
    fit = simeq.ols(
        simeq.from_arrays(found["men"].lwage, found["men"].educ, found["men"].nearc4, found["W"][:, :-1])
    )
    assert np.allclose(found["card"][:2], [fit.estimate, fit.se], rtol=1e-8)
    assert abs(found["breakdown"](*found["card"], 1.96) - 1 / 3) < 0.02
    assert np.allclose([found["coverage"][rho, 3000] for rho in (0.15, 0.3, 0.4)], [1, 0.975, 0], atol=0.015)


def test_the_unbiased_experiment(experiment):
    found = experiment("lab3-unbiased")
    means, t = found["means"], found["t"]
    assert np.abs(means[3, "unbiased"]).max() < 0.01 < np.ptp(means[3, "IV"])
    assert 0.2 < np.median(means[0.16, "unbiased"]) < 0.8
    assert 0.4 < found["unseen"][0.16] < 0.6
    assert abs(found["share_of_mean"](t, 0.16).sum() * (t[1] - t[0]) - 1) < 0.001
    slopes = found["noise"][0].T + np.array([[0], [1]])
    assert 0.2 < found["unbiased"](*slopes * np.sign(slopes[1]), found["Sigma"]).mean() < 0.8


def test_the_ar_and_k_experiment(experiment):
    found = experiment("lab4-ar-and-k")
    t, ar, k, unbounded = np.transpose(list(found["rates"].values()))
    assert np.allclose([ar, k], 0.05, atol=3 * 0.011)
    assert np.allclose([t[0], unbounded[0], unbounded[-1]], [0.9, 0.95, 0], atol=0.04)
    p = np.array(
        [[found[test](*found["data"], b)[1] for test in ("ar_test", "k_test")] for b in found["grid"][::5]]
    )
    assert ((p[:, 0] < 0.001) & (p[:, 1] > 0.3)).any()  # K's second peak is in the picture


def test_the_bootstrap_experiment(experiment):
    found = experiment("lab5-wild-bootstrap")
    wald, bootstrap = np.transpose(list(found["rates"].values()))
    assert np.allclose(bootstrap, 0.05, atol=3 * 0.01)
    assert wald.min() > 0.07 < 0.5 < wald.max()
    assert found["crime"][0] < 0.005 < 0.05 < found["crime"][1]


def test_the_ujive_experiment(experiment):
    medians = experiment("lab6-ujive")["medians"]
    assert all(abs(medians[c, "UJIVE"]) < 0.05 < 0.1 < medians[c, "2SLS"] for c in (1, 10, 20))
    assert medians[20, "JIVE"] < -0.15 < medians[10, "JIVE"] < medians[1, "JIVE"]
