"""Recognise an equation written for fixest, ivreg or Stata, so that an error can show it in our form."""

import re


def translation(formula: str) -> str | None:
    """The same equation as simeq writes it, or None if it is in no style that we know.

    >>> translation("y ~ w | firm | x ~ z")
    'y ~ w + C(firm) + [x ~ z]'
    >>> translation("ivregress 2sls y w i.year (x = z1 z2), robust")
    'y ~ w + C(year) + [x ~ z1 + z2]'
    """
    if stata := re.fullmatch(r"([^~()]+)\(([^=()]+)=([^()]+)\)([^,~]*)(,.*)?", formula.strip()):
        before = re.sub(r"^(ivregress\s+\w+|ivreg2?|ivreghdfe)\s+", "", stata[1])
        outside, endogenous, instruments = (
            [
                re.sub(r"\bi\.(\w+)", r"C(\1)", word).replace("##", "*").replace("#", ":")
                for word in text.split()
            ]
            for text in (f"{before} {stata[4]}", stata[2], stata[3])
        )
        is_plain = outside and not re.search(r"\b(if|in)\b|\[", stata[4])
        return _joined(outside[0], outside[1:], endogenous, instruments) if is_plain else None
    outcome, tilde, right = formula.partition("~")
    if not tilde or "|" not in right or "[" in right:
        return None
    first, *middle, last = (piece.strip() for piece in right.split("|"))
    if "~" in last and len(middle) <= 1:  # fixest: controls | fixed effects | endogenous ~ instruments
        endogenous_text, _, instruments_text = (last[1:-1] if last.startswith("(") else last).partition("~")
        effects = [
            ":".join(f"C({name.strip()})" for name in term.split("^"))
            for m in middle
            for term in _summands(m)
        ]
        return _joined(
            outcome, _summands(first) + effects, _summands(endogenous_text), _summands(instruments_text)
        )
    if len(middle) == 1:  # ivreg: controls | endogenous | instruments
        return _joined(outcome, _summands(first), _summands(middle[0]), _summands(last))
    regressors, exogenous = _summands(first), _summands(last)  # ivreg: regressors | all exogenous variables
    if middle or any("." in term.split() for term in exogenous):
        return None
    controls = [term for term in regressors if term in exogenous]
    return _joined(
        outcome, controls, *([t for t in side if t not in controls] for side in (regressors, exogenous))
    )


def _summands(text: str) -> list[str]:
    terms = (re.sub(r"\b(as\.)?factor\(", "C(", term.strip()) for term in re.split(r"\+(?![^()]*\))", text))
    return [
        term.replace("^", "**") if term.startswith("I(") else term for term in terms if term not in ("", "1")
    ]


def _joined(outcome: str, controls: list[str], endogenous: list[str], instruments: list[str]) -> str | None:
    brackets = f"[{' + '.join(endogenous)} ~ {' + '.join(instruments)}]"
    return f"{outcome.strip()} ~ {' + '.join([*controls, brackets])}" if endogenous and instruments else None
