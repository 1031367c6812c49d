"""The Sphinx extension for {self-check}: a question whose every option has a reply.

In a page each option is a <details>, which needs no script, and opens only when it is chosen. Radio buttons
would show a reply at each arrow key.
"""

import re
from html import escape
from typing import Any, ClassVar

from docutils import nodes
from docutils.parsers.rst import directives
from docutils.statemachine import StringList
from docutils.utils.math.tex2unichar import mathalpha, mathbin, mathord, mathrel
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.environment import BuildEnvironment
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

from tools.source.self_checks import KIND, BadSelfCheck, Option, split_check

NAME = "self-check"
SYMBOLS = mathalpha | mathbin | mathord | mathrel
Parts = list[str | nodes.Node]  # nodes, among the HTML or LaTeX that lays them out


class Check(nodes.General, nodes.Element):
    """The question's paragraphs, and then the choices."""


class Choice(nodes.General, nodes.Element):
    """An option's paragraph, and then its reply."""


class SelfCheck(SphinxDirective):
    has_content = True
    option_spec: ClassVar[dict[str, Any]] = {"label": directives.unchanged_required}

    def run(self) -> list[nodes.Node]:
        body = "\n".join(self.content)
        try:
            if "label" not in self.options:
                raise BadSelfCheck('it needs ":label: check-NAME" on its second line')
            question, options = split_check(body)
        except BadSelfCheck as fault:
            line = self.lineno + (0 if fault.line is None else self.content_offset + fault.line + 1)
            logging.getLogger(__name__).error(f"{KIND}: {fault}.", location=(self.env.docname, line))
            return self.read(body, 0)  # its {eval} roles must still be asked, or the saved run would not fit
        check = Check("", *self.read(question, 0), *map(self.choice, options))
        self.set_source_info(check)
        self.options["name"] = self.options["label"]
        self.add_name(check)
        check["label"] = check["names"][0]
        return [check]

    def read(self, myst: str, line: int) -> list[nodes.Node]:
        holder = nodes.Element()
        self.state.nested_parse(StringList(myst.splitlines()), self.content_offset + line, holder)
        return holder.children

    def choice(self, option: Option) -> Choice:
        # Read as one line of text, an option such as "1. " or "- 2" cannot turn into a list.
        text, _ = self.state.inline_text(option.text, self.lineno + self.content_offset + option.line)
        parts = [nodes.paragraph("", "", *text), *self.read(option.reply, option.reply_line)]
        return Choice("", *parts, letter=option.letter, is_right=option.is_right, verdict=option.verdict)


def titles(env: BuildEnvironment) -> dict[str, str]:
    """Each self-check's name and number, by its label."""
    return {
        label: f"{KIND} {'.'.join(map(str, number))}"
        for label, (page, anchor) in env.domaindata["std"]["anonlabels"].items()
        if (number := env.toc_fignumbers.get(page, {}).get(NAME, {}).get(anchor))
    }


class Number(SphinxPostTransform):
    """Left alone, {ref} would show no number, and {numref} would ask LaTeX for a counter that it lacks."""

    default_priority = 4  # before references are resolved

    def run(self, **_: Any) -> None:
        known = titles(self.env)
        for check in self.document.findall(Check):
            check["title"] = known.get(check["label"], KIND)
        for link in self.document.findall(addnodes.pending_xref):
            is_bare = link["reftype"] in ("ref", "numref") and not link.get("refexplicit")
            if is_bare and link["reftarget"] in known:
                link["reftype"], link["refexplicit"] = "ref", True
                link[:] = [nodes.inline(text=known[link["reftarget"]])]


def _with_verdict(choice: Choice, verdict: nodes.Node) -> list[nodes.Node]:
    """The reply, with the verdict as its first words."""
    reply = choice.children[1:]
    if not reply or not isinstance(reply[0], nodes.paragraph):
        reply.insert(0, nodes.paragraph())
    assert isinstance(reply[0], nodes.paragraph)
    reply[0][:0] = [verdict, nodes.Text(" ")]
    return reply


