"""Tables, figures and paragraphs together in one file."""

import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from qtecpm.argument_types import FilePath
from qtecpm.arguments import as_path
from qtecpm.data.frames import as_frame
from qtecpm.errors import InputError
from qtecpm.files import write_files
from qtecpm.report.data_frames import frame_document
from qtecpm.report.document import Document
from qtecpm.report.formats import html, latex, word
from qtecpm.report.formats.renderable import Renderable
from qtecpm.report.journal.methods import Methods

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS_AN_INCH = 300


def _image(figure: "Figure", kind: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=_DOTS_AN_INCH)
    return content.getvalue()


def _is_frame(part: object) -> bool:
    return isinstance(part, pd.DataFrame | pd.Series) or hasattr(part, "to_pandas")


def _read(part: Any, kind: str) -> Sequence[Document | str | bytes]:
    if isinstance(part, Renderable):
        return [part._document()]
    if isinstance(part, Methods):
        return [line for line in part.splitlines() if line]
    if isinstance(part, str):
        return [part]
    if hasattr(part, "savefig"):
        return [_image(part, kind)]
    if _is_frame(part):
        return [
            frame_document(
                part.to_frame(part.name or "")
                if isinstance(part, pd.Series)
                else as_frame(part, "parts")
            )
        ]
    raise InputError(
        "parts can hold tables, summaries, data frames, figures and text, not "
        f"{type(part).__name__}. Pass a result's summary(), table() or plot()."
    )


def _latex_files(path: Path, title: str, parts: list[Document | str | bytes]) -> dict[Path, bytes]:
    """The article, and each image beside it under a name that TeX can read."""
    stem = re.sub(r"[^A-Za-z0-9-]", lambda match: f"-{ord(match[0]):x}", path.stem)
    images: dict[Path, bytes] = {}
    found: list[Document | str | Path] = []
    for part in parts:
        if isinstance(part, bytes):
            found.append(file := path.with_name(f"{stem}-figure-{len(images) + 1}.pdf"))
            images[file] = part
        else:
            found.append(part)
    return {**images, path: latex.as_article(title, found).encode()}


def write_report(
    path: FilePath, parts: Iterable["Renderable | Figure | pd.DataFrame | str"], *, title: str = ""
) -> None:
    """Write tables, figures and paragraphs to one Word, HTML or LaTeX file.

    Parameters
    ----------
    path : str or path-like
        It ends in ``.docx``, ``.html`` or ``.tex``. For LaTeX, the figures are written beside it,
        as in ``report-figure-1.pdf``. Existing files are replaced only once all are complete.
    parts : list
        In order: tables and summaries from a result, data frames, matplotlib figures, and
        paragraphs of plain text, such as `QTEResults.methods`.
    title : str, optional
        A heading over them all.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import qtecpm
    >>> data = qtecpm.datasets.load_nhefs()
    >>> model = qtecpm.qte("wt82_71 ~ age + sex", data, propensity="qsmk ~ age + sex")
    >>> result = model.fit()
    >>> parts = [result.baseline_table(), result.table(), result.plot(), "Figure 1."]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     qtecpm.write_report(pathlib.Path(folder, "paper.html"), parts, title="Quitting")
    """
    path = as_path(path)
    suffix = path.suffix.lower()
    if suffix not in (".docx", ".html", ".tex"):
        raise InputError(f"path must end in .docx, .html or .tex, but is {path.name!r}.")
    if isinstance(parts, Renderable | str) or _is_frame(parts) or not isinstance(parts, Iterable):
        parts = [parts]
    content = [x for part in parts for x in _read(part, "pdf" if suffix == ".tex" else "png")]
    title = "" if title is None else str(title)
    if suffix == ".docx":
        write_files({path: word.as_docx(title, content)})
    elif suffix == ".html":
        write_files({path: html.as_page(title, content).encode()})
    else:
        write_files(_latex_files(path, title, content))
