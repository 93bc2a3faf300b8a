"""This module splits an Abaqus deck into cards, each a keyword line with its data lines."""

import csv
import re
from dataclasses import dataclass, field
from pathlib import Path

from elastocap.base.errors import InputError
from elastocap.base.textfiles import decode, find_file
from elastocap.meshes.readers.abaqus import keywords
from elastocap.meshes.source import MAX_FILE_SIZE

MAX_INCLUDE_DEPTH = 10
_OPTION = re.compile(r',\s*([^,=]+?)\s*(?:=\s*(?:"([^"]*)"|([^,]*)))?\s*(?=,|$)')
_CONTINUATION = re.compile(r"(?i)[a-z][\w ]*=|(generate|internal|unsorted|unsymm)\s*(,|$)")
_MESH_DATA = ("node", "element", "nset", "elset")
_AFTER_THE_MESH = ("step", "endassembly")


@dataclass
class Card:
    """A Card holds one keyword line of a deck and the data lines that follow it.

    `keyword` and the keys of `options` are in lower case, without blanks. `location` gives the
    card's line and file, for error messages.
    """

    keyword: str
    options: dict[str, str]
    location: str
    lines: list[str] = field(default_factory=list)

    def rows(self) -> list[list[str]]:
        """Return each data line as a list of its comma-separated fields."""
        return [_split(line.rstrip(", \t")) for line in self.lines]

    def required_option(self, option: str) -> str:
        """Return the value of a required option, or raise an error if the card lacks it."""
        if not self.options.get(option):
            raise self.error(f"it needs {option}=")
        return self.options[option]

    def number(self, word: str) -> float:
        """Convert a field to a number. An empty field is zero, and D may mark the exponent."""
        try:
            return float(word.lower().replace("d", "e") or 0)
        except ValueError:
            raise self.error(f"{word!r} is not a number") from None

    def error(self, cause: str) -> InputError:
        """Return an error that names this card and its line, for the caller to raise."""
        return InputError(f"*{self.keyword.title()} in {self.location}: {cause}")


def _split(line: str) -> list[str]:
    """Split a line at the commas that are not within quotation marks."""
    words = next(csv.reader([line], skipinitialspace=True)) if '"' in line else line.split(",")
    return [word.strip() for word in words]


def _normalise(word: str) -> str:
    """Return a word in lower case and without blanks."""
    return "".join(word.lower().split())


def _parse_keyword_line(line: str, location: str) -> Card:
    """Parse a keyword line into a card that has no data lines yet."""
    keyword = keywords.expand_keyword(_normalise(line[1:].split(",")[0]))
    options = {
        keywords.expand_option(keyword, _normalise(key)): (quoted or bare).strip()
        for key, quoted, bare in _OPTION.findall(line)
        if key.strip()
    }
    return Card(keyword, options, location)


class Deck:
    """A Deck holds the cards of an input file and of all files that it includes.

    `ends_with_newline` refers to the file that holds the last data line.
    """

    def __init__(self, path: Path) -> None:
        self.cards: list[Card] = []
        self.notes: list[str] = []
        self.ends_with_newline = True
        self._main, self._size = path, 0
        self._read(path, 0)

    def _read(self, path: Path, depth: int) -> None:
        """Append the cards of one file. `depth` counts the *Include lines that led to it."""
        self._size += path.stat().st_size
        if depth > MAX_INCLUDE_DEPTH:
            raise InputError("its *Include lines form a loop")
        if self._size > MAX_FILE_SIZE:
            raise InputError(f"with its included files it is past the limit of {MAX_FILE_SIZE:,} B")
        text = decode(path.read_bytes())
        keyword_line = location = ""
        for number, line in enumerate(map(str.strip, text.split("\n")), 1):
            if not line or (line[0] == "*" and not line[1:].lstrip()[:1].isalpha()):
                continue
            if keyword_line.endswith(",") and _CONTINUATION.match(line):
                keyword_line += line
                continue
            if keyword_line:
                self._add(_parse_keyword_line(keyword_line, location), path, depth)
            keyword_line = ""
            if line[0] == "*":
                keyword_line, location = line, f"line {number}" + f" of {path.name}" * (depth > 0)
            elif self.cards:
                self.cards[-1].lines.append(line)
                self.ends_with_newline = text.endswith("\n")
        if keyword_line:
            self._add(_parse_keyword_line(keyword_line, location), path, depth)

    def _add(self, card: Card, path: Path, depth: int) -> None:
        """Append a card, and read the file that it includes or takes its data lines from."""
        if card.keyword != "include":
            self.cards.append(card)
        if card.keyword == "include" or (card.keyword in _MESH_DATA and "input" in card.options):
            self._include(card.required_option("input"), path, depth)

    def _include(self, name: str, including_file: Path, depth: int) -> None:
        """Read an included file. If it is missing but follows the mesh, only add a note."""
        # Abaqus looks in the job's folder; pre-processors also look beside the including file.
        failure = None
        for folder in (including_file.parent, self._main.parent):
            try:
                included = find_file(folder / name, MAX_FILE_SIZE)
            except InputError as error:
                failure = failure or error
            else:
                return self._read(included, depth + 1)
        if not any(card.keyword in _AFTER_THE_MESH for card in self.cards):
            raise InputError(f"it includes a file that may hold part of the mesh, but {failure}")
        return self.notes.append(f"the included {name!r} is missing; it follows the mesh")
