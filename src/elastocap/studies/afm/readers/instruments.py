"""Instruments' own files, through afmformats."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from elastocap.base.errors import InputError, spelled
from elastocap.results.storage import Array
from elastocap.studies.afm.recording import Entry, ReadingOptions, Recording, Segment

# Those of AFM Workshop, Optics11 and afmformats itself. Other text is a plain table.
_TEXT_MARKS = (b"Force-Distance Curve", b"Device:\tChiaro", b"# BEGIN METADATA")
_TEXT_SUFFIXES = (".csv", ".txt", ".tab")
# NT-MDT's export is three columns and not a word.
_BARE_COLUMNS = re.compile(rb"(?:[ \t]*(?:[-+\d.,eE]+[ \t]+){2}[-+\d.,eE]+\s*?\n){10}")
HEAD_BYTES = 8192


def is_instruments(path: Path, calibration: ReadingOptions) -> bool:
    import afmformats

    if path.suffix not in _TEXT_SUFFIXES:
        return path.suffix in afmformats.supported_extensions
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    is_bare = path.suffix == ".txt" and bool(_BARE_COLUMNS.match(head))
    return not calibration.columns and (is_bare or any(mark in head for mark in _TEXT_MARKS))


@contextmanager
def _explained() -> Iterator[None]:
    """Its errors derive from BaseException, and its parsers raise anything."""
    from afmformats import errors

    logger = logging.getLogger("afmformats")
    propagated, logger.propagate = logger.propagate, False
    logger.addHandler(silence := logging.NullHandler())
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (KeyboardInterrupt, SystemExit, InputError, errors.MissingMetaDataError):
        raise
    except BaseException as error:
        cause = f"{type(error).__name__}: {error}"[:200]
        raise InputError(f"it is damaged, or of a kind that cannot be read ({cause})") from None
    finally:
        logger.propagate = propagated
        logger.removeHandler(silence)


def _given(calibration: ReadingOptions) -> dict[str, float]:
    given = {"spring constant": calibration.spring_constant, "sensitivity": calibration.sensitivity}
    return {key: value for key, value in given.items() if value}


def _lacking(keys: list[str]) -> InputError:
    units = {"spring constant": "N/m", "sensitivity": "m per unit of the signal"}
    options = [f"{spelled(key.replace(' ', '-'), '')} in {units[key]}" for key in keys]
    return InputError(f"it has no {' and no '.join(keys)}: give {', and '.join(options)}")


def entries(path: Path, calibration: ReadingOptions) -> list[Entry]:
    import afmformats
    from afmformats.errors import MissingMetaDataError
    from afmformats.formats.fmt_jpk.jpk_reader import ArchiveCache

    # It would read a file that has changed through the archive that it has kept open.
    ArchiveCache.open_archives.pop(path, None)
    with _explained():
        try:
            curves = afmformats.load_data(path)
        except MissingMetaDataError as error:
            given = _given(calibration)
            if missing := [key for key in error.meta_keys if key not in given]:
                raise _lacking(missing) from None
            curves = afmformats.load_data(path, given)
        if not curves:
            raise InputError("it holds no curve")
        return [
            Entry(str(path), number, partial(_read, own, calibration), _place(own.metadata))
            for number, own in enumerate(curves, 1)
        ]


def _place(metadata: Any) -> tuple[float, float] | None:
    if "position x" not in metadata or "position y" not in metadata:
        return None
    return float(metadata["position x"]), float(metadata["position y"])


def _read(curve: Any, calibration: ReadingOptions) -> Recording:
    given = _given(calibration)
    with _explained():
        metadata, force = curve.metadata, np.asarray(curve["force"], dtype=float)
        names = ["height (measured)", "height (piezo)"]
        names.insert(0 if not given else 2, "tip position")
        name = next(own for own in names if own in curve)
        position = np.asarray(curve[name], dtype=float)
        rows = _approach(position, curve["segment"]) if "segment" in curve else slice(None)
        position, force = position[rows], force[rows]
    if given and (name == "tip position" or "Chiaro" in metadata.get("format", "")):
        raise InputError("it has allowed for the cantilever already, so give no calibration")
    for key, value in given.items():
        force *= value / metadata.get(key, value)
    stiffness = given.get("spring constant") or metadata.get("spring constant")
    if name != "tip position" and not stiffness:
        raise _lacking(["spring constant"])
    segments = [Segment("approach", slice(len(force)))]
    if name == "tip position":
        return Recording(position, force, "tip", segments=segments)
    return Recording(position, force, "base", stiffness, segments=segments)


def _approach(position: Array, segments: Array) -> Array:
    """The rows of the first segment that moves far. The last of several is the retraction."""
    numbers = np.unique(segments)
    rows = [segments == number for number in numbers[: max(len(numbers) - 1, 1)]]
    travels = np.nan_to_num([np.ptp(position[own]) for own in rows])
    return np.asarray(rows[int(np.argmax(travels >= travels.max() / 2))])
