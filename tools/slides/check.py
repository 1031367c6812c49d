"""Open decks in Chromium, and say which slides would fail in a lecture room."""

from pathlib import Path

from playwright.sync_api import Page

from tools.browser import chromium

SHAPES = {"16:9": 1280, "4:3": 960}  # widths, at a height of 720

# Each of these takes a slide, and returns its faults. They use the measures of tools/slides/slides.js.
MISFITS = """slide => {
    const found = [], all = parts => [...slide.querySelectorAll(parts)], body = slide.querySelector('.body');
    const over = box => `${box.scrollHeight - box.clientHeight} px too tall, `
        + `${box.scrollWidth - box.clientWidth} px too wide`;
    if (spills(body) || spills(slide)) found.push(`overflows in the smallest type (${over(body)})`);
    for (const room of all('.tabular .room').filter(spills))
        found.push(`the table overflows in the smallest type (${over(room)})`);
    if (all('.sx-static').some(explorer => isCramped(explorer, HEIGHT / 8)))
        found.push('the explorer has too little room');
    for (const image of all('img').filter(image => !(magnification(image) >= 0.95)))
        found.push(`the figure is too small to read (${magnification(image).toFixed(2)} of its size)`);
    for (const formula of all('.body div.math > .formula > svg')) {
        const shown = formula.getBoundingClientRect().width;
        formula.style.maxWidth = 'none';
        const share = shown / formula.getBoundingClientRect().width;
        formula.style.maxWidth = '';
        if (share * parseFloat(getComputedStyle(formula).fontSize) < 18)
            found.push('a formula is so wide that it is too small to read');
    }
    return found;
}"""
UNTYPESET = r"""slide => {
    const copy = slide.cloneNode(true);
    copy.querySelectorAll('.formula, code, .sx-static').forEach(part => part.remove());
    const raw = copy.textContent.match(/(\\[a-zA-Z(\[]|\$(?!\d)|[_^]\{|\{\{|\}\}).{0,30}/g) ?? [];
    const blank = [...slide.querySelectorAll('.formula use')]
        .some(use => !document.getElementById(use.getAttribute('href').slice(1)));
    return [...raw.map(text => `untypeset: ${text}`), ...(blank ? ['a formula lacks a glyph'] : [])];
}"""
# A control may do nothing at some settings of the others, so each is also tried from every preset.
STUCK = """slide => [...slide.querySelectorAll('.sx-static')].flatMap(explorer => {
    const form = explorer.querySelector('form');
    const names = [...new Set([...form.querySelectorAll('input')].map(input => input.name))];
    const drawn = () => [...explorer.querySelectorAll('[data-slot]')].map(slot => slot.innerHTML).join();
    const set = (name, value) => {
        form.elements.namedItem(name).value = value;
        form.dispatchEvent(new Event('input'));
        return drawn();
    };
    const start = names.map(name => form.elements.namedItem(name).value);
    const restore = () => names.forEach((name, i) => set(name, start[i]));
    const presets = [...form.querySelectorAll('button')].map(button => () => button.click());
    const stuck = names.filter(name => ![restore, ...presets].some(begin => {
        begin();
        const field = form.elements.namedItem(name);
        return new Set([0, 1, field.max ?? field.length - 1].map(value => set(name, value))).size > 1;
    }));
    restore();
    return stuck.map(name => `the explorer does not move with ${name}`);
})"""
SHEET = ".flat .reveal .slides { display: grid; grid-template-columns: repeat(3, 1280px); }"


def open_deck(page: Page, address: str) -> None:
    page.goto(address)
    page.wait_for_selector("html[data-ready]", state="attached")


def reshape(page: Page, width: int) -> None:
    page.set_viewport_size({"width": width, "height": 720})
    page.wait_for_function(f"Reveal.getConfig().width === {width}")


def faults(page: Page) -> list[str]:
    """What is wrong with the open deck, by slide."""

    def each(test: str, suffix: str = "") -> list[tuple[int, str]]:
        found = page.evaluate(f"slides.map({test})")
        return [(i, fault + suffix) for i, slide in enumerate(found) for fault in slide]

    found = each(UNTYPESET) + each(STUCK)
    for shape, width in SHAPES.items():
        reshape(page, width)
        found += each(MISFITS, f" at {shape}")
    headings = page.evaluate("slides.map(slide => slide.firstElementChild.textContent)")
    return [f"slide {i + 1} ({headings[i]}): {fault}" for i, fault in sorted(set(found))]


def write_sheets(page: Page, folder: Path, name: str) -> None:
    """Nine slides to a picture, with all their steps."""
    reshape(page, 1280)
    page.add_style_tag(content=SHEET)
    count = page.evaluate("document.documentElement.classList.add('flat'), slides.length")
    for old in folder.glob(f"{name}-[0-9].png"):
        old.unlink()
    for sheet, first in enumerate(range(0, count, 9)):
        page.screenshot(
            path=folder / f"{name}-{sheet + 1}.png",
            full_page=True,
            clip={"x": 0, "y": 720 * first / 3, "width": 3 * 1280, "height": 3 * 720},
        )


def check(decks: list[Path], sheets: Path | None = None) -> list[str]:
    found = []
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1280, "height": 720}, device_scale_factor=0.5)
        errors: list[Exception] = []
        page.on("pageerror", lambda error: errors.append(error))
        for deck in decks:
            open_deck(page, deck.as_uri())
            found += [f"{deck.stem}, {fault}" for fault in [*faults(page), *errors]]
            errors.clear()
            if sheets:
                write_sheets(page, sheets, deck.stem)
    return found
