"""This module finds and decodes text files, whichever system and encoding they were saved in."""

import math
import unicodedata
from pathlib import Path

from elastocap.base.errors import InputError

# Latin-1 takes the five bytes that Windows-1252 lacks, so a comment may be in any encoding.
ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]


def find_file(path: Path, limit: int) -> Path:
    """Return the path of a readable file of at most `limit` bytes, or raise an error.

    The name may have the backslashes of Windows, or the decomposed accents of macOS.
    """
    written = str(path).replace("\\", "/")
    spellings = [path, *(Path(unicodedata.normalize(form, written)) for form in ("NFC", "NFD"))]
    try:
        file = next((candidate for candidate in spellings if candidate.is_file()), None)
        if file is None:
            raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
        file.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if (size := file.stat().st_size) > limit:
        raise InputError(f"{path} has {size:,} bytes, past the limit of {limit:,}")
    return file


def decode(data: bytes) -> str:
    """Return the text of a file in one of the `ENCODINGS`, with plain line ends."""
    from charset_normalizer import from_bytes

    # The library's statistics are meant for prose, and take "µ" in a table for "Âµ". A sample of
    # one byte disables them, so only the byte-order mark and the validity of an encoding count.
    matches = from_bytes(
        data,
        cp_isolation=ENCODINGS,
        steps=1,
        chunk_size=1,
        threshold=math.inf,
        preemptive_behaviour=False,
    )
    text = str(matches[0])
    if "\0" in text[:4]:
        raise InputError(
            "the file is not text, or it is UTF-16 that is truncated or lacks its byte-order mark: "
            "save it as UTF-8"
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def stripped_lines(text: str) -> str:
    """Return the text with plain spaces, and without indentation or empty lines."""
    lines = text.replace("\t", " ").replace("\xa0", " ").split("\n")
    return "\n".join([*filter(None, map(str.strip, lines)), ""])
