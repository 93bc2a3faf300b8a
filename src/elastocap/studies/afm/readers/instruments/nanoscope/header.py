r"""This module parses the text header of a Bruker Nanoscope file, and the scales that it states.

A line `\*Name` opens a section, and a line `\Key: value` belongs to it. A scaled quantity reads
`\@4:Z scale: V [Sens. DeflSens] (0.000375 V/LSB) 2.5 V`. In order, these are the name of its soft
scale, which turns volts into a length; its hard scale, in volts per count; and its hard value.
"""

import re
from pathlib import Path
from typing import NamedTuple

from elastocap.base.errors import InputError
from elastocap.studies.afm.readers.instruments.channels import unit_size

type Section = dict[str, str]
"""A Section holds its values by key. Keys are in lower case, without a prefix such as "@4:"."""

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_LINE = re.compile(r"\\(?:@(?:\d+:)?)?([^:]*):(.*)")
_SCALED = re.compile(rf"V\s*(?:\[(.*?)\])?\s*(?:\((.*)\))?\s*({NUMBER})\s*(.*)")
_HARD_SCALE = re.compile(rf"\s*({NUMBER})\s*(\S+)/LSB\s*")
_END = b"\\*File list end"
_GREATEST_HEADER = 2**20


class Scaled(NamedTuple):
    """A Scaled quantity holds its soft scale's name, its hard scale's text, and its value."""

    soft_scale: str
    hard_scale: str
    value: float
    unit: str

    def volts(self) -> float:
        """Return the hard value in volts."""
        return self.value * unit_size("V", self.unit, "hard value")

    def volts_per_count(self) -> float:
        """Return the hard scale, by which the stored integers of a force curve are multiplied."""
        match = _HARD_SCALE.fullmatch(self.hard_scale)
        if match is None or float(match[1]) <= 0:
            raise InputError("its header states no volts per count for a channel")
        return float(match[1]) * unit_size("V", match[2], "hard scale")


class Header:
    """A Header holds the sections of a Nanoscope file's header."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            head = file.read(_GREATEST_HEADER)
        if not head.startswith(b"\\*"):
            raise InputError("it does not begin as a Bruker Nanoscope file does")
        if _END not in head:
            raise InputError("it is cut short within its header")
        self.path = path
        self._sections: list[tuple[str, Section]] = []
        for line in head[: head.index(_END)].decode("cp1252", "replace").splitlines():
            if line.startswith("\\*"):
                self._sections.append((line[2:].strip().lower(), {}))
            elif match := _LINE.match(line):
                # A file that Bruker's software has saved again may repeat a key. The first counts.
                self._sections[-1][1].setdefault(match[1].strip().lower(), match[2].strip())
        self.file_list = self._sections[0][1]
        self.scan_list = next(iter(self.sections("ciao scan list")), {})
        self.force_list = next(iter(self.sections("ciao force list")), {})

    def sections(self, name: str) -> list[Section]:
        """Return all sections of one `name`, which is given in lower case."""
        return [section for title, section in self._sections if title == name]

    def find(self, key: str) -> str | None:
        """Return the first value of a `key` in any section."""
        return next((section[key] for _, section in self._sections if key in section), None)

    def soft_scale(self, quantity: Scaled) -> Scaled | None:
        """Return the soft scale to which a quantity refers, if the header has it."""
        text = self.find(quantity.soft_scale.lower())
        return None if text is None else scaled(text)

    def metres_per_volt(self, quantity: Scaled) -> float:
        """Return the soft scale of a height, and refuse one that has no unit."""
        scale = self.soft_scale(quantity)
        if scale is None or not scale.unit or scale.value <= 0:
            raise InputError(f"its header states no length per volt for [{quantity.soft_scale}]")
        return scale.value * unit_size("m/V", scale.unit, quantity.soft_scale)


def scaled(text: str) -> Scaled:
    """Parse the value of a scaled quantity."""
    match = _SCALED.fullmatch(text)
    if match is None:
        raise InputError(f"its header has a scale that cannot be read: {text!r}")
    return Scaled(match[1] or "", match[2] or "", float(match[3]), spelled_out(match[4]))


def numbers(text: str | None) -> list[float]:
    """Return the numbers in a value of the header."""
    return [float(word) for word in re.findall(NUMBER, text or "")]


def first_number(section: Section, key: str) -> float:
    """Return the first number of a value, which is zero if the section lacks the key."""
    return next(iter(numbers(section.get(key))), 0.0)


def lengths(text: str | None, quantity: str) -> list[float]:
    """Return the lengths in a value such as "2 2 ~m" in metres. Without a unit they are in nm."""
    unit = spelled_out(re.sub(NUMBER, "", text or "")) or "nm"
    return [number * unit_size("m", unit, quantity) for number in numbers(text)]


def channel_name(section: Section) -> str:
    """Return the name that Bruker's software shows for the channel that a section describes."""
    match = re.search(r'"(.*)"', text := section.get("image data", ""))
    return match[1] if match else text


def spelled_out(unit: str) -> str:
    """Return a unit with the prefix µ, for which a header has a tilde."""
    return unit.strip().replace("~", "µ")
