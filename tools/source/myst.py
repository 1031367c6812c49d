"""The blocks of a piece of MyST, as the parser that Sphinx uses finds them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from docutils.parsers.rst.directives.misc import TestDirective
from markdown_it import MarkdownIt
from markdown_it.renderer import RendererHTML
from markdown_it.token import Token
from myst_parser.config.main import MdParserConfig
from myst_parser.parsers.directives import parse_directive_text
from myst_parser.parsers.mdit import create_md_parser

EXTENSIONS = {"colon_fence", "dollarmath"}  # those that _config.yml enables
# The names of the blocks that are not directives. No directive can have one of them.
EQUATION, HEADING, LISTING, TARGET = "$$", "#", "```", "()="


def myst_parser() -> MarkdownIt:
    return create_md_parser(MdParserConfig(enable_extensions=EXTENSIONS), RendererHTML)


_BLOCKS_ONLY = myst_parser().disable(["inline", "footnote_tail"])


@dataclass(frozen=True)
class Block:
    """A directive, a displayed equation, a heading, a listing or a target. Lines count from 0."""

    name: str
    start: int
    end: int  # the line after its last
    label: str = ""
    title: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    body: str = ""
    body_start: int = 0

    @property
    def figure(self) -> dict[str, str]:
        """The name and caption of the figure that a cell draws, if it draws one."""
        return self.options.get("mystnb", {}).get("figure", {})

    @property
    def holds_myst(self) -> bool:
        return self.name not in (EQUATION, LISTING, "bibliography", "code-cell", "eval-rst", "math")


def directive(token: Token) -> Block:
    """The directive that a fence holds."""
    assert token.map
    start, end = token.map
    name, _, title = token.info.strip()[1:].partition("}")
    gap = "\n" * token.content.startswith(":::")  # a fence within, which would be taken for an option
    # Docutils' directive for tests takes any title and any options. Those of a cell are YAML.
    parts = parse_directive_text(TestDirective, "", gap + token.content, validate_options=name != "code-cell")
    options, body = parts.options, "\n".join(parts.body).rstrip()
    body_start = start + 1 + len(token.content.rstrip().splitlines()) - len(body.splitlines())
    block = Block(name, start, end, "", title.strip(), options, body, body_start)
    return replace(block, label=options.get("label") or options.get("name") or block.figure.get("name", ""))


def is_directive(token: Token) -> bool:
    return token.type in ("fence", "colon_fence") and token.info.strip().startswith("{")


@cache
def blocks(myst: str) -> tuple[Block, ...]:
    """The blocks that are in no directive. Paragraphs, lists and tables are not among them."""
    found, tokens = [], _BLOCKS_ONLY.parse(myst)
    for position, token in enumerate(tokens):
        start, end = token.map or (0, 0)
        if is_directive(token):
            found.append(directive(token))
        elif token.type == "fence":
            found.append(Block(LISTING, start, end))
        elif token.type.startswith("math_block"):
            found.append(Block(EQUATION, start, end, label=token.info, body=token.content))
        elif token.type == "myst_target":
            found.append(Block(TARGET, start, end, label=token.content))
        elif token.type == "heading_open":
            found.append(Block(HEADING, start, end, title=tokens[position + 1].content))
    return tuple(found)


def within(block: Block, offset: int = 0) -> Iterator[tuple[int, Block]]:
    """The block and all that it holds, in order, each with the line on which it starts."""
    yield offset + block.start, block
    for inner in blocks(block.body) if block.holds_myst else ():
        yield from within(inner, offset + block.body_start)


def all_blocks(myst: str) -> Iterator[tuple[int, Block]]:
    """Every block at any depth, with the line on which it starts."""
    for block in blocks(myst):
        yield from within(block)


def labels(myst: str) -> list[str]:
    return [block.label for _, block in all_blocks(myst) if block.label]


def split(myst: str, *names: str) -> Iterator[tuple[Block | None, str]]:
    """The text in pieces: each outermost block with one of these names, and what lies between, as None."""
    lines, done = [f"{line}\n" for line in myst.split("\n")], 0
    for block in blocks(myst):
        if block.name in names:
            yield None, "".join(lines[done : block.start])
            yield block, "".join(lines[block.start : block.end])
            done = block.end
    yield None, "".join(lines[done:])[:-1]
