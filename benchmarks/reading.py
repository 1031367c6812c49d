"""How long a reader with an ordinary phone waits for a chapter, against the wait for the bibliography."""

from pathlib import Path
from statistics import median

from playwright.sync_api import Browser

from benchmarks.timing import show
from tools.browser import chromium
from tools.source.book import read_book

SLOWING = 4
REPEATS = 3
# The page has loaded. Then its first slider moves, and the screen is painted.
READY = """async () => {
    await document.fonts.ready;
    const slider = document.querySelector('.sx-slider input');
    if (slider) {
        const before = slider.getAttribute('aria-valuetext');
        slider.value = slider.value === '0' ? 1 : 0;
        slider.dispatchEvent(new Event('input', {bubbles: true}));
        if (slider.getAttribute('aria-valuetext') === before) throw new Error('The slider is dead.');
    }
    await new Promise(done => requestAnimationFrame(() => setTimeout(done)));
    if (document.querySelector('.math:not(:has(svg))')) throw new Error('A formula is not typeset.');
    return performance.now() / 1000;
}"""


def seconds_until_ready(browser: Browser, page: Path) -> float:
    """A first visit, with nothing cached."""
    with browser.new_page(viewport={"width": 390, "height": 800}) as tab:
        tab.context.new_cdp_session(tab).send("Emulation.setCPUThrottlingRate", {"rate": SLOWING})
        tab.goto(page.as_uri(), timeout=120_000)
        return tab.evaluate(READY)


def measure() -> None:
    """The book must have been built. The bibliography opens between chapters, so a busy spell hits both."""
    book = read_book(Path(__file__).resolve().parent.parent)
    folder = book.root / "_build/html/chapters"
    ratios: dict[str, list[float]] = {page: [] for page in book.pages if book.runs(page)}
    with chromium() as browser:
        baselines = [seconds_until_ready(browser, folder / "bibliography.html")]
        for page in list(ratios) * REPEATS:
            seconds = seconds_until_ready(browser, folder / f"{page}.html")
            baselines.append(seconds_until_ready(browser, folder / "bibliography.html"))
            ratios[page].append(seconds / median(baselines[-2:]))
    slowest = max(ratios, key=lambda page: median(ratios[page]))
    runs = ", ".join(f"{ratio:.1f}" for ratio in ratios[slowest])
    detail = f"{slowest} ({runs}), with the bibliography at {median(baselines):.1f} s"
    show("Opening the slowest chapter: time over the bibliography's", median(ratios[slowest]), detail, most=3)
