"""constraints.txt fixes all that pyproject.toml asks for, on every Python that builds the book."""

import re
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.book.helpers import ROOT
from tools.environment import LOCK, SUPPORTED

LINES = [line for line in (ROOT / LOCK).read_text(encoding="utf-8").splitlines() if not line.startswith("#")]


def test_the_lock_has_exact_versions_and_no_address():
    assert len(LINES) > 100
    assert [line for line in LINES if not re.fullmatch(r"[\w-]+==[\w.]+( ; [^/@]+)?", line)] == []


@pytest.mark.parametrize("system", ["linux", "darwin", "win32"])
@pytest.mark.parametrize("python", SUPPORTED)
def test_the_lock_satisfies_every_requirement(python, system):
    machine = {"python_version": python, "python_full_version": f"{python}.7", "sys_platform": system}
    pins = [pin for pin in map(Requirement, LINES) if not pin.marker or pin.marker.evaluate(machine)]
    locked = {canonicalize_name(pin.name): next(iter(pin.specifier)).version for pin in pins}
    assert len(locked) == len(pins)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for wanted in map(Requirement, group):
            if (name := canonicalize_name(wanted.name)) != "simeq":
                assert name in locked, "Run `python -m tools.lock --keep`."
                assert locked[name] in wanted.specifier, "Run `python -m tools.lock --keep`."


def test_make_installs_nothing_outside_the_lock():
    installs = re.findall(r"pip install.*", (ROOT / "Makefile").read_text(encoding="utf-8"))
    assert installs
    assert all(f"--constraint {LOCK}" in line for line in installs)
