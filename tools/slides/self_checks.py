"""The forms that a self-check takes in a deck, each cut from the one in the built page."""

from bs4 import Tag


def _row(option: Tag, reply: str = "") -> str:
    [letter], [text] = option.select(".check-letter"), option.select(".check-text")
    return f'<div class="check-option">{letter}<div>{text}{reply}</div></div>'


def vote(check: Tag) -> str:
    """The question and the options, with nothing to tell which is right."""
    [box] = check.select(".self-check")
    question = "".join(map(str, box.select(":scope > :not(.check-options)")))
    return f'<div class="admonition self-check">{question}{"".join(map(_row, box.select("details")))}</div>'


def answer(check: Tag) -> str:
    """The right option and its reply, which needs no verdict here."""
    [right] = check.select(".check-right")
    [reply] = right.select(".check-reply")
    reply.select(".check-verdict")[0].decompose()
    return f'<div class="check-answer">{_row(right, str(reply))}</div>'


def notes(check: Tag) -> str:
    """The answer and every reply, in markup that needs no style sheet."""
    for verdict in check.select(".check-verdict"):
        verdict.insert(0, f"{verdict['data-letter']}. ")
    key = f"{check.select('.caption-number')[0].text}. {check.select('.check-key')[0].text}."
    return f"<p><strong>{key}</strong></p>{''.join(map(str, check.select('.check-reply')))}"
