"""The census extract of Angrist and Krueger (1991). It is fetched on demand, and never shipped."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from simeq.data.files import read_table

if TYPE_CHECKING:
    import pandas as pd

COMMIT = "70472bdeee1cf4b4b959f5c7f5d54f9cdaba50bf"
URL = f"https://raw.githubusercontent.com/jrnold/masteringmetrics/{COMMIT}/masteringmetrics/data/ak91.rda"
SHA256 = "d0cd53a4831975e0d67fabc2f543016ffb452c4a7b418fda4d7cca5b8631c6e5"
TYPES = {"lnw": float, "s": int, "yob": int, "qob": int, "sob": int, "age": float}


def load_census(path: str | Path | None = None) -> pd.DataFrame:
    """The 329,509 men born in 1930-39, from the 1980 US census, as used by Angrist and Krueger (1991).

    The file, of 0.9 MB, is ``ak91.rda`` in the MIT-licensed GitHub repository jrnold/masteringmetrics. It is
    downloaded once, checked against its hash and cached.

    Parameters
    ----------
    path
        A copy, for work offline. The environment variable SIMEQ_CENSUS can name one too. A copy in a format
        that :func:`read_table` knows is checked for its columns only.

    Returns
    -------
    pandas.DataFrame
        The columns are ``lnw`` (log weekly wage), ``s`` (years of schooling), ``yob``, ``qob`` and ``sob``
        (year, quarter and state of birth) and ``age``.

    Raises
    ------
    ImportError
        If pooch or rdata is needed and is not installed.
    OSError
        If the download fails.
    ValueError
        If the copy is absent, or is not the extract.

    Notes
    -----
    In the book: :doc:`Chapter 11 <returns-to-schooling>`.

    Examples
    --------
    >>> load_census().shape  # doctest: +SKIP
    (329509, 6)
    """
    path = path or os.environ.get("SIMEQ_CENSUS")
    frame = _read_original(path) if not path or Path(path).suffix.lower() == ".rda" else read_table(path)
    if missing := [name for name in TYPES if name not in frame]:
        raise ValueError(f"{path} is not the census extract: it lacks {', '.join(missing)}.")
    return frame[list(TYPES)].astype(TYPES).reset_index(drop=True).set_axis(list(TYPES), axis=1)


def _read_original(path: str | Path | None) -> pd.DataFrame:
    try:
        import pooch
        import rdata
    except ImportError as error:
        raise ImportError("load_census needs two more packages: pip install pooch rdata") from error
    if not path:
        try:
            path = pooch.retrieve(URL, f"sha256:{SHA256}", "ak91.rda", pooch.os_cache("simeq"))
        except OSError as error:
            raise OSError(f"Cannot download {URL}. Get a copy, and call load_census(path).") from error
    elif not Path(path).is_file():
        raise ValueError(f"There is no file {path}.")
    elif pooch.file_hash(str(path)) != SHA256:
        raise ValueError(f"{path} is not the census extract: its SHA256 hash differs. It is at {URL}.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing constructor")  # a tibble is read as a plain data frame
        return rdata.read_rda(path)["ak91"]
