"""A form for Jupyter: choose a file and the roles of its columns, and get the report."""

import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import pandas as pd

import simeq
from simeq.data.files import SUFFIXES, UnreadableFileError
from simeq.data.files.options import COUNTS, HELP
from simeq.display.live_widget import on_colab, widget_view
from simeq.reporting.layout import html_text

NEEDS_KERNEL = "The upload form needs a running kernel. Open this chapter in Jupyter or Binder to use it."
LOOK: dict[str, Any] = {
    "style": {"description_width": "13em"},
    "layout": {"width": "34em", "max_width": "95%"},
}
WIDE: dict[str, Any] = LOOK | {"layout": {"width": "44em", "max_width": "95%"}}
# Not every front end pads a table inside a widget, and its numbers would then run together.
PADDING = "<style>.widget-html .dataframe :is(td, th) { padding: 0 0.5em; }</style>"


class UploadForm:
    """End a cell with ``UploadForm()``. The last data and report stay in ``data`` and ``report``."""

    def __init__(self) -> None:
        self.data: pd.DataFrame | None = None
        self.report: simeq.Report | None = None
        self._read_again: Callable[[], str] = lambda: ""
        self._reading_code = ""
        self.button = widgets.Button(description="Report", button_style="primary", disabled=True)
        self.button.on_click(lambda _: self._show(self._estimate))
        self.output = widgets.HTML()
        fields = *self._file_fields(), *self._equation_fields(), *self._method_fields()
        self.widget = widgets.VBox([*fields, self.button, self.output, widgets.HTML(PADDING)])

    def _file_fields(self) -> list[widgets.Widget]:
        accepted = sorted({f".{suffix.rpartition('.')[2]}" for suffix in SUFFIXES})
        self.upload = widgets.FileUpload(description="Choose a file", accept=",".join(accepted))
        # Jupyter's connection drops a message of more than 10 MB, so a large file must come by its path.
        self.path = widgets.Text(description="or, if over 10 MB, its path", continuous_update=False, **LOOK)
        self.upload.observe(lambda _: self._choose_file(self._read_upload), "value")
        self.path.observe(lambda _: self._choose_file(self._read_path), "value")
        # Each field bears the name by which a message asks for it.
        self.reading = {
            name: widgets.Text(description=name, placeholder=text, continuous_update=False, **WIDE)
            for name, text in HELP.items()
        }
        for field in self.reading.values():
            field.observe(lambda _: self._show(self._read_again), "value")
        self._reading_box = widgets.Accordion(
            [widgets.VBox(list(self.reading.values()))], selected_index=None
        )
        self._reading_box.set_title(0, "Options for reading the file")
        return [self.upload, self.path, self._reading_box]

    def _equation_fields(self) -> list[widgets.Widget]:
        self.outcome = widgets.Dropdown(description="Outcome", **LOOK)
        self.endogenous, self.instruments, self.controls, self.categories = self._lists = [
            widgets.SelectMultiple(description=label, **LOOK)
            for label in ("Endogenous", "Instruments", "Controls", "Of these, make dummies of")
        ]
        example = "y ~ C(region) + I(age**2) + [x ~ z]"
        self.formula = widgets.Text(description="or write the formula", placeholder=example, **WIDE)
        self.formula.observe(lambda _: self._disable_unused_roles(), "value")
        hint = widgets.Label("Hold Ctrl, or ⌘ on a Mac, to choose several columns.")
        caution = widgets.Label("A formula is Python code, so use only formulas that you trust.")
        return [self.outcome, hint, *self._lists, self.formula, caution]

    def _method_fields(self) -> list[widgets.Widget]:
        covariances = ["HC1", "HC0", "HAC", "classical"]
        self.cov = widgets.Dropdown(description="Covariance", options=covariances, **LOOK)
        self.lags = widgets.Text(description="For HAC, the lags", placeholder="such as 4", **LOOK)
        self.time = widgets.Dropdown(description="For HAC, the time column", **LOOK)
        self.cov.observe(lambda _: self._disable_unless_hac(), "value")
        self._disable_unless_hac()
        self.cluster = widgets.Dropdown(description="Cluster by", **LOOK)
        self.weights = widgets.Dropdown(description="Weight by", **LOOK)
        self.level = widgets.FloatText(description="Confidence level", value=0.95, step=0.01, **LOOK)
        self.sign = widgets.Dropdown(
            description="Known first-stage sign",
            options=[("none", None), ("positive", 1), ("negative", -1)],
            **LOOK,
        )
        self.rho = widgets.Text(description="Range of rho for KLS", placeholder="such as 0 0.3", **LOOK)
        return [self.cov, self.lags, self.time, self.cluster, self.weights, self.level, self.sign, self.rho]

    def _disable_unless_hac(self) -> None:
        self.lags.disabled = self.time.disabled = self.cov.value != "HAC"

    def _disable_unused_roles(self) -> None:
        for choice in (self.outcome, *self._lists):
            choice.disabled = bool(self.formula.value.strip())

    def _show(self, action: Callable[[], str]) -> None:
        try:
            self.output.value = action()
        except (ValueError, OSError) as error:
            self.output.value = f'<p role="alert"><b>{html_text(str(error))}</b></p>'
            if self.data is None:
                self._reading_box.selected_index = 0  # the remedy is usually in there

    def _choose_file(self, read: Callable[[], str]) -> None:
        self._read_again = read
        self._show(read)

    def _read_upload(self) -> str:
        if not self.upload.value:
            return ""
        if isinstance(self.upload.value, dict):  # ipywidgets 7
            file = next({"name": name} | file for name, file in self.upload.value.items())
        else:
            file = self.upload.value[0]
        name = Path(file["name"]).name
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, name)
            copy.write_bytes(file["content"])
            try:
                return self._read(copy, name)
            except UnreadableFileError as error:  # the user knows the file by its name, not by this copy
                raise UnreadableFileError(name, error.reason) from None

    def _read_path(self) -> str:
        return self._read(Path(self.path.value), self.path.value)

    def _read(self, path: Path, known_as: str) -> str:
        self.data, self.report = None, None  # so that a failure cannot leave the last file in use
        self.button.disabled = True
        options = {
            name: _parsed(name, field.value) for name, field in self.reading.items() if field.value.strip()
        }
        self.data, self.button.disabled = simeq.read_table(path, **options), False
        self._reading_code = f"data = simeq.read_table({known_as!r}{_arguments(options)})"
        names = list(self.data.columns)
        self._offer(names)
        read = f"Read {len(self.data):,} rows and {len(names):,} columns from {path.name}."
        # Whatever was set for an earlier file still applies, so the user must see it.
        used = [f"Options: {_arguments(options).removeprefix(', ')}."] if options else []
        return "".join(
            f"<p>{html_text(text)}</p>" for text in (read, *used, *self.data.attrs["notes"].values())
        )

    def _offer(self, names: list[str]) -> None:
        """List these columns. If they are listed already, as after a change of option, the choices stay."""
        if list(self.outcome.options) == names:
            return
        for choice in (self.outcome, *self._lists):
            choice.options = names
        self.outcome.index = None  # ipywidgets would choose the first column
        for choice in (self.cluster, self.weights, self.time):
            choice.options = [("none", None), *((name, name) for name in names)]
            choice.index = 0

    def _chosen_formula(self) -> str:
        if self.outcome.value is None or not self.endogenous.value:
            raise ValueError("Choose an outcome and at least one endogenous column, or write the formula.")
        x, z, w = (" + ".join(map(_quoted, choice.value)) for choice in self._lists[:3])
        brackets = f"[{x} ~ {z}]" if z else f"[{x}]"
        return f"{_quoted(self.outcome.value)} ~ {w or 1} + {brackets}"

    def _estimate(self) -> str:
        assert self.data is not None
        self.report = None
        written = self.formula.value.strip()
        formula = written or self._chosen_formula()
        options = {name: getattr(self, name).value for name in ("cov", "cluster", "weights", "level", "sign")}
        options["rho"] = _rho(self.rho.value)
        if self.cov.value == "HAC":
            lags = _whole_number("lags", self.lags.value) if self.lags.value.strip() else None
            options |= {"lags": lags, "time": self.time.value}
        types = {} if written else dict.fromkeys(self.categories.value, "category")
        self.report = simeq.report(formula, self.data.astype(types), **options)
        data = f"data.astype({types})" if types else "data"
        code = f"{self._reading_code}; simeq.report({formula!r}, {data}{_arguments(options)})"
        model = html_text(str(self.report.model))
        model = f"<details><summary>The model fitted</summary><pre>{model}</pre></details>"
        return (
            f"{self.report._repr_html_()}{model}<p>To repeat this in code: <code>{html_text(code)}</code></p>"
        )

    def __repr__(self) -> str:
        return NEEDS_KERNEL

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        forms = widget_view(self.widget) | {"text/plain": NEEDS_KERNEL}
        # The notice is for the built page. Colab has a kernel, and must not show it in place of the form.
        return forms if on_colab() else forms | {"text/html": f"<p><b>{NEEDS_KERNEL}</b></p>"}


