"""A document as a statsmodels ``Summary``.

statsmodels is slow to import, so callers import this module when they first need it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from qtecpm.arguments import flag
from qtecpm.errors import InputError
from qtecpm.phrases import listing
from qtecpm.report.document import Document, Head, Table
from qtecpm.report.formats import delimited, html, latex, markdown, simple, text


def _no_formatting(method: str, given: Mapping[str, object]) -> None:
    if given:
        raise InputError(
            f"{method}() does not take statsmodels' formatting options, but got {listing(given)}. "
            "Leave them out, or format a plain copy: SimpleTable(table.data)."
        )


class _Formats:
    """Replaces statsmodels' renderers, which pass users' text through unescaped."""

    def as_text(self, **fmt_dict: object) -> str:
        """Render as fixed-width text, 88 to 100 columns wide."""
        _no_formatting("as_text", fmt_dict)
        return text.as_text(self._document())

    def as_html(self, **fmt_dict: object) -> str:
        """Render as an HTML fragment."""
        _no_formatting("as_html", fmt_dict)
        return html.as_html(self._document())

    def as_latex(self, **fmt_dict: object) -> str:
        """Render as a LaTeX fragment that needs the booktabs package."""
        _no_formatting("as_latex", fmt_dict)
        return latex.as_latex(self._document())

    def as_markdown(self, **fmt_dict: object) -> str:
        """Render as Markdown with pipe tables."""
        _no_formatting("as_markdown", fmt_dict)
        return markdown.as_markdown(self._document())

    def as_csv(self, **fmt_dict: object) -> str:
        """Render as CSV, with unrounded numbers."""
        _no_formatting("as_csv", fmt_dict)
        return delimited.as_csv(self._csv_document())

    def _document(self) -> Document:
        raise NotImplementedError

    def _csv_document(self) -> Document:
        return self._document()

    def __repr__(self) -> str:
        return self.as_text()

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()


class _Part(_Formats, SimpleTable):
    """One entry of ``Summary.tables``."""

    def __init__(self, part: Head | Table) -> None:
        simple.fill(self, part)
        self._is_head = isinstance(part, Head)

    def as_latex_tabular(self, center: bool = False, **fmt_dict: object) -> str:
        """Render as ``as_latex`` does, and with ``center`` inside a center environment."""
        _no_formatting("as_latex_tabular", fmt_dict)
        fragment = self.as_latex()
        if flag("center", center):
            return f"\\begin{{center}}\n{fragment}\\end{{center}}\n"
        return fragment

    def _document(self) -> Document:
        return Document([_read(self)], [])

    def _csv_document(self) -> Document:
        # Programs read one table's CSV from its header on, so only a user's title goes above it.
        if isinstance(self.title, simple.Original) and not self._is_head:
            return Document([replace(_read(self), title="")], [])
        return self._document()


def _read(table: object) -> Head | Table:
    if not isinstance(table, SimpleTable):
        raise InputError(
            f"summary.tables can hold only statsmodels' SimpleTable, not {type(table).__name__}. "
            "Wrap the rows: SimpleTable(rows, headers)."
        )
    return simple.read(table, head=isinstance(table, _Part) and table._is_head)


class Summary(_Formats, summary.Summary):
    """A printed summary: a statsmodels ``Summary`` that also gives Markdown.

    Attributes
    ----------
    tables : list of statsmodels.iolib.table.SimpleTable
        The head, then each table of estimates. Each has the same ``as_`` methods. Changes to
        the list, or to a table's rows, cells or title, show in every format.
    extra_txt : str
        The notes, one a line.
    """

    def __init__(self, document: Document) -> None:
        summary.Summary.__init__(self)
        self.tables = [_Part(part) for part in document.parts]
        self.extra_txt = "\n".join(note.replace("\n", " ") for note in document.notes)

    def add_extra_txt(self, etext: str | Iterable[str]) -> None:
        """Replace the notes with these lines, as statsmodels does."""
        self.extra_txt = etext if isinstance(etext, str) else "\n".join(etext)

    def _document(self) -> Document:
        notes = [note for note in (self.extra_txt or "").split("\n") if note]
        return Document([*map(_read, self.tables)], notes)
