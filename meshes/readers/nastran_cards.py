"""Nastran bulk data as a list of cards, from free, small or large fields."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode, find_file
from elastocap.meshes.source import MAX_FILE_SIZE

MAX_INCLUDE_DEPTH = 10
# A field that copies or increments that of the card before.
_REPLICATED = re.compile(r"=.*|\*\(?[-+.\d].*")


class _Line(NamedTuple):
    """`mark` names the line that continues it."""

    head: str
    fields: list[str]
    mark: str


def _lines(path: Path, depth: int = 0) -> Iterator[str]:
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


def _parsed(line: str) -> _Line:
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
    """Each card's name and fields, with its continuation lines. BEGIN has its whole line."""
    card: list[str] = []
    awaited = ""
    for line in _lines(path):
        head, fields, mark = _parsed(line)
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
        elif card and awaited[1:].strip() not in ("", head[1:].strip()) and head[1:].strip():
            raise InputError(
                f"the continuation {head} follows a card that awaits {awaited}: sort the deck"
            )
        card += fields * bool(card)
        awaited = mark
        if head == "ENDDATA":
            break
    yield from [card] * bool(card)


def integer(word: str) -> int:
    try:
        return int(word or 0)
    except ValueError:
        raise _not_a("whole number", word) from None


def real(word: str) -> float:
    """Nastran may drop the E of an exponent, as in 1.5-3."""
    try:
        return float(re.sub(r"(?<=[\d.])(?=[+-])", "E", word.replace("D", "E")) or 0)
    except ValueError:
        raise _not_a("number", word) from None


def _not_a(kind: str, word: str) -> InputError:
    if _REPLICATED.fullmatch(word):
        return InputError(
            f"replicated fields with = or *, as {word!r}, are not supported: write each in full"
        )
    return InputError(f"{word!r} is not a {kind}")
