"""The stricter form of Chapters 1 to 8, which docs/writing-a-chapter.md describes."""

import json
import re
from pathlib import Path

import pytest

from tests.book.helpers import BOOK, CORE
from tools.main_line import further_labels, items, measure, part, references
from tools.source.myst import labels

RELEASED_LABELS = json.loads(Path(__file__).with_name("released_labels.json").read_text(encoding="utf-8"))
FURTHER = {label for page in CORE for label in further_labels(BOOK.source(page))}
each_chapter = pytest.mark.parametrize("page", CORE)


@each_chapter
def test_a_main_line_is_an_hours_reading_with_pictures_and_self_checks(page):
    counts = measure(BOOK.source(page))
    assert counts["words"] <= 2700
    assert counts["inline formulas"] <= 160
    assert counts["pictures"] >= 4
    assert counts["self-checks"] >= 4


@each_chapter
def test_a_chapter_opens_with_a_picture(page):
    source = BOOK.source(page)
    opening = source[: source.index("\n## ")]
    assert next(item for item in items(opening) if item in ("pictures", "displayed")) == "pictures"
    assert "{prf:" not in opening
    assert "hide-input" in opening.split("```")[1]


@each_chapter
def test_going_further_follows_the_summary_and_says_who_needs_each_section(page):
    source = BOOK.source(page)
    assert re.findall(r"^## (.*)", source, re.MULTILINE)[-3:] == ["Summary", "Going further", "Exercises"]
    sections = re.findall(r"^### (.*)\n\n(.*)", source[part(source, "Going further")], re.MULTILINE)
    assert sections
    assert [heading for heading, first in sections if not re.fullmatch(r"\*For .*\*", first)] == []


@each_chapter
def test_a_main_line_refers_to_nothing_in_going_further(page):
    source = BOOK.source(page)
    source = source[: source.index("### Guide to the literature")]
    assert [label for _, label in references(source) if label in FURTHER] == []


@each_chapter
def test_an_exercise_that_cites_going_further_has_a_star(page):
    exercises = re.findall(r"^:::\{exercise\} (.*)\n((?s:.*?))^:::$", BOOK.source(page), re.MULTILINE)
    assert len(exercises) >= 8
    citing = [title for title, text in exercises if FURTHER & {label for _, label in references(text)}]
    assert [title for title in citing if not title.endswith("★")] == []


@pytest.mark.parametrize("page", RELEASED_LABELS)
def test_a_released_label_stays_on_its_page(page):
    present = set(labels(BOOK.source(page)))
    assert set(RELEASED_LABELS[page].split()) - present == set()
