"""The Sphinx extension that turns the web book's pages into ones for paper. It acts on LaTeX alone."""

from collections.abc import Iterator
from typing import Any

from bs4 import BeautifulSoup, Tag
from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.transforms.post_transforms import SphinxPostTransform

from tools.sphinx.latex_tables import latex_table

MOST_UNBROKEN_ROWS = 12
LEAST_WIDTH = 12  # characters, added to each column so that one of short entries is not squeezed


def _latex(text: str) -> nodes.raw:
    return nodes.raw("", f"\n{text}\n", format="latex")


def _containers(tree: nodes.Element, element: str) -> list[nodes.container]:
    return [node for node in tree.findall(nodes.container) if node.get("nb_element") == element]


def drop_folded_code(book: nodes.document) -> None:
    """Folded code draws a figure, and on paper the figure is enough."""
    for source in _containers(book, "cell_code_source"):
        if source.parent.get("hide_mode") == "input":
            source.parent.remove(source)


def print_html_outputs(book: nodes.document) -> None:
    """Only an output's HTML has an explorer's title and caption, or the structure of a table."""
    for bundle in _containers(book, "mime_bundle"):
        forms = {form["mime_type"]: form for form in bundle.children if isinstance(form, nodes.Element)}
        if "text/html" in forms:
            html = BeautifulSoup(forms["text/html"].astext(), "html.parser")
            if html.select(".sx-explorer"):
                bundle.replace_self(_still(html, next(forms["image/png"].findall(nodes.image))))
            elif blocks := list(_tables_and_text(html)):
                bundle.replace_self(blocks)


def _still(html: Tag, image: nodes.image) -> list[nodes.Node]:
    title, caption = (html.select(part)[0].get_text() for part in (".sx-heading", ".sx-caption"))
    image["width"], image["align"] = "80%", "center"
    return [
        _latex(r"\begin{explorer}"),
        nodes.paragraph("", "", nodes.strong(text=f"Explorer: {title}")),
        image,
        nodes.paragraph(text=caption),
        _latex(r"\end{explorer}"),
    ]


def _tables_and_text(html: Tag) -> Iterator[nodes.Node]:
    for block in html.select("table, p"):
        if block.name == "table":
            yield _latex(latex_table(block))
            continue
        paragraph = nodes.paragraph()
        for part in block.children:
            kind = part.name if isinstance(part, Tag) else ""
            text = part.get_text()
            if kind == "br":
                paragraph += _latex(r"\newline")
            else:
                paragraph += nodes.literal(text=text) if kind == "code" else nodes.Text(text)
        yield paragraph


def fit_tables(book: nodes.document) -> None:
    """Let a long table run over pages. Its lines then wrap only if its columns are given widths."""
    for table in book.findall(nodes.table):
        for cell in table.findall(nodes.entry):
            if not cell.astext():
                cell.clear()  # an empty paragraph would add a blank line to its row
        rows = [[len(cell.astext()) for cell in row.children] for row in table.findall(nodes.row)]
        if len(rows) > MOST_UNBROKEN_ROWS:
            table["classes"] += ["longtable", "colwidths-given"]
            for column, lengths in zip(table.findall(nodes.colspec), zip(*rows, strict=True), strict=True):
                column["colwidth"] = LEAST_WIDTH + sum(lengths) // len(lengths)


def make_first_page_a_chapter(book: nodes.document) -> None:
    """Sphinx takes the first page's title for the book's, and makes a chapter of each of its sections."""
    front = next(book.findall(nodes.section))
    contents = [node for node in front.findall(nodes.compound) if "toctree-wrapper" in node["classes"]]
    for part in contents:
        part.parent.remove(part)
    title, *text = front.children
    introduction = nodes.section("", nodes.title(text="Introduction"), *text, ids=["introduction"])
    front[:] = [title, introduction, *contents]


def number_as_on_the_web(book: nodes.document, numbered: set[str]) -> None:
    """LaTeX would number every page as a chapter, and count from the introduction."""
    for page in book.findall(addnodes.start_of_file):
        depth = 1 if page["docname"] in numbered else -1
        page.insert(0, _latex(rf"\setcounter{{secnumdepth}}{{{depth}}}"))


def link_exercises(book: nodes.document, env: BuildEnvironment) -> None:
    """sphinx-exercise sends a reference from another page to a label that it never writes."""
    numbers = {
        label: ".".join(map(str, number))
        for page in env.toc_fignumbers.values()
        for label, number in page.get("exercise", {}).items()
    }
    for reference in list(book.findall(addnodes.pending_xref)):
        if (label := reference["reftarget"]) in numbers:
            text = reference.astext() if reference.get("refexplicit") else f"Exercise~{numbers[label]}"
            reference.replace_self(nodes.raw("", rf"\hyperref[exercise:{label}]{{{text}}}", format="latex"))


def anchor_theorems(book: nodes.document) -> None:
    """sphinx-proof writes a label with no anchor, so a link would land on the heading before it."""
    for block in list(book.findall(nodes.Element)):
        if "realtype" in block:
            block.parent.insert(block.parent.index(block), _latex(r"\par\phantomsection"))


class ForPaper(SphinxPostTransform):
    """Sphinx calls this once, on all the pages together."""

    default_priority = 3  # before MyST-NB keeps one form of each output
    formats = ("latex",)

    def run(self, **_: Any) -> None:
        drop_folded_code(self.document)
        print_html_outputs(self.document)
        fit_tables(self.document)
        link_exercises(self.document, self.env)
        anchor_theorems(self.document)
        make_first_page_a_chapter(self.document)
        number_as_on_the_web(self.document, set(self.env.toc_secnumbers))


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_post_transform(ForPaper)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
