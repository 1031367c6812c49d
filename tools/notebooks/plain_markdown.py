"""Rewrite a chapter's MyST as the plain Markdown that JupyterLab and Colab can show."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from tools.source.book import Book
from tools.source.self_checks import split_check

EVAL = re.compile(r"\{eval\}`([^`]+)`")
ROLE = re.compile(r"\{([a-z:]+)\}`([^`]+)`")
DIRECTIVE = re.compile(r"^(:{3,})\{([a-z:-]+)\} *(.*)\n((?::[a-z]+:.*\n)*)((?:.*\n)*?)\1$", re.MULTILINE)
GATE = re.compile(r"^:::\{solution-(?:start|end)\}.*\n(?::[a-z]+:.*\n)*:::$", re.MULTILINE)
COMMENT = re.compile(
    r"(^(`{3,}).*\n(?:.*\n)*?\2$)|^ {0,3}%.*\n?|<!--(?s:.*?)-->", re.MULTILINE
)  # or a listing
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
        myst = COMMENT.sub(lambda match: match[1] or "", myst)
        parts, gates = [], [None, *GATE.findall(myst)]
        for gate, piece in zip(gates, GATE.split(myst), strict=True):
            if gate:
                self.in_solution = "solution-start" in gate
            if plain := self._blocks(self.inline(piece)).strip():
                summary = "Solution" if gate else "Solution, continued"
                parts.append(_folded(summary, plain) if self.in_solution else plain)
        return "\n\n".join(parts)

    def inline(self, myst: str) -> str:
        """Replace roles, links, section labels and equation numbers."""
        text = ROLE.sub(lambda role: self._role(role[1], role[2]), myst)
        text = re.sub(r"^\(\S+\)=$\n?", "", text, flags=re.MULTILINE)
        text = re.sub(
            r"^\$\$ \((\S+)\)$", lambda m: f"\\tag{{{self._number(m[1])}}}\n$$", text, flags=re.MULTILINE
        )
        text = re.sub(r"\]\(([a-z-]+)\.md\)", lambda m: f"]({self._file(m[1])})", text)
        return re.sub(r"\[([^\[\]]+)\]\(#(\S+?)\)", lambda m: self._link(m[1], m[2]), text)

    def _role(self, role: str, content: str) -> str:
        if role == "eval":
            return re.sub("^-", "−", next(self.values))
        if role in ("cite:t", "cite:p"):
            works = [self.book.citations[key.strip()] for key in content.split(",")]
            if role == "cite:t":
                return ", ".join(f"{authors} ({year})" for authors, year in works)
            return f"({'; '.join(f'{authors}, {year}' for authors, year in works)})"
        if role == "term":
            return re.sub(r"\s*<[^<>]+>$", "", content)
        if role == "eq":
            return self._link(f"({self._number(content)})", content)
        if role in ("prf:ref", "numref", "ref"):
            return self._link(f"{self.book.targets[content].kind} {self._number(content)}", content)
        raise ValueError(f"{self.page}: the role {{{role}}} has no plain form. Add one in {__name__}.")

    def _blocks(self, text: str) -> str:
        return DIRECTIVE.sub(self._block, text).replace(f"\n{RULE}\n\n{RULE}\n", f"\n{RULE}\n")

    def _block(self, match: re.Match[str]) -> str:
        name, title, body = match[2], match[3], self._blocks(match[5]).strip()
        options = dict(re.findall(r"^:([a-z]+): *(.*)$", match[4], re.MULTILINE))
        if name == "solution":
            return _folded("Solution", body)
        if "label" in options:
            target = self.book.targets[options["label"]]
            if name == "table-caption":
                return f"**{f'Table {target.number}'.strip()}.** {body}"
            if name == "self-check":
                body = _self_check(body)
            title = f"{target.kind} {target.number}" + (f" ({title})" if title else "")
        elif name in ("note", "tip", "warning"):
            title, body = name.title(), f"{title}\n{body}".strip()
        elif name != "admonition":
            raise ValueError(
                f"{self.page}: the directive {{{name}}} has no plain form. Add one in {__name__}."
            )
        if "dropdown" in options.get("class", ""):
            return _folded(title, body)
        # Not a block quote, whose > signs would end up inside displayed equations.
        return f"{RULE}\n\n**{title}**\n\n{body}\n\n{RULE}"

    def _number(self, label: str) -> str:
        return self.book.targets[label].number

    def _file(self, page: str) -> str:
        return f"{page}.ipynb" if self.book.runs(page) else f"{page}.md"

    def _link(self, text: str, label: str) -> str:
        target = self.book.targets[label]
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
