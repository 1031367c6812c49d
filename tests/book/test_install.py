"""The package and a notebook in fresh environments, away from the checkout."""

import re
import shutil
import sys
import venv

import nbformat
import pytest

from tests.book.helpers import ROOT, run

pytestmark = pytest.mark.install

USE = """
import importlib.util, pathlib, sys, simeq
from simeq.display import Curve, Explorer, Frame, Panel, Slider
assert pathlib.Path(simeq.__file__).is_relative_to(sys.prefix)
assert not any(map(importlib.util.find_spec, ["jupyter_book", "sphinx", "jupyterlab", "tools"]))
data = simeq.Design(100_000, 0.5, 0.5, beta=2).sample(rng=1)
assert simeq.census_moments("I").k == 30
from simeq.replication import kiviet_2012
assert kiviet_2012.table_3().shape == (11, 3)
print(round(simeq.tsls(simeq.moments("y ~ [x ~ z]", data)).estimate, 1))
line = Explorer(lambda a: Frame([Curve([0, 1], [0, a])]), {"a": Slider("a", [0, 1])},
                [Panel("x", (0, 1), "y", (0, 1))], title="t", caption="c", alt="a")
assert "currentScript" in line._repr_mimebundle_()["text/html"]
"""


@pytest.fixture
def source(tmp_path):
    """A copy of the project's own files, as they are now."""
    ignored = shutil.ignore_patterns(".*", "_build", "build", "dist", "*.egg-info", "__pycache__")
    return shutil.copytree(ROOT, tmp_path / "source", ignore=ignored)


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """A new environment. The first test leaves only simeq's dependencies, which the second needs too."""
    folder = tmp_path_factory.mktemp("env")
    venv.create(folder)
    return folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")


def pip(python, *arguments, cwd):
    run(sys.executable, "-m", "pip", "--python", python, *arguments, cwd=cwd)


def test_simeq_runs_from_a_wheel_and_from_a_git_url(source, python, tmp_path):
    run("git", "init", "--quiet", cwd=source)
    run("git", "add", ".", cwd=source)
    run(
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=",
        "commit",
        "--quiet",
        "--no-gpg-sign",
        "-m",
        "copy",
        cwd=source,
    )
    run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", cwd=source)
    for origin in (*tmp_path.glob("dist/*.whl"), f"git+{source.as_uri()}"):
        pip(python, "install", "--no-compile", origin, cwd=tmp_path)
        assert run(python, "-c", USE, cwd=tmp_path).strip() == "2.0"
        pip(python, "uninstall", "--yes", "simeq", cwd=tmp_path)


def test_a_notebook_runs_on_binders_files_alone_and_an_edit_to_simeq_takes_effect(source, python):
    assert (source / "binder/runtime.txt").read_text().strip() == "python-3.11"
    pip(python, "install", "--no-compile", "-r", "binder/requirements.txt", cwd=source)
    with (source / "simeq/__init__.py").open("a", encoding="utf-8") as package:
        package.write("EDITED = 7\n")
    assert run(python, "-c", "import simeq; print(simeq.EDITED)", cwd=source / "chapters").strip() == "7"
    notebook = nbformat.read(source / "chapters/intro.ipynb", as_version=4)
    for cell in notebook.cells:
        cell.get("outputs", []).clear()
    nbformat.write(notebook, source / "chapters/intro.ipynb")
    run(python, "-m", "nbconvert", "--execute", "--inplace", "intro.ipynb", cwd=source / "chapters")
    executed = (source / "chapters/intro.ipynb").read_text(encoding="utf-8")
    assert re.search(r"educ +0\.1315 +0\.05496", executed)
    assert "widget-view+json" in executed
