"""Divide the body of a {self-check} into its question, options and replies, for every tool that reads one."""

import itertools
import re
from dataclasses import dataclass
from string import ascii_uppercase
from textwrap import dedent

KIND = "Self-check"
ITEM = re.compile(r"- \[([ x])\](?: +|$)")
LIKE_AN_ITEM = re.compile(r" *[-*+] *\[[ xX]?\](?!\()")
NUMBERED_EQUATION = re.compile(r"\$\$ \(\S+\)$")


class BadSelfCheck(ValueError):
    """The cause, and the line of the body at fault, counted from 0. It is None if the whole is at fault."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


@dataclass(frozen=True)
class Option:
    """An option and its reply, in MyST, with the lines of the body on which they start."""

    letter: str
    is_right: bool
    text: str
    reply: str
    line: int
    reply_line: int

    @property
    def verdict(self) -> str:
        return "Right." if self.is_right else "Not quite."


def split_check(body: str) -> tuple[str, list[Option]]:
    """The question and the options."""
    lines = body.splitlines()
    for number, line in enumerate(lines):
        if LIKE_AN_ITEM.match(line) and not ITEM.match(line):
            raise BadSelfCheck('an option must begin "- [ ] " or "- [x] ", with no indent', number)
    starts = [number for number, line in enumerate(lines) if ITEM.match(line)]
    if not 2 <= len(starts) <= len(ascii_uppercase):
        raise BadSelfCheck(f"it needs at least two options, lettered A to Z, and has {len(starts)}")
    if not (question := "\n".join(lines[: starts[0]]).rstrip()):
        raise BadSelfCheck("it has no question")
    spans = itertools.pairwise([*starts, len(lines)])
    options = [_option(ascii_uppercase[i], lines[start:end], start) for i, (start, end) in enumerate(spans)]
    if (right := sum(option.is_right for option in options)) != 1:
        raise BadSelfCheck(f"exactly one option must be marked [x], and {right} are")
    return question, options


def _option(letter: str, lines: list[str], start: int) -> Option:
    paragraph = list(itertools.takewhile(str.strip, lines))
    reply = lines[len(paragraph) :]
    if not (text := "\n".join(map(str.strip, [ITEM.sub("", lines[0], count=1), *paragraph[1:]])).strip()):
        raise BadSelfCheck(f"option {letter} has no text", start)
    if not any(map(str.strip, reply)):
        raise BadSelfCheck(f"option {letter} has no reply, which must follow a blank line", start)
    for number, line in enumerate(reply, start + len(paragraph)):
        if line.strip() and not line.startswith("  "):
            raise BadSelfCheck(f"the reply to option {letter} must be indented by two spaces", number)
        if NUMBERED_EQUATION.search(line):  # the notebooks would not count it, and no reader could see it
            raise BadSelfCheck(f"the reply to option {letter} cannot number an equation", number)
    is_right = lines[0].startswith("- [x]")
    return Option(letter, is_right, text, dedent("\n".join(reply)).strip(), start, start + len(paragraph) + 1)
