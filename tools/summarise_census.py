"""Write simeq/data/census_summary.json from the rows. Run ``python -m tools.summarise_census [PATH]``."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import simeq

TARGET = Path(simeq.__file__).parent / "data" / "census_summary.json"
SOURCE = "Angrist and Krueger (1991), from ak91.rda in jrnold/masteringmetrics. See simeq.load_census."


def summary(men: pd.DataFrame) -> dict[str, Any]:
    """The cross-products of each specification, and the moments of each year and quarter of birth."""
    specifications, cells = {}, []
    for name, formula in simeq.CENSUS_FORMULAS.items():
        m = simeq.moments(formula, men)
        products = {"explained": m.explained.tolist(), "residual": m.residual.tolist()}
        specifications[name] = {"n": m.n, "c": m.c, "k": m.k, **products}
    for (year, quarter), cell in men.groupby(["yob", "qob"])[["lnw", "s"]]:
        moments = [*cell.mean(), *cell.cov(ddof=0).to_numpy()[np.triu_indices(2)]]
        cells.append([int(year), int(quarter), len(cell), *(round(float(value), 12) for value in moments)])
    return {"source": SOURCE, "specifications": specifications, "cells": cells}


if __name__ == "__main__":
    text = json.dumps(summary(simeq.load_census(*sys.argv[1:])))
    TARGET.write_text(text.replace("], [19", "],\n[19").replace("}, ", "},\n") + "\n", encoding="utf-8")
