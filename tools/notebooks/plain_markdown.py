"""Rewrite a chapter's MyST as the plain Markdown that JupyterLab and Colab can show."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from textwrap import dedent, indent

from tools.source.book import Book
from tools.source.myst import EQUATION, HEADING, LISTING, TARGET, Block, blocks, split
from tools.source.numbering import kind_of
from tools.source.self_checks import split_check

# The parser does not say where in a paragraph a role or a comment is, so these find them.
EVAL = re.compile(r"\{eval\}`([^`]+)`")
ROLE = re.compile(r"\{([a-z:]+)\}`([^`]+)`")
WITH_WORDS = re.compile(r"(?s)(.*?)\s*<([^<>]+)>")  # as in {ref}`these words <label>`
COMMENT = re.compile(r"^ {0,3}%.*\n?|<!--(?s:.*?)-->", re.MULTILINE)
GATES = ("solution-start", "solution-end")
RULE = "***"  # a cell that began with --- would be front matter to some readers


@dataclass
class Translator:
    """Translates one page, a cell at a time and in order."""

    book: Book
    page: str
    values: Iterator[str]  # of the {eval} roles
    in_solution: bool = False  # a solution with code spans several cells

    def text(self, myst: str) -> str:
        """One Markdown cell."""
        parts, summary = [], "Solution, continued"
        for gate, piece in split(myst, *GATES):
            if gate:
                self.in_solution, summary = gate.name == "solution-start", "Solution"
            elif plain := self._blocks(piece).strip():
                parts.append(_folded(summary, plain) if self.in_solution else plain)
        return "\n\n".join(parts)

    def inline(self, myst: str) -> str:
        """Replace roles and links."""
        text = re.sub(r"\]\(([a-z-]+)\.md\)", lambda m: f"]({self._file(m[1])})", myst)
        text = ROLE.sub(lambda role: self._role(role[1], role[2]), text)
        return re.sub(r"\[([^\[\]]+)\]\(#(\S+?)\)", lambda m: self._link(m[1], m[2]), text)

    def _role(self, role: str, content: str) -> str:
        if role == "eval":
            return re.sub("^-", "−", next(self.values))
        if role in ("cite:t", "cite:p"):
            works = [self.book.citations[key.strip()] for key in content.split(",")]
            if role == "cite:t":
                return ", ".join(f"{authors} ({year})" for authors, year in works)
            return f"({'; '.join(f'{authors}, {year}' for authors, year in works)})"
        words, name = given.groups() if (given := WITH_WORDS.fullmatch(content)) else ("", content)
        if role == "term":
            return words or name
        if role == "doc":
            page = name.rpartition("/")[2]
            return f"[{words or self.book.title(page)}]({self._file(page)})"
        if role == "eq":
            return self._link(f"({self.book.target(name, self.page).number})", name)
        if role in ("prf:ref", "numref", "ref"):
            target = self.book.target(name, self.page)
            if role == "numref":
                words = words.replace("%s", target.number).replace("{number}", target.number)
            own = f"{target.kind} {target.number}" if target.kind else self.book.title(target.page, name)
            return self._link(words or own or name, name)
        raise ValueError(f"{self.page}: the role {{{role}}} has no plain form. Add one in {__name__}.")

    def _blocks(self, myst: str) -> str:
        text = ""
        for block, piece in split(myst, *{block.name for block in blocks(myst)} - {HEADING}):
            if not block:
                text += self.inline(COMMENT.sub("", piece))
            elif block.name == LISTING or (block.name == EQUATION and not block.label):
                text += piece
            elif block.name != TARGET:
                margin = piece[: len(piece) - len(piece.lstrip())]  # of an item in a list
                text += indent(self._block(block), margin) + "\n"
        return text.replace(f"\n{RULE}\n\n{RULE}\n", f"\n{RULE}\n")

    def _block(self, block: Block) -> str:
        name, kind = block.name, kind_of(block)
        is_numbered = block.label and kind and "nonumber" not in block.options
        number = self.book.target(block.label, self.page).number if is_numbered else ""
        if name in (EQUATION, "math"):
            latex = dedent(block.body).strip("\n").rstrip()
            return f"$$\n{latex}\n" + f"\\tag{{{number}}}\n" * bool(block.label) + "$$"
        title, body = self.inline(block.title), self._blocks(block.body).strip()
        if name == "solution":
            return _folded("Solution", body)
        if name == "table-caption":
            return f"**{f'Table {number}'.strip()}.** {body}"
        if name == "self-check":
            body = _self_check(body)
        if name.startswith("prf:") or name in ("exercise", "self-check"):
            title = f"{kind or 'Proof'} {number}".strip() + (f" ({title})" if title else "")
        elif name in ("note", "tip", "warning"):
            title, body = name.title(), f"{title}\n{body}".strip()
        elif name != "admonition":
            raise ValueError(
                f"{self.page}: the directive {{{name}}} has no plain form. Add one in {__name__}."
            )
        if "dropdown" in (block.options.get("class") or ""):
            return _folded(title, body)
        # Not a block quote, whose > signs would end up inside displayed equations.
        return f"{RULE}\n\n**{title}**\n\n{body}\n\n{RULE}"

    def _file(self, page: str) -> str:
        return f"{page}.ipynb" if self.book.runs(page) else f"{page}.md"

    def _link(self, text: str, label: str) -> str:
        target = self.book.target(label, self.page)
        if target.page == self.page:
            return text
        place = f"#cell-id={target.cell}" if self.book.runs(target.page) else ""
        return f"[{text}]({self._file(target.page)}{place})"


def _self_check(body: str) -> str:
    question, options = split_check(body)
    right = next(option.letter for option in options if option.is_right)
    replies = [f"**The answer is {right}.**"]
    for option in options:
        gap = "\n\n" if re.match(r"\$\$|```|\||[-*+] |\d+\. ", option.reply) else " "  # a block opens a line
        replies.append(f"**{option.letter}. {option.verdict}**{gap}{option.reply}")
    lettered = [f"**{option.letter}.** {option.text}" for option in options]
    return "\n\n".join([question, *lettered, _folded("Answer", "\n\n".join(replies))])


def _folded(summary: str, body: str) -> str:
    return f"<details><summary><b>{summary}</b></summary>\n\n{body}\n\n</details>"
