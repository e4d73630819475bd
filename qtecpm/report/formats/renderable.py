"""Objects that render a document in every format."""

import re
from collections.abc import Mapping

from qtecpm.argument_types import FilePath
from qtecpm.arguments import as_path, strict
from qtecpm.errors import InputError
from qtecpm.files import write_files
from qtecpm.phrases import listing
from qtecpm.report.document import Document
from qtecpm.report.formats import delimited, html, latex, markdown, text, word
from qtecpm.report.formats.console import printable


def no_formatting(method: str, given: Mapping[str, object]) -> None:
    if given:
        raise InputError(
            f"{method}() does not take statsmodels' formatting options, but got {listing(given)}. "
            "Leave them out, or format a plain copy: SimpleTable(table.data)."
        )


class Renderable:
    """In a summary, this replaces statsmodels' renderers, which leave users' text unescaped."""

    def as_text(self, **fmt_dict: object) -> str:
        """Render as fixed-width text."""
        no_formatting("as_text", fmt_dict)
        return text.as_text(printable(self._document()))

    def as_html(self, **fmt_dict: object) -> str:
        """Render as an HTML fragment."""
        no_formatting("as_html", fmt_dict)
        return html.as_html(self._document())

    def as_latex(self, *, label: str | None = None, **fmt_dict: object) -> str:
        """Render as a LaTeX fragment that needs the booktabs package.

        Parameters
        ----------
        label : str, optional
            Such as "tab:effects". The fragment is then a float, with the title as its caption.
        """
        no_formatting("as_latex", fmt_dict)
        if label is None:
            return latex.as_latex(self._document())
        if not (isinstance(label, str) and re.fullmatch(r"[\w:.+/-]+", label, re.ASCII)):
            raise InputError(
                f"label must be letters, digits and : . - _, as in 'tab:effects', not {label!r}."
            )
        return latex.as_float(self._document(), label)

    def as_markdown(self, **fmt_dict: object) -> str:
        """Render as Markdown with pipe tables."""
        no_formatting("as_markdown", fmt_dict)
        return markdown.as_markdown(printable(self._document()))

    def as_csv(self, **fmt_dict: object) -> str:
        """Render as CSV. A summary's numbers are unrounded."""
        no_formatting("as_csv", fmt_dict)
        return delimited.as_csv(printable(self._csv_document()))

    @strict
    def to_docx(self, path: FilePath) -> None:
        """Write a Word file. Needs python-docx.

        Parameters
        ----------
        path : str or path-like
            An existing file is replaced only once the new one is complete.
        """
        write_files({as_path(path): word.as_docx("", [self._document()])})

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


class JournalTable(Renderable):
    """A table for a manuscript, from `QTEResults.table`, `QTEResults.baseline_table` or `compare`.

    It prints as text, and shows as HTML in a notebook.
    """

    def __init__(self, document: Document) -> None:
        self._content = document

    def _document(self) -> Document:
        return self._content
