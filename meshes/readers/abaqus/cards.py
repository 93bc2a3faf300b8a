"""A deck as a list of cards: a keyword line with its data lines."""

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
    """`keyword` and the keys of `options` are in lower case, without blanks."""

    keyword: str
    options: dict[str, str]
    place: str
    lines: list[str] = field(default_factory=list)

    def rows(self) -> list[list[str]]:
        return [_split(line.rstrip(", \t")) for line in self.lines]

    def name(self, option: str) -> str:
        if not self.options.get(option):
            raise self.error(f"it needs {option}=")
        return self.options[option]

    def number(self, word: str) -> float:
        try:
            return float(word.lower().replace("d", "e") or 0)
        except ValueError:
            raise self.error(f"{word!r} is not a number") from None

    def error(self, cause: str) -> InputError:
        return InputError(f"*{self.keyword.title()} in {self.place}: {cause}")


def _split(line: str) -> list[str]:
    words = next(csv.reader([line], skipinitialspace=True)) if '"' in line else line.split(",")
    return [word.strip() for word in words]


def _plain(word: str) -> str:
    return "".join(word.lower().split())


def _card(line: str, place: str) -> Card:
    keyword = keywords.spelt_out(_plain(line[1:].split(",")[0]))
    options = {
        keywords.option_spelt_out(keyword, _plain(key)): (quoted or bare).strip()
        for key, quoted, bare in _OPTION.findall(line)
        if key.strip()
    }
    return Card(keyword, options, place)


class Deck:
    """The cards of a file and of those it includes."""

    def __init__(self, path: Path) -> None:
        self.cards: list[Card] = []
        self.notes: list[str] = []
        self.ends_with_newline = True
        self._main, self._size = path, 0
        self._read(path, 0)

    def _read(self, path: Path, depth: int) -> None:
        self._size += path.stat().st_size
        if depth > MAX_INCLUDE_DEPTH:
            raise InputError("its *Include lines form a loop")
        if self._size > MAX_FILE_SIZE:
            raise InputError(f"with its included files it is past the limit of {MAX_FILE_SIZE:,} B")
        text = decode(path.read_bytes())
        self.ends_with_newline = text.endswith("\n")
        keyword_line = place = ""
        for number, line in enumerate(map(str.strip, text.split("\n")), 1):
            if not line or (line[0] == "*" and not line[1:].lstrip()[:1].isalpha()):
                continue
            if keyword_line.endswith(",") and _CONTINUATION.match(line):
                keyword_line += line
                continue
            if keyword_line:
                self._add(_card(keyword_line, place), path, depth)
            keyword_line = ""
            if line[0] == "*":
                keyword_line, place = line, f"line {number}" + f" of {path.name}" * (depth > 0)
            elif self.cards:
                self.cards[-1].lines.append(line)
        if keyword_line:
            self._add(_card(keyword_line, place), path, depth)

    def _add(self, card: Card, path: Path, depth: int) -> None:
        if card.keyword != "include":
            self.cards.append(card)
        if card.keyword == "include" or (card.keyword in _MESH_DATA and "input" in card.options):
            self._include(card.name("input"), path, depth)

    def _include(self, name: str, including: Path, depth: int) -> None:
        # Abaqus looks in the job's folder; pre-processors also look beside the including file.
        failure = None
        for folder in (including.parent, self._main.parent):
            try:
                found = find_file(folder / name, MAX_FILE_SIZE)
            except InputError as error:
                failure = failure or error
            else:
                return self._read(found, depth + 1)
        if not any(card.keyword in _AFTER_THE_MESH for card in self.cards):
            raise InputError(f"it includes a file that may hold part of the mesh, but {failure}")
        return self.notes.append(f"the included {name!r} is missing; it follows the mesh")