def _spoken(formula: nodes.math) -> nodes.raw:
    """A browser leaves MathML out of a control's name, so a screen reader gets the formula as text too."""
    text = re.sub(r"\\([a-zA-Z]+|[,;! ])?", lambda m: SYMBOLS.get(m[1], f" {m[1] or ''} "), formula.astext())
    label = escape(" ".join(text.split()))
    return nodes.raw("", f'<span role="img" aria-label="{label}"></span>', format="html")


def for_screen(title: str, question: list[nodes.Node], choices: list[Choice]) -> Parts:
    parts: Parts = [f'<p class="admonition-title"><span class="caption-number">{title}</span></p>\n']
    parts += [*question, '<div class="check-options">\n']
    for choice in choices:
        for link in list(choice[0].findall(nodes.reference)):  # a click on an option must choose it
            link.parent.replace(link, link.children)
        for formula in list(choice[0].findall(nodes.math)):
            formula.parent.insert(formula.parent.index(formula), _spoken(formula))
        letter, kind = choice["letter"], "check-right" if choice["is_right"] else "check-wrong"
        verdict = f'<strong class="check-verdict" data-letter="{letter}">{choice["verdict"]}</strong>'
        parts += [
            f'<details class="{kind}"><summary><span class="check-letter">{letter}</span> ',
            '<span class="check-text">',
            *choice[0].children,
            "</span></summary>\n",
            '<div class="check-reply">',
            *_with_verdict(choice, nodes.raw("", verdict, format="html")),
            "</div></details>\n",
        ]
    right = next(choice["letter"] for choice in choices if choice["is_right"])
    return [*parts, f'<p class="check-key">Answer: {right}</p></div>\n']


def for_paper(title: str, question: list[nodes.Node], choices: list[Choice]) -> Parts:
    parts: Parts = [f"\n\\begin{{sphinxadmonition}}{{note}}{{{title}}}\n", *question, "\n\\begin{itemize}"]
    for choice in choices:
        parts += [f"\n\\item[\\textbf{{{choice['letter']}.}}] ", choice[0]]
    right = next(choice["letter"] for choice in choices if choice["is_right"])
    parts.append(
        "\n\\end{itemize}\n\\par\\medskip\\hrule\\nobreak\\smallskip\n"
        f"\\begingroup\\footnotesize\\noindent\\textbf{{Answer: {right}.}}\\par\\nobreak\n"
    )
    for choice in choices:
        parts += _with_verdict(choice, nodes.strong(text=f"{choice['letter']}. {choice['verdict']}"))
    return [*parts, "\n\\par\\endgroup\n\\end{sphinxadmonition}\n"]


class LayOut(SphinxPostTransform):
    default_priority = 300  # after references are resolved
    formats = ("html", "latex")

    def run(self, **_: Any) -> None:
        form = self.app.builder.format
        for check in list(self.document.findall(Check)):
            choices = [node for node in check.children if isinstance(node, Choice)]
            question = check.children[: -len(choices)]
            parts = (for_screen if form == "html" else for_paper)(check["title"], question, choices)
            check[:] = [
                part if isinstance(part, nodes.Node) else nodes.raw("", part, format=form) for part in parts
            ]


def _open_html(writer: Any, check: Check) -> None:
    named = {"role": "group", "aria-label": check["title"]}
    writer.body.append(writer.starttag(check, "div", CLASS=f"admonition {NAME}", **named))


def _close_html(writer: Any, check: Check) -> None:
    writer.body.append("</div>\n")


def _open_latex(writer: Any, check: Check) -> None:
    # The box asks for this room too, and the anchor must not stay behind on the page before.
    writer.body.append(f"\n\\par\\Needspace{{8\\baselineskip}}{writer.hypertarget_to(check, anchor=True)}")


def _close_latex(writer: Any, check: Check) -> None:
    writer.body.append("\n")


def name_the_numbers(app: Sphinx, config: Config) -> None:
    config.numfig_format.setdefault(NAME, f"{KIND} %s")


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_enumerable_node(
        Check, NAME, (lambda _: KIND), html=(_open_html, _close_html), latex=(_open_latex, _close_latex)
    )
    app.add_directive(NAME, SelfCheck)
    app.add_post_transform(Number)
    app.add_post_transform(LayOut)
    app.connect("config-inited", name_the_numbers)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
