"""Cut pieces out of a built page, for the slides and the previews."""

import re

GLYPH = re.compile(r'<path id="(MJX-[^"]+)" (d="[^"]*")')


def element(page: str, start: int) -> str:
    """The element that opens here. Parsing a whole page, with its explorers, would take seconds."""
    name, depth = re.split(r"[\s>]", page[start + 1 : start + 20])[0], 0
    for tag in re.compile(rf"(?s:<script.*?</script>)|<(/?){name}\b[^>]*>").finditer(page, start):
        depth += {"": 1, "/": -1, None: 0}[tag[1]]
        if depth == 0:
            return page[start : tag.end()]
    raise ValueError(f"a <{name}> in the built book is never closed")
