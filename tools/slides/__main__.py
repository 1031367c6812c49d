"""Write the decks again, from the pages as last built. Run ``python -m tools.slides [NN ...]``."""

import argparse
from pathlib import Path

from tools import ROOT
from tools.slides.decks import build_decks, read_deck, sources


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.slides", description=__doc__)
    parser.add_argument("decks", nargs="*", metavar="NN", help="the decks' numbers (by default, all)")
    parser.add_argument("--check", action="store_true", help="list what is wrong with them in Chromium")
    parser.add_argument("--sheets", type=Path, metavar="FOLDER", help="check, and write contact sheets here")
    options = parser.parse_intermixed_args()
    pages = build_decks(ROOT, ROOT / "_build/html", options.decks)
    for path, page in zip(sources(ROOT, options.decks), pages, strict=True):
        slides = read_deck(path)
        print(f"{page.relative_to(ROOT)}: {len(slides)} slides, {sum(s.minutes for s in slides)} minutes")
    if options.check or options.sheets:
        from tools.slides.check import check  # needs Playwright, which building does not

        if faults := check(pages, options.sheets):
            raise SystemExit("\n".join(faults))
        print("No faults.")


if __name__ == "__main__":
    main()
