"""This module chooses the reader for an instrument's file, and makes the checks common to all."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NoReturn

from elastocap.base.errors import InputError, spelled
from elastocap.studies.afm.readers.instruments import (
    afmformats_export,
    asylum,
    jpk,
    jpk_text,
    ntmdt,
    optics11,
    workshop,
)
from elastocap.studies.afm.readers.instruments.nanoscope import binary as nanoscope
from elastocap.studies.afm.readers.instruments.nanoscope import text as nanoscope_text
from elastocap.studies.afm.recording import Entry, ReadingOptions, Recording

type Reader = Callable[[Path, ReadingOptions], list[Entry]]

_READER_BY_SUFFIX: dict[str, Reader] = {
    ".jpk-force": jpk.entries,
    ".jpk-force-map": jpk.entries,
    ".jpk-qi-data": jpk.entries,
    ".jpk-qi-series": jpk.entries,
    ".spm": nanoscope.entries,
    ".pfc": nanoscope.entries,
    ".ibw": asylum.entries,
    ".zip": workshop.map_entries,
    ".h5": afmformats_export.hdf5_entries,
}
# These are recognised so that they are refused by name, and not passed over in a folder.
_UNREADABLE_BY_SUFFIX = {
    ".ardf": "a force map of Asylum Research: save its curves as .ibw files",
    ".nid": "a file of Nanosurf: export its curves as tables",
    ".nhf": "a file of Nanosurf: export its curves as tables",
}
_TEXT_SUFFIXES = (".csv", ".txt", ".tab", ".tsv", ".dat", ".asc", ".out")
# A text file is an instrument's export if it holds all the marks of one row.
_READER_BY_MARKS: list[tuple[tuple[bytes, ...], Reader]] = [
    ((b"Force-Distance Curve", b"Extend Z-Sense"), workshop.entries),
    ((b"k (N/m)\t", b"Time (s)\tLoad (", b"\tPiezo ("), optics11.entries),
    ((b"# columns:", b"vDeflection"), jpk_text.entries),
    ((b"# BEGIN METADATA", b"# END METADATA"), afmformats_export.tab_entries),
]
_HEAD_BYTES = 2**16


def is_instrument_file(path: Path) -> bool:
    """Tell whether a file is in an instrument's own format, rather than a plain table."""
    return _reader_of(path) is not None


def entries(path: Path, options: ReadingOptions) -> list[Entry]:
    """List the curves of an instrument's file. A curve that is broken fails when it is read."""
    reader = _reader_of(path)
    if reader is None:
        raise InputError("it is in no instrument's format that is known")
    for name in ("columns", "units"):
        if getattr(options, name) is not None:
            raise InputError(
                f"an instrument's file states its own {name}, so leave out {spelled(name, '')}"
            )
    with _reporting_damage():
        curves = reader(path, options)
    if not curves:
        raise InputError("it holds no curve")
    return [curve._replace(read=partial(_read_checked, curve.read, options)) for curve in curves]


def _reader_of(path: Path) -> Reader | None:
    """Return the reader that the suffix or the content of a file calls for, if there is one."""
    suffix = path.suffix.lower()
    if suffix in _READER_BY_SUFFIX:
        return _READER_BY_SUFFIX[suffix]
    if suffix in _UNREADABLE_BY_SUFFIX:
        return _refuse_format
    if suffix not in _TEXT_SUFFIXES and not suffix[1:].isdigit():
        return None
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if suffix[1:].isdigit():
        return nanoscope.entries if head.startswith(b"\\*") else None
    head = head.replace(b"\0", b"")  # The marks are ASCII, which UTF-16 pads with zeros.
    if nanoscope_text.is_export(head):
        return nanoscope_text.entries
    for marks, reader in _READER_BY_MARKS:
        if all(mark in head for mark in marks):
            return reader
    return ntmdt.entries if suffix == ".txt" and ntmdt.is_export(path, head) else None


def _refuse_format(path: Path, options: ReadingOptions) -> NoReturn:
    raise InputError(f"it cannot be read, as it is {_UNREADABLE_BY_SUFFIX[path.suffix.lower()]}")


def _read_checked(read: Callable[[], Recording], options: ReadingOptions) -> Recording:
    """Read one curve, and refuse it if the user says that its position is another one."""
    with _reporting_damage():
        recording = read()
    if options.position not in (None, recording.position_of):
        owner = "the tip" if recording.position_of == "tip" else "the cantilever's base"
        raise InputError(f"its position is that of {owner}, so leave out {spelled('position', '')}")
    return recording


@contextmanager
def _reporting_damage() -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into an InputError."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"[:200]
        raise InputError(f"it is damaged, or of a kind that cannot be read ({cause})") from error
