"""The command ``simeq report FILE FORMULA``."""

import argparse
import io
import sys
from collections.abc import Sequence
from typing import NoReturn

from simeq.data.files import read_table
from simeq.reporting.contents import report

EXAMPLE = 'example: simeq report wages.csv "lwage ~ exper + C(region) + [educ ~ nearc4]" --cov HC1'


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"simeq: {' '.join(message.split())}\n")  # one line, with no usage block


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="simeq", description="Inference in a simultaneous equation.", epilog=EXAMPLE)
    command = parser.add_subparsers(required=True, metavar="report").add_parser(
        "report",
        help="estimates, instrument strength and robust sets for one equation",
        description="Estimate one equation. A formula is Python code, so use only formulas that you trust.",
        epilog=EXAMPLE,
    )
    add = command.add_argument
    add("file", metavar="FILE", help="a CSV, Excel or Stata file")
    add("formula", metavar="FORMULA", help='"y ~ controls + [endogenous ~ instruments]"')
    add("--cov", choices=["classical", "HC0", "HC1"], help="the covariance (default: classical)")
    add("--cluster", metavar="COLUMN", help="cluster the covariance by this column")
    add("--weights", metavar="COLUMN", help="weight the rows by this column")
    add("--level", type=float, default=0.95, help="the confidence level (default: 0.95)")
    add("--rho", type=float, nargs="+", help="an assumed endogeneity, or the two ends of a range, for KLS")
    add("--sign", type=int, nargs="+", help="1 or -1, for all instruments or for each, for unbiased IV")
    add("--format", choices=["text", "latex", "csv"], default="text", help="what to print (default: text)")
    add("--sheet", help="the name of the sheet, if a workbook has several")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, if the file leaves a doubt")
    add("--encoding", help="the encoding of a text file, if the file leaves a doubt")
    return parser


def main(arguments: Sequence[str] | None = None) -> None:
    """Print the report, or one line that says what is wrong."""
    parser = _parser()
    options = vars(parser.parse_args(arguments))
    file, formula, form = (options.pop(name) for name in ("file", "formula", "format"))
    reading = {name: options.pop(name) for name in ("sheet", "decimal", "encoding")}
    for name in ("rho", "sign"):
        if options[name] and len(options[name]) == 1:
            options[name] = options[name][0]
    try:
        result = report(formula, read_table(file, **reading), **options)
    except (ValueError, OSError) as error:
        parser.error(str(error))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # sets hold ∞ and ∪, which a Windows code page lacks
    if form == "csv":
        print(result.to_frame().to_csv(index=False, lineterminator="\n"), end="")
        print(*result.notes, sep="\n", end="\n" * bool(result.notes), file=sys.stderr)
    else:
        print(result.to_latex() if form == "latex" else result)
