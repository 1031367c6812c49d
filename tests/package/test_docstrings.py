"""What a student gets from help() and from the reference page."""

import inspect
import re
from pathlib import Path

import pytest

import simeq
import simeq.display
from tools.source.book import read_book

BOOK = read_book(Path(__file__).parents[2])
PUBLIC = {name: getattr(module, name) for module in (simeq, simeq.display) for name in module.__all__}
CLASSES = {name: thing for name, thing in PUBLIC.items() if inspect.isclass(thing)}
LINK = re.compile(r":(ref|prf:ref|doc):`(?:[^`<]*<)?([\w-]+)>?`")


def arguments(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


FUNCTIONS = {name: thing for name, thing in PUBLIC.items() if inspect.isfunction(thing)} | {
    f"{owner}.{name}": method
    for owner, kind in CLASSES.items()
    for name, method in inspect.getmembers(kind, lambda m: inspect.isfunction(m) or inspect.ismethod(m))
    if not name.startswith("_") and name != "of" and arguments(method)  # the reference leaves out `of`
}
CONSTRUCTORS = {name: kind for name, kind in CLASSES.items() if not issubclass(kind, BaseException)}


def sections(thing):
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(thing), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def documented_arguments(thing):
    lines = re.findall(r"^\S.*", sections(thing).get("Parameters", ""), re.MULTILINE)
    return sorted(name.lstrip("*") for line in lines for name in line.split(", "))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_arguments_and_result_and_has_an_example(name):
    function = FUNCTIONS[name]
    assert documented_arguments(function) == sorted(arguments(function))
    returns_none = inspect.signature(function).return_annotation in (None, "None")
    assert ("Returns" in sections(function)) != returns_none
    assert ">>> " in sections(function).get("Examples", "")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_links_to_its_place_in_the_book(name):
    assert LINK.search(sections(FUNCTIONS[name]).get("Notes", ""))


@pytest.mark.parametrize("name", FUNCTIONS | CLASSES)
def test_every_link_leads_to_something_of_its_kind_in_the_chapter_that_it_names(name):
    text = inspect.getdoc((FUNCTIONS | CLASSES)[name])
    for link in LINK.finditer(text):
        role, label = link.groups()
        assert label in (BOOK.pages if role == "doc" else BOOK.targets)
        if role != "doc":
            assert bool(BOOK.targets[label].kind) == (role == "prf:ref")
        if chapter := re.search(r"Chapter (\d+)(,\s:prf:ref:`[\w-]+`|[^`]*`)$", text[: link.end()]):
            assert BOOK.pages[label if role == "doc" else BOOK.targets[label].page] == int(chapter[1])


@pytest.mark.parametrize("name", [name for name in CONSTRUCTORS if documented_arguments(CLASSES[name])])
def test_a_class_that_lists_its_arguments_lists_them_all(name):
    assert documented_arguments(CLASSES[name]) == sorted(arguments(CLASSES[name]))


@pytest.mark.parametrize("name", FUNCTIONS | CONSTRUCTORS)
def test_help_shows_annotations_as_they_are_written(name):
    signature = inspect.signature((FUNCTIONS | CONSTRUCTORS)[name])
    annotations = [signature.return_annotation, *(p.annotation for p in signature.parameters.values())]
    assert max(len(inspect.formatannotation(one)) for one in annotations) < 80
    assert "numpy._typing" not in str(signature)
