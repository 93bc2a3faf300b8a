"""This module splits Nastran bulk data into cards, in free, small or large field format."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode, find_file
from elastocap.meshes.source import MAX_FILE_SIZE

MAX_INCLUDE_DEPTH = 10
# This matches a field that copies or increments the same field of the card before.
_REPLICATED = re.compile(r"=.*|\*\(?[-+.\d].*")


class _Line(NamedTuple):
    """A _Line holds the fields of one line of bulk data.

    `head` is the first field, which names a card or continues one. `mark` is the continuation mark
    in the last field, which names the line that continues this one.
    """

    head: str
    fields: list[str]
    mark: str


def _lines(path: Path, depth: int = 0) -> Iterator[str]:
    """Yield the lines of bulk data in capitals, without comments, and with includes expanded."""
    if depth > MAX_INCLUDE_DEPTH:
        raise InputError("its INCLUDE lines form a loop")
    text = decode(path.read_bytes())
    if bulk := re.search(r"(?im)^[ \t]*BEGIN\s+(BULK|SUPER)", text):
        text = text[bulk.start() :]
    for line in text.split("\n"):
        if included := re.match(r"(?i)\s*INCLUDE\s+'?([^']+)", line):
            yield from _lines(
                find_file(path.parent / included[1].strip(), MAX_FILE_SIZE), depth + 1
            )
        elif line := line.partition("$")[0].expandtabs(8).rstrip():
            yield line.upper()


def _parse_line(line: str) -> _Line:
    """Split a line into fields, at its commas if it has any, and otherwise by columns."""
    head = (line.partition(",")[0] if "," in line else line[:8]).strip()
    width, count = (16, 4) if "*" in head else (8, 8)
    if "," not in line:
        fields = [line[start : start + width].strip() for start in range(8, 72, width)]
        return _Line(head, fields, line[72:80].strip())
    words = [word.strip() for word in line.split(",")[1:]]
    # The tenth field is a continuation mark, unless the line just runs on.
    mark = words.pop() if len(words) == count + 1 and not words[-1].isdigit() else ""
    return _Line(head, words + [""] * (count - len(words)), mark)


def cards(path: Path) -> Iterator[list[str]]:
    """Yield each card as a list of its name and its fields, including those of continuation lines.

    The only field of a BEGIN card is its whole line.
    """
    card: list[str] = []
    expected_mark = ""
    for line in _lines(path):
        head, fields, mark = _parse_line(line)
        if line.lstrip().startswith("BEGIN"):
            head, fields = "BEGIN", [line.strip()]
        if head.startswith(("=", "/")):
            raise InputError(
                f"replicated or deleted cards, as in {line.strip()!r}, are not supported: "
                "write each card in full"
            )
        if head[:1].isalpha():
            yield from [card] * bool(card)
            card = [head.rstrip("*_ ")]
        elif card and expected_mark[1:].strip() not in ("", head[1:].strip()) and head[1:].strip():
            raise InputError(
                f"the continuation {head} follows a card that awaits {expected_mark}: sort the deck"
            )
        card += fields * bool(card)
        expected_mark = mark
        if head == "ENDDATA":
            break
    yield from [card] * bool(card)


def integer(word: str) -> int:
    """Convert a field to an integer. An empty field is zero."""
    try:
        return int(word or 0)
    except ValueError:
        raise _conversion_error("whole number", word) from None


def real(word: str) -> float:
    """Convert a field to a float. Nastran may drop the E of an exponent, as in 1.5-3."""
    try:
        return float(re.sub(r"(?<=[\d.])(?=[+-])", "E", word.replace("D", "E")) or 0)
    except ValueError:
        raise _conversion_error("number", word) from None


def _conversion_error(kind: str, word: str) -> InputError:
    """Return the error for a field that does not hold the expected kind of number."""
    if _REPLICATED.fullmatch(word):
        return InputError(
            f"replicated fields with = or *, as {word!r}, are not supported: write each in full"
        )
    return InputError(f"{word!r} is not a {kind}")
