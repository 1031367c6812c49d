"""A program written against a release keeps working: its names, arguments and defaults are still there."""

import dataclasses
import importlib
import inspect
import json
from functools import reduce
from pathlib import Path

import pytest

from simeq.reporting.command_line import main

RELEASED = json.loads(Path(__file__).with_name("released_signatures.json").read_text(encoding="utf-8"))
FLAGS = ("--cov", "--cluster", "--weights", "--level", "--rho", "--sign", "--format")
FLAGS += ("--sheet", "--decimal", "--encoding", "--lags", "--time", "--show-model", "--header")
FLAGS += ("--skip-first", "--skip-last", "--missing", "--separator", "--short-rows")


def has(owner, name):
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    return hasattr(owner, name) or name in [field.name for field in fields]


def written(parameter):
    default = (
        ""
        if parameter.default is parameter.empty
        else f"={getattr(parameter.default, '__name__', parameter.default)!r}"
    )
    return (
        {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        + parameter.name
        + default
    )


@pytest.mark.parametrize("module", RELEASED)
def test_released_names_and_arguments_are_kept(module):
    for name, released in RELEASED[module].items():
        *path, last = name.split(".")
        owner = reduce(getattr, path, importlib.import_module(module))
        assert has(owner, last), name
        if released is None:
            continue
        by_position, by_keyword = released
        now = list(inspect.signature(getattr(owner, last)).parameters.values())
        positional = [written(p) for p in now if p.kind not in (p.KEYWORD_ONLY, p.VAR_KEYWORD)]
        assert positional[: len(by_position)] == by_position, name
        assert set(by_keyword) <= set(map(written, now)), name
        assert all(
            "=" in new or "*" in new for new in set(map(written, now)) - {*by_position, *by_keyword}
        ), name


def test_released_flags_are_kept(capsys):
    with pytest.raises(SystemExit):
        main(["report", "--help"])
    assert set(FLAGS) <= set(capsys.readouterr().out.replace(",", " ").split())
