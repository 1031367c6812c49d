"""Write simeq/census/summary.json from the rows. Run ``python -m tools.summarise_census [PATH]``."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import simeq
from simeq.census.summary import JACKKNIFE_FORMULAS
from simeq.methods.jackknife import for_jackknife, jive_instrument, ujive_instrument
from simeq.methods.jackknife_ar import polynomial
from simeq.methods.pair_sums import jackknife_sums

TARGET = Path(simeq.__file__).parent / "census" / "summary.json"
SOURCE = "Angrist and Krueger (1991), from ak91.rda in jrnold/masteringmetrics. See simeq.load_census."


def cross_products(m: simeq.Moments) -> dict[str, Any]:
    """All that the classical methods need."""
    return {"n": m.n, "c": m.c, "k": m.k, "explained": m.explained.tolist(), "residual": m.residual.tolist()}


def jackknife(m: simeq.Moments) -> dict[str, Any]:
    """The cross-products, with the sums that `simeq.census_jackknife` describes."""
    m, rows, bases = for_jackknife(m, "The summary")
    (y, x), X, sums = rows.net.T, rows.net[:, 1:], {}
    made = bases.instruments.project(X), jive_instrument(X, bases), ujive_instrument(X, bases)
    for name, instrument in zip(("2SLS", "JIVE", "UJIVE"), made, strict=True):
        h = (instrument - bases.on_controls(instrument))[:, 0]
        sums[name] = np.array([h @ y, h @ x, h**2 @ y**2, h**2 @ (x * y), h**2 @ x**2])
    for name in ("squares", "cross-fit"):
        quadratic, quartic, _ = jackknife_sums(rows.net * [1, -1], bases, name == "cross-fit")
        sums["numerator"], sums[name] = polynomial(quadratic)[::-1], polynomial(quartic)[::-1]
    return cross_products(m) | {"sums": {name: values.tolist() for name, values in sums.items()}}


def summary(men: pd.DataFrame) -> dict[str, Any]:
    """The sums of each specification, and the moments of each year and quarter of birth."""
    specifications = {
        name: cross_products(simeq.moments(f, men)) for name, f in simeq.CENSUS_FORMULAS.items()
    }
    sums, cells = {str(k): jackknife(simeq.moments(f, men)) for k, f in JACKKNIFE_FORMULAS.items()}, []
    for (year, quarter), cell in men.groupby(["yob", "qob"])[["lnw", "s"]]:
        moments = [*cell.mean(), *cell.cov(ddof=0).to_numpy()[np.triu_indices(2)]]
        cells.append([int(year), int(quarter), len(cell), *(round(float(value), 12) for value in moments)])
    return {"source": SOURCE, "specifications": specifications, "jackknife": sums, "cells": cells}


if __name__ == "__main__":
    text = json.dumps(summary(simeq.load_census(*sys.argv[1:])))
    TARGET.write_text(text.replace("], [19", "],\n[19").replace("}, ", "},\n") + "\n", encoding="utf-8")
