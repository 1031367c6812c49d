"""How the text cites each work of the bibliography."""

from functools import cache

from pybtex.database import Entry, parse_string


def _cited_as(entry: Entry) -> str:
    """As Sphinx has it: by its authors, or else its editors, or else its title."""
    people = entry.persons.get("author") or entry.persons.get("editor") or []
    names = [" ".join(person.last_names).strip("{}") for person in people]
    if not names:
        return entry.fields.get("title", "").replace("{", "").replace("}", "")
    return " and ".join(names) if len(names) < 3 else f"{names[0]} et al."


@cache
def citations(bibtex: str) -> dict[str, tuple[str, str]]:
    """The names and the year, by key."""
    entries = parse_string(bibtex, "bibtex").entries
    return {key: (_cited_as(entry), entry.fields.get("year", "n.d.")) for key, entry in entries.items()}
