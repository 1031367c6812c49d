"""Imports go one way, and a method can be followed through a few files."""

import ast
import graphlib
import sys
from pathlib import Path

import pytest

import simeq

ROOT = Path(simeq.__file__).parent
BELOW_METHODS = {"types", "numerics", "core"}
MAY_IMPORT = {
    "types": set(),
    "numerics": {"types"},
    "core": {"types", "numerics"},
    "methods": BELOW_METHODS,
    "data": BELOW_METHODS,
    "designs": BELOW_METHODS,
    "laws": BELOW_METHODS | {"designs"},
    "census": BELOW_METHODS | {"data", "methods"},
    "reporting": BELOW_METHODS | {"data", "methods"},
    "replication": BELOW_METHODS | {"designs", "laws", "methods", "census"},
    "display": BELOW_METHODS | {"data", "methods", "reporting"},
}
FILES = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.rglob("*.py")}


def imports(module, *, at_top=False):
    tree = ast.parse(FILES[module].read_text(encoding="utf-8"))
    for node in tree.body if at_top else ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("simeq."):
            source = node.module.removeprefix("simeq.")
            yield from (
                f"{source}.{each.name}" if f"{source}.{each.name}" in FILES else source for each in node.names
            )


def test_every_folder_has_a_rule():
    assert {module.split(".")[0] for module in FILES} == {*MAY_IMPORT, "__init__", "__main__", "released"}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_from_those_below_it(folder):
    found = {
        used.split(".")[0] for module in FILES if module.split(".")[0] == folder for used in imports(module)
    }
    assert found - {folder} <= MAY_IMPORT[folder]


def test_no_modules_import_each_other():
    graph = {module: set(imports(module, at_top=True)) for module in FILES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(FILES)  # or a CycleError


def files_run(call):
    seen = set()
    sys.setprofile(lambda frame, *_: seen.add(Path(frame.f_code.co_filename)))
    try:
        call()
    finally:
        sys.setprofile(None)
    return {path.relative_to(ROOT).as_posix() for path in seen if path.is_relative_to(ROOT)}


def test_a_clustered_score_test_runs_in_seven_files_beside_those_that_make_the_basis_of_the_controls():
    data = simeq.LinearSystem(400, [0.5, 0.3], 0.5).sample(rng=1).assign(town=list(range(40)) * 10)
    m = simeq.moments("y ~ [x ~ z1 + z2]", data, cluster="town")
    files = files_run(lambda: simeq.ar_test(m, method="score").pvalue)
    assert "methods/anderson_rubin.py" in files
    # Fitting leaves that basis unmade, and the note on many controls is the first to ask for it.
    assert len(files - {"core/bases.py", "data/reduction.py", "numerics/span.py"}) <= 7, files