def _parsed(name: str, text: str) -> Any:
    """What was typed for a reading option, as read_table takes it."""
    if name == "missing":
        marks = re.findall(r'"([^"]*)"|(\S+)', text)  # spaces part the marks, except inside quotation marks
        return [quoted or bare.removesuffix(",") for quoted, bare in marks]
    if name in COUNTS:
        return _whole_number(name, text)
    return text if name == "sheet" else text.strip().strip("\"'")


def _whole_number(name: str, text: str) -> int:
    if not text.strip().isdecimal():
        raise ValueError(f"{name} must be a whole number, not {text!r}.")
    return int(text)


def _rho(text: str) -> float | tuple[float, ...] | None:
    try:
        ends = tuple(map(float, text.split()))
    except ValueError:
        raise ValueError("Give rho as one number, or as two with a space between, such as 0 0.3.") from None
    return ends[0] if len(ends) == 1 else ends or None


def _arguments(options: dict[str, Any]) -> str:
    return "".join(f", {name}={value!r}" for name, value in options.items() if value is not None)


def _quoted(name: str) -> str:
    """A column's name for a formula. A formula is code, so no name may break out of its quotes."""
    if not name.isprintable() or "`" in name or "\\" in name:
        raise ValueError(f"A formula cannot quote the column name {name!r}. Rename it in the file.")
    return name if name.isidentifier() else f"`{name}`"
