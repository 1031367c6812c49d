"""`make` leaves a complete .venv, or none and a reason."""

import subprocess
from pathlib import Path

import pytest

from tools import environment
from tools.environment import prepare, version_in


class Machine:
    """Stands in for venv and pip, which take minutes. An environment is a file with its Python's version."""

    def __init__(self):
        self.installs, self.trouble = 0, None

    def check_call(self, command, cwd=None):
        if "venv" in command:
            Path(command[-1], "version").write_text(environment.VERSION)
        elif self.trouble:
            raise self.trouble
        else:
            assert command[command.index("--constraint") + 1] == "constraints.txt"
            self.installs += 1

    @staticmethod
    def version_in(folder):
        return (folder / "version").read_text() if (folder / "version").exists() else ""


@pytest.fixture
def machine(tmp_path, monkeypatch):
    machine = Machine()
    (tmp_path / "pyproject.toml").write_text("first")
    (tmp_path / "constraints.txt").write_text("first")
    monkeypatch.setattr(subprocess, "check_call", machine.check_call)
    monkeypatch.setattr(environment, "version_in", machine.version_in)
    monkeypatch.setattr(environment, "VERSION", "3.12")
    return machine


@pytest.mark.parametrize("version", ["3.9", "3.10", "3.15"])
def test_another_python_is_refused_before_anything_is_made(machine, tmp_path, version):
    environment.VERSION = version
    with pytest.raises(SystemExit, match=f"needs Python 3.11 to 3.14, and .* is {version}"):
        prepare(tmp_path)
    assert not (tmp_path / ".venv").exists()


@pytest.mark.parametrize("name", ["pyproject.toml", "constraints.txt"])
def test_it_installs_again_only_when_the_requirements_change(machine, tmp_path, name):
    prepare(tmp_path)
    environment.VERSION = "3.9"  # the system's Python does not matter once there is an environment
    prepare(tmp_path)
    assert machine.installs == 1
    (tmp_path / name).write_text("second")
    prepare(tmp_path)
    assert machine.installs == 2


@pytest.mark.parametrize(
    ("old", "asked", "new"),
    [("3.10", False, "3.12"), ("", False, "3.12"), ("3.11", True, "3.12"), ("3.11", False, "3.11")],
)
def test_an_environment_is_replaced_if_it_is_unusable_or_another_is_asked_for(
    machine, tmp_path, old, asked, new
):
    prepare(tmp_path)
    (tmp_path / ".venv/version").write_text(old)
    prepare(tmp_path, this_python=asked)
    assert machine.version_in(tmp_path / ".venv") == new


@pytest.mark.parametrize("trouble", [subprocess.CalledProcessError(1, "pip"), KeyboardInterrupt()])
def test_a_failed_installation_leaves_nothing_and_a_failed_update_is_tried_again(machine, tmp_path, trouble):
    for requirements, remains in [("first", False), ("second", True)]:
        (tmp_path / "pyproject.toml").write_text(requirements)
        machine.installs, machine.trouble = 0, trouble
        with pytest.raises(SystemExit, match="did not finish"):
            prepare(tmp_path)
        assert (tmp_path / ".venv").exists() == remains
        machine.trouble = None
        prepare(tmp_path)
        assert machine.installs == 1


@pytest.mark.parametrize("note", [environment.UNFINISHED, "/another/copy/of/the/book\ndigest"])
def test_an_environment_that_was_cut_short_or_copied_is_made_anew(machine, tmp_path, note):
    prepare(tmp_path)
    (tmp_path / ".venv/installed").write_text(note)
    (tmp_path / ".venv/remnant").touch()
    prepare(tmp_path)
    assert not (tmp_path / ".venv/remnant").exists()


def test_a_folder_without_a_python_has_no_version(tmp_path):
    assert version_in(tmp_path) == ""
