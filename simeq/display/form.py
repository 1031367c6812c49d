"""A form for Jupyter: choose a file and the roles of its columns, and get the report."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import pandas as pd

import simeq
from simeq.reporting.layout import html_text

NEEDS_KERNEL = "The upload form needs a running kernel. Open this chapter in Jupyter or Binder to use it."
LOOK: dict[str, Any] = {
    "style": {"description_width": "13em"},
    "layout": {"width": "34em", "max_width": "95%"},
}


class UploadForm:
    """End a cell with ``UploadForm()``. The last data and report stay in ``data`` and ``report``."""

    def __init__(self) -> None:
        self.data: pd.DataFrame | None = None
        self.report: simeq.Report | None = None
        self.upload = widgets.FileUpload(description="Choose a file", accept=".csv,.tsv,.txt,.gz,.xlsx,.dta")
        # Jupyter's connection drops a message of more than 10 MB, so a large file must come by its path.
        self.path = widgets.Text(description="or, if over 10 MB, its path", continuous_update=False, **LOOK)
        self.outcome, self.cluster, self.weights = (
            widgets.Dropdown(description=label, **LOOK) for label in ("Outcome", "Cluster by", "Weight by")
        )
        self.endogenous, self.instruments, self.controls, self.categories = (
            widgets.SelectMultiple(description=label, **LOOK)
            for label in ("Endogenous", "Instruments", "Controls", "Of these, make dummies of")
        )
        self.cov = widgets.Dropdown(description="Covariance", options=["HC1", "HC0", "classical"], **LOOK)
        self.sign = widgets.Dropdown(
            description="Known first-stage sign",
            options=[("none", None), ("positive", 1), ("negative", -1)],
            **LOOK,
        )
        self.rho = widgets.Text(description="Range of rho for KLS", placeholder="such as 0 0.3", **LOOK)
        self.button = widgets.Button(description="Report", button_style="primary", disabled=True)
        self.output = widgets.HTML()
        self.upload.observe(lambda _: self._show(self._read_upload), "value")
        self.path.observe(lambda _: self._show(lambda: self._read(Path(self.path.value))), "value")
        self.button.on_click(lambda _: self._show(self._estimate))
        self._lists = self.endogenous, self.instruments, self.controls, self.categories
        hint = widgets.Label("Hold Ctrl, or ⌘ on a Mac, to choose several columns.")
        choices = self.outcome, hint, *self._lists, self.cov, self.cluster, self.weights, self.sign, self.rho
        self.widget = widgets.VBox([self.upload, self.path, *choices, self.button, self.output])

    def _show(self, action: Callable[[], str]) -> None:
        try:
            self.output.value = action()
        except (ValueError, OSError) as error:
            self.output.value = f'<p role="alert"><b>{html_text(str(error))}</b></p>'

    def _read_upload(self) -> str:
        if not self.upload.value:
            return ""
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, Path(self.upload.value[0]["name"]).name)
            copy.write_bytes(self.upload.value[0]["content"])
            return self._read(copy)

    def _read(self, path: Path) -> str:
        self.data, self.button.disabled = None, True  # so that a failure cannot leave the last file in use
        self.data, self.button.disabled = simeq.read_table(path), False
        names = list(self.data.columns)
        for choice in (self.outcome, *self._lists):
            choice.options = names
        for choice in (self.cluster, self.weights):
            choice.options = [("none", None), *((name, name) for name in names)]
            choice.index = 0
        return f"<p>Read {len(self.data):,} rows and {len(names):,} columns from {html_text(path.name)}.</p>"

    def _estimate(self) -> str:
        assert self.data is not None
        self.report = None
        if self.outcome.value is None or not self.endogenous.value:
            raise ValueError("Choose an outcome and at least one endogenous column.")
        x, z, w = (" + ".join(map(_quoted, choice.value)) for choice in self._lists[:3])
        formula = f"{_quoted(self.outcome.value)} ~ {w or 1} + [{x}{f' ~ {z}' * bool(z)}]"
        try:
            rho = [float(end) for end in self.rho.value.split()]
        except ValueError:
            raise ValueError(
                "Give rho as one number, or as two with a space between, such as 0 0.3."
            ) from None
        options = {name: getattr(self, name).value for name in ("cov", "cluster", "weights", "sign")}
        options["rho"] = rho[0] if len(rho) == 1 else tuple(rho) or None
        types = dict.fromkeys(self.categories.value, "category")
        self.report = simeq.report(formula, self.data.astype(types), **options)
        given = "".join(f", {name}={value!r}" for name, value in options.items() if value is not None)
        code = f"simeq.report({formula!r}, data{f'.astype({types})' * bool(types)}{given})"
        return f"{self.report._repr_html_()}<p>To repeat this in code: <code>{html_text(code)}</code></p>"

    def __repr__(self) -> str:
        return NEEDS_KERNEL

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        return self.widget._repr_mimebundle_() | {
            "text/plain": NEEDS_KERNEL,
            "text/html": f"<p><b>{NEEDS_KERNEL}</b></p>",
        }


def _quoted(name: str) -> str:
    """A column's name for a formula. A formula is code, so no name may break out of its quotes."""
    if not name.isprintable() or "`" in name or "\\" in name:
        raise ValueError(f"A formula cannot quote the column name {name!r}. Rename it in the file.")
    return name if name.isidentifier() else f"`{name}`"
