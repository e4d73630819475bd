"""A data frame of results that also renders as a table."""

from numbers import Integral, Real

import pandas as pd

from qtecpm.phrases import short
from qtecpm.report import digits
from qtecpm.report.document import Cell, Document, Row, Table
from qtecpm.report.formats.renderable import Renderable

_HEADINGS = {
    "pvalue": "p-value",
    "ci_lower": "CI lower",
    "ci_upper": "CI upper",
    "or_lower": "OR lower",
    "or_upper": "OR upper",
    "hr_lower": "HR lower",
    "hr_upper": "HR upper",
}
# These hold a variable's own values.
_SETTINGS = ("low", "high")


def _cell(column: object, value: object) -> Cell:
    if column in _SETTINGS and isinstance(value, float):
        return Cell(f"{value:z.6g}", value)
    if isinstance(value, bool) or not isinstance(value, Real):
        return Cell(short(value))
    if column == "pvalue":
        return digits.p_value(float(value))
    if isinstance(value, Integral):
        return Cell(str(value), int(value))
    return digits.decimals(2)(float(value)) if column == "chi2" else digits.own_digits(float(value))


class PrintedFrame(pd.DataFrame, Renderable):
    """A pandas DataFrame that also has the formats of a summary, with its title and notes.

    They are ``as_text()``, ``as_html()``, ``as_latex()``, ``as_markdown()``, ``as_csv()`` and
    ``to_docx(path)``. A frame that is derived from it is a plain one.
    """

    _metadata = ["_title", "_notes"]  # noqa: RUF012

    def described(self, title: str, notes: list[str]) -> "PrintedFrame":
        """Give it its title and notes."""
        self._title, self._notes = title, notes
        return self

    def _document(self) -> Document:
        # Beside a ratio's interval, that of its logarithm would only widen the table.
        repeated = ["ci_lower", "ci_upper"] if {"or_lower", "hr_lower"} & {*self.columns} else []
        return self._document_of(self.drop(columns=repeated, errors="ignore"))

    def _csv_document(self) -> Document:
        return self._document_of(self)

    def _document_of(self, frame: pd.DataFrame) -> Document:
        rows = [
            Row(short(label), [*map(_cell, frame.columns, values)])
            for label, *values in frame.itertuples(name=None)
        ]
        header = [_HEADINGS.get(x, str(x).replace("_", " ")) for x in frame.columns]
        return Document([Table(self._title, ["", *header], rows)], self._notes)

    def _repr_latex_(self) -> str:
        return self.as_latex()
