"""The container: a ZIP file of one JSON manifest and NumPy arrays. Nothing in it is ever run."""

import json
import math
import os
import re
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from qtecpm import limits
from qtecpm.errors import InputError, QtecpmError
from qtecpm.files import write_files
from qtecpm.numerics.arrays import Array
from qtecpm.version import __version__

FORMAT = "qtecpm result"
FORMAT_VERSION = 5
_MANIFEST = "manifest.json"
_MANIFEST_BYTES = 2**26
# More than the headers of one array take.
_HEADER_BYTES = 1024
# Files are written without compression, so one that swells past this is not ours.
_SWELLING, _SWELLING_BYTES = 20, 2**24
_GIB = 2**30


def _without_infinity(text: str) -> str:
    """JSON has no word for infinity, but 1e999 is valid JSON and is read back as infinite.

    In indented JSON a string ends in a quote, so only a number can end a line with the word.
    """
    return re.sub(r"Infinity(?=,?$)", "1e999", text, flags=re.MULTILINE)


def write(path: Path, content: dict[str, object]) -> None:
    """Write ``content``, a tree of JSON values and arrays. The file appears whole or not at all."""
    arrays: list[Array] = []

    def store(array: Array) -> dict[str, str]:
        arrays.append(array)
        return {"array": f"{len(arrays) - 1}.npy"}

    header = {"format": FORMAT, "version": FORMAT_VERSION, "qtecpm": __version__}
    text = json.dumps({**header, **content}, default=store, indent=1)
    manifest = _without_infinity(text).encode()
    size = sum(array.nbytes + _HEADER_BYTES for array in arrays) + len(manifest)
    if size > limits.SAVED_BYTES or len(manifest) > _MANIFEST_BYTES:
        raise InputError(
            f"This result needs {size / _GIB:.1f} GiB, and the limit for a file is "
            f"{limits.SAVED_BYTES / _GIB:g}. Fit fewer subgroups or levels."
        )

    def pack(file: BinaryIO) -> None:
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(zipfile.ZipInfo(_MANIFEST), manifest)
            for number, array in enumerate(arrays):
                with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                    npy.write_array(member, np.ascontiguousarray(array), (1, 0), allow_pickle=False)

    write_files({path: pack})


def _array(archive: zipfile.ZipFile, name: str) -> Array:
    """Read the bytes that are there, and not the size that the header claims."""
    with archive.open(name) as member:
        npy.read_magic(member)
        shape, fortran, dtype = npy.read_array_header_1_0(member)
        data = member.read(archive.getinfo(name).file_size)
    if dtype.kind not in "bif" or fortran or len(data) != math.prod(shape) * dtype.itemsize:
        raise ValueError(f"{name} is not a plain numeric array")
    return np.frombuffer(data, dtype).reshape(shape)


def damaged(path: Path, error: Exception) -> InputError:
    """The error for a file that cannot be a whole saved result."""
    return InputError(
        f"{str(path)!r} is truncated, damaged, or not a saved qtecpm result ({error}). "
        "Copy it again, or save it again with result.save()."
    )


def _refuse_oversized(path: Path, archive: zipfile.ZipFile) -> None:
    if {m.compress_type for m in archive.infolist()} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise ValueError("it is compressed in a way whose size cannot be bounded")
    unpacked = sum(member.file_size for member in archive.infolist())
    most = min(limits.SAVED_BYTES, _SWELLING_BYTES + _SWELLING * path.stat().st_size)
    if unpacked > most or archive.getinfo(_MANIFEST).file_size > _MANIFEST_BYTES:
        raise InputError(
            f"{str(path)!r} is too large to be a saved qtecpm result: it unpacks to "
            f"{unpacked:,} bytes. Check that it is the right file."
        )


def read(path: Path) -> dict[str, Any]:
    """The content that ``write`` was given."""
    # Unlike the method of Path, this has an answer for a name that is too long.
    if not os.path.isfile(path):
        raise InputError(f"There is no file {str(path)!r}. Check the path.")
    try:
        with zipfile.ZipFile(path) as archive:
            _refuse_oversized(path, archive)
            with archive.open(_MANIFEST) as member:
                manifest = member.read(archive.getinfo(_MANIFEST).file_size)
            header = json.loads(manifest)
            version = header["version"]
            if header["format"] != FORMAT or not isinstance(version, int) or version < 1:
                raise ValueError("its format is another")
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{str(path)!r} has format version {version}, which is newer than "
                    f"the {FORMAT_VERSION} that qtecpm {__version__} reads. Upgrade qtecpm."
                )
            arrays = {
                name: _array(archive, name) for name in archive.namelist() if name != _MANIFEST
            }
        return json.loads(manifest, object_hook=lambda x: arrays[x["array"]] if "array" in x else x)
    except QtecpmError:
        raise
    except PermissionError as error:
        raise InputError(
            f"Cannot read {str(path)!r}: {error.strerror}. Check its permissions."
        ) from error
    except Exception as error:  # A damaged file can make a reader raise anything.
        raise damaged(path, error) from error
