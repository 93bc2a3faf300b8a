"""Reading files as people save them."""

import codecs
import re
import unicodedata
from pathlib import Path

from elastocap.base.errors import InputError

UNDECODED = re.compile("[\udc80-\udcff]")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def find_file(path: Path, limit: int) -> Path:
    """The file, also if its name came from Windows or macOS. It may hold `limit` bytes."""
    written = str(path).replace("\\", "/")
    spellings = [path, *(Path(unicodedata.normalize(form, written)) for form in ("NFC", "NFD"))]
    try:
        found = next((candidate for candidate in spellings if candidate.is_file()), None)
        if found is None:
            raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
        found.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if (size := found.stat().st_size) > limit:
        raise InputError(f"{path} has {size:,} bytes, past the limit of {limit:,}")
    return found


def decode_loosely(data: bytes) -> str:
    """The text with plain line ends. Bytes that are not UTF-8 stay in it, as `UNDECODED`."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data[:4].count(0) == 2:  # UTF-16 without its mark.
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding, "surrogateescape")
    except UnicodeDecodeError:
        raise InputError(f"the file is not valid {encoding}; is it truncated?") from None
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def decode(data: bytes, comment: str | None = None) -> str:
    """The text with plain line ends. `comment` starts a comment, whose encoding is no matter."""
    text = decode_loosely(data)
    if comment and UNDECODED.search(text):
        before = r"""(?m)^((?:[^"'\n]|"[^"\n]*"|'[^'\n]*')*?)"""
        text = re.sub(rf"{before}{re.escape(comment)}.*{UNDECODED.pattern}.*$", r"\1", text)
    if bad := UNDECODED.search(text):
        line = text.count("\n", 0, bad.start()) + 1
        raise InputError(f"line {line} is not UTF-8 text: save the file as UTF-8")
    return text


def stripped_lines(text: str) -> str:
    """With plain spaces, and without indents or empty lines."""
    lines = text.replace("\t", " ").replace("\xa0", " ").split("\n")
    return "\n".join([*filter(None, map(str.strip, lines)), ""])
