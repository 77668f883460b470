"""A quantity's means as a LaTeX table, with a row for each point and a column for each method. It needs no package."""

import math
import re
import unicodedata
from typing import Any

from mvvjax.plots.key_names import axis_words, in_units, value_label
from mvvjax.plots.quantities import PlottedQuantity, Summary, SummaryRow, caveats, draws_text

_RULE = r"\hline\noalign{\smallskip}"
_SPECIAL = {letter: f"\\{letter}" for letter in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "†": r"$\dagger$",
    "ς": r"$\varsigma$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "−": "$-$",
}
# The other Greek letters look like Latin ones, and TeX has no command for them.
_SPECIAL |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))


def latex_text(text: str) -> str:
    """Which prints as it is written, and runs no command. The braces keep a first [ or * from the line break."""
    escaped = "".join(map(_letter, unicodedata.normalize("NFC", text)))
    return "{" + re.sub(r"([-',])(?=\1)", r"\1{}", escaped) + "}"


def _letter(letter: str) -> str:
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)", unicodedata.name(letter, ""))
    if greek and letter not in _SPECIAL and ord(letter) <= ord("ω"):
        name = greek[2].replace("LAMDA", "LAMBDA")
        return f"$\\{name.title() if letter.isupper() else name.lower()}$"
    return _SPECIAL.get(letter, letter if letter.isprintable() else " ")


def latex_table(
    quantity: PlottedQuantity, summary: Summary, vary: dict[str, list[Any]], labels: dict[str, str], over: str
) -> str:
    methods, keys = list(dict.fromkeys(row["method"] for row in summary)), list(vary)
    heading = [latex_text(each) for each in (*map(axis_words, keys), *(labels.get(each, each) for each in methods))]
    rows = [
        [latex_text(value_label(in_units(key, own[0][key]))) for key in keys] + [_cell(quantity, row) for row in own]
        for own in (summary[start : start + len(methods)] for start in range(0, len(summary), len(methods)))
    ]
    notes = [f"{quantity.label}: means" + " with 95% intervals" * bool(quantity.column), draws_text(summary)]
    notes += caveats(quantity, summary, labels, over, "Raised count: a mean of only the draws {}")

    def line(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    return "\n".join(
        [
            f"\\begin{{tabular}}{{{'r' * len(heading)}}}",
            *(_RULE, line(heading), _RULE, *map(line, rows), _RULE),
            *(line([f"\\multicolumn{{{len(heading)}}}{{l}}{latex_text(note)}"]) for note in notes),
            "\\end{tabular}\n",
        ]
    )


def _cell(quantity: PlottedQuantity, row: SummaryRow) -> str:
    mean, _, high = quantity.read(row)
    if not math.isfinite(mean):
        return "--"
    # The digits of a smaller excess are the solver's tolerance.
    size = max(abs(mean), 1) if quantity.column == "excess" else abs(mean) or 1
    exponent = math.floor(math.log10(size))
    power, places = (0, max(2 - exponent, 0)) if -4 <= exponent < 6 else (exponent, 2)
    parts = [f"{each / 10.0**power:z.{places}f}" for each in (mean, high - mean) if math.isfinite(each)]
    text = r" \pm ".join(parts)
    text = f"({text}) \\cdot 10^{{{power}}}" if power else text
    count = quantity.partial_count(row)
    marks = f"({count})" * bool(count) + r"\dagger" * quantity.is_unproven(row)
    return f"${text}" + f"{{}}^{{{marks}}}" * bool(marks) + "$"
