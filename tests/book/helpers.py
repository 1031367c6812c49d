"""The book's pages, and small scratch books for the tests that must break something."""

import shutil
import subprocess
import sys
from pathlib import Path

from tools.source.book import read_book

ROOT = Path(__file__).resolve().parents[2]
BOOK = read_book(ROOT)
RUNNABLE = [page for page in BOOK.pages if BOOK.runs(page)]
NUMBERED = [page for page, number in BOOK.pages.items() if number]
CORE = NUMBERED[:8]

# Playwright asks at every frame, so this counts frames and does not depend on the machine's speed.
IS_STILL = """() => {
    const now = String([scrollY, innerWidth, innerHeight, document.documentElement.scrollHeight]);
    const moving = document.getAnimations().some(animation => animation instanceof CSSTransition);
    const frames = !moving && window.stillness?.now === now ? window.stillness.frames + 1 : 0;
    window.stillness = frames < 3 ? {now, frames} : null;
    return !window.stillness;
}"""

SMALL_CHAPTER = """\
---
jupytext: {text_representation: {extension: .md, format_name: myst}}
kernelspec: {display_name: Python 3, language: python, name: python3}
---

# Small

```{code-cell} python
import pandas as pd

third = 1 / 3
print(f"{third:.4f}")
pd.DataFrame({"twice": [2 * third]}).round(4)
```

A third is {eval}`f"{third:.2f}"`.
"""


def small_book(folder, address=""):
    """A book with the real configuration and one short chapter."""
    (folder / "chapters").mkdir()
    (folder / "chapters/small.md").write_text(SMALL_CHAPTER, encoding="utf-8")
    (folder / "chapters/intro.md").write_text("# Intro\n", encoding="utf-8")
    toc = "{format: jb-book, root: chapters/intro, parts: [{numbered: 2, chapters: [file: chapters/small]}]}"
    (folder / "_toc.yml").write_text(toc, encoding="utf-8")
    config = (ROOT / "_config.yml").read_text(encoding="utf-8")
    config = config.replace(f'url: "{BOOK.address}"', f'url: "{address}"')
    (folder / "_config.yml").write_text(config, encoding="utf-8")
    for name in ("references.bib", "conftest.py"):
        shutil.copy(ROOT / name, folder)
    shutil.copytree(ROOT / "tools", folder / "tools")
    return folder


def run(*command, cwd):
    """Run a command that must succeed, and return what it printed."""
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def build(folder, *options):
    run(sys.executable, "-m", "tools.build", *options, cwd=folder)
    return folder / "_build/html"


def settle(page):
    """Wait until the page has loaded, has its maths and fonts, and has stopped moving."""
    page.wait_for_load_state("load")
    page.evaluate("document.fonts.ready.then(() => {})")
    page.wait_for_function(IS_STILL)


def visit(page, address):
    """Open a page, and hurry its gradual layout unless a link must land amid that."""
    page.goto(address)
    if "#" not in address:
        page.evaluate("document.getElementById('skipping')?.remove()")
    settle(page)
