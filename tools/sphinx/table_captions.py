"""The Sphinx extension that numbers and captions a table, whether it is typed or is the output of a cell."""

from typing import Any, ClassVar

from docutils import nodes
from docutils.parsers.rst import directives
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective


class Caption(nodes.General, nodes.TextElement):
    """The caption of the table that follows it."""


class TableCaption(SphinxDirective):
    has_content = True
    option_spec: ClassVar[dict[str, Any]] = {"label": directives.unchanged_required}

    def run(self) -> list[nodes.Node]:
        body = nodes.Element()
        self.state.nested_parse(self.content, self.content_offset, body)
        caption = Caption("", "", *body[0].children)
        self.options["name"] = self.options["label"]
        self.add_name(caption)
        return [caption]


def place_above_outputs(app: Sphinx, doctree: nodes.document) -> None:
    """A cell's table comes after its code, and the caption belongs with the table."""
    for caption in list(doctree.findall(Caption)):
        cell = caption.next_node(descend=False, siblings=True)
        if isinstance(cell, nodes.container) and cell.get("nb_element") == "cell_code":
            for output in cell.children:
                if isinstance(output, nodes.container) and output.get("nb_element") == "cell_code_output":
                    caption.parent.remove(caption)
                    output.insert(0, caption)


def _open_html(writer: Any, caption: Caption) -> None:
    writer.body.append(writer.starttag(caption, "p", "", CLASS="table-caption"))
    writer.add_fignumber(caption)


def _close_html(writer: Any, caption: Caption) -> None:
    writer.body.append("</p>\n")


def _open_latex(writer: Any, caption: Caption) -> None:
    writer.body.append("\n\\par\\Needspace{8\\baselineskip}\\begingroup\\small\\captionof{table}{")


def _close_latex(writer: Any, caption: Caption) -> None:
    writer.body.append(f"}}{writer.hypertarget_to(caption)}\\endgroup\\nopagebreak\n")


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_enumerable_node(
        Caption,
        "table",
        (lambda caption: caption.astext()),
        html=(_open_html, _close_html),
        latex=(_open_latex, _close_latex),
    )
    app.add_directive("table-caption", TableCaption)
    app.connect("doctree-read", place_above_outputs)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
