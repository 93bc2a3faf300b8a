"""This module reads the spring constant, sensitivity and tip radius stated above a table."""

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from elastocap.base.errors import InputError, spelled
from elastocap.studies.afm.readers.headings import words_in
from elastocap.studies.afm.readers.units import size_in


class Quantity(NamedTuple):
    """A Quantity is something that a file may state, or the user may give by the `option`.

    A line states it if it matches the `pattern`. A number without a unit is taken to be in the SI
    `unit` only below `greatest_bare`, since no usual unit would make it so small.
    """

    name: str
    option: str
    unit: str
    pattern: str
    greatest_bare: float


SPRING_CONSTANT = Quantity(
    "spring constant",
    "spring-constant",
    "N/m",
    r"(spring|force)[\W_]*const(ant)?|(?P<vague>stiffness)|(?<![^\W_])k_?c?(?=\s*[=:(\[_,;\t])",
    1.0,
)
SENSITIVITY = Quantity(
    "sensitivity", "sensitivity", "m/V", r"sensitivity|inv_?ols|defl\w*[\W_]*sens\b", 1e-3
)
RADIUS = Quantity("tip radius", "radius", "m", r"radius|diameter|\bR(?=\s*=)", 1e-4)

_CALIBRATED = {"calibrated", "calibration", "cal", "measured", "thermal", "sader", "actual"}
_NOMINAL = {"nominal", "nom", "manufacturer", "datasheet", "typical", "default", "uncalibrated"}
_UNCERTAINTY = {"uncertainty", "error", "err", "tolerance", "std", "sd", "stdev", "deviation"}
# These make it another quantity.
_OTHER = {"lateral", "torsional", "amp", "amplitude", "z", "piezo", "scanner", "sample", "factor"}
# A stiffness is the spring constant only with one of these. It could also be the sample's.
_CANTILEVER = {"cantilever", "lever", "probe", "spring", "k"}
# Any word but these and the ones above leaves in doubt which quantity it is.
_NEUTRAL = _CANTILEVER | {"tip", "bead", "sphere", "indenter", "deflection"}
_NEUTRAL |= {"defl", "normal", "vertical", "value", "used", "the", "of", "in", "is", "by", "on"}
_NEUTRAL |= {"tune", "noise", "method", "r", "s"}

_NUMBER = r"(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
# A comma or a blank before the last three digits may set off thousands.
_THOUSANDS = re.compile(r"(?<![\d.])[1-9]\d{0,2}[, ']\d{3}$")
_UNIT = r"[^\W\d_]+(?: ?/ ?[^\W\d_]+|[ .·*]?[^\W\d_]+\^?-1)?"
_VALUE = re.compile(
    rf"(?<![\w.])(?P<number>{_NUMBER})(?:\s*(?:±|\+/?-)\s*{_NUMBER})?"
    rf"(?:[\s,;|\"(\[]*(?P<unit>{_UNIT})[)\]]?)?(?P<remark>\s*[(\[][^\d)\]]*[)\]])?"
)


class Statement(NamedTuple):
    """A Statement holds the `value` that a `line` states, and the `words` that qualify it.

    The value is in SI units, or None if its unit is unclear.
    """

    value: float | None
    words: set[str]
    line: str

    @property
    def is_nominal(self) -> bool:
        return bool(self.words & _NOMINAL)

    @property
    def is_understood(self) -> bool:
        """Tell whether the value is clear, and no word leaves in doubt which quantity it is."""
        qualifiers = self.words - _NEUTRAL
        return self.value is not None and (qualifiers <= _CALIBRATED or qualifiers <= _NOMINAL)


def stated(quantity: Quantity, lines: list[str]) -> Statement | None:
    """Return the statement of a quantity that holds: a calibrated value before a nominal one.

    Raises:
        InputError: If the lines state the quantity, but leave its value in doubt.
    """
    statements = [statement for line in lines for statement in _statements(quantity, line)]
    statements = [
        statement for statement in statements if not statement.words & (_UNCERTAINTY | _OTHER)
    ]
    calibrated = [s for s in statements if s.words & _CALIBRATED and not s.is_nominal]
    candidates = calibrated or [s for s in statements if not s.is_nominal] or statements
    if not candidates:
        return None
    advice = f"give {spelled(quantity.option, '')} in {quantity.unit}"
    values = [statement.value for statement in candidates if statement.value]
    if values and not math.isclose(min(values), max(values), rel_tol=1e-3):
        listed = " and ".join(dict.fromkeys(f"{value:g}" for value in values))
        raise InputError(f"it states the {quantity.name} as {listed} {quantity.unit}: {advice}")
    if len(values) < len(candidates) or not any(s.is_understood for s in candidates):
        line = next(s.line for s in candidates if not (s.value and s.is_understood))
        raise InputError(f"the {quantity.name} or its unit is not clear from {line!r}: {advice}")
    return candidates[0]


def stated_time_unit(lines: list[str]) -> str:
    """Return the unit that a line such as "time is in ms" gives the times, or else "s"."""
    remarks = [line for line in lines if "time" in words_in(line) and not re.search(r"\d", line)]
    words = (word for line in remarks for word in re.findall(r"[^\W\d_]+", line))
    return next((word for word in words if re.fullmatch("[mµμu]s|min", word)), "s")


def _statements(quantity: Quantity, line: str) -> Iterator[Statement]:
    """Yield each value that a line gives for the quantity, with the words before and after it."""
    text = unicodedata.normalize("NFKC", line).replace("−", "-")
    text = re.sub("[_ ]per[_ ]", "/", text)
    name = re.compile(quantity.pattern, re.IGNORECASE)
    if not (named := name.search(text)):
        return
    # The label begins with the clause that names the quantity.
    start = max(text.rfind(mark, 0, named.start()) for mark in ",;|\t") + 1
    shown, factor = line.strip()[:80], 0.5 if named[0].lower() == "diameter" else 1.0
    has_value = False
    is_vague = named.lastgroup == "vague" and not words_in(text) & _CANTILEVER
    for match in _VALUE.finditer(text, named.end()):
        label, size = _without_unit(text[start : match.start()], quantity)
        size = size_in(quantity.unit, match["unit"] or "") or size
        is_part_of_date = re.search(r"[-/:]$", label) and label[-2:-1].isdigit()
        if not size or is_part_of_date or re.match(r"[-/:.]\d", text[match.end("number") :]):
            continue
        words = words_in(name.sub(" ", label + " " + (match["remark"] or "")))
        if re.search(r"(±|\+/?-)\W*$", label):
            words |= _UNCERTAINTY
        is_clear = not (is_vague or _THOUSANDS.search(text[start : match.end("number")]))
        value = factor * size * _value_of(match["number"])
        yield Statement(value if is_clear else None, words, shown)
        has_value, start = True, match.end()
    bare = _VALUE.search(text, named.end())
    if bare and not has_value and not re.search(r"(?i)date|time|temperature", text[start:]):
        words = words_in(name.sub(" ", text[start:]))
        value = _value_of(bare["number"])
        is_si = value < quantity.greatest_bare and not (is_vague or bare["unit"])
        yield Statement(factor * value if is_si else None, words, shown)


def _without_unit(label: str, quantity: Quantity) -> tuple[str, float | None]:
    """Return a label without the unit that it names, and the size of that unit if there is one."""
    for match in re.finditer(rf"(?<![^\W_])(?!in\b)(?=({_UNIT}))", label):
        if size := size_in(quantity.unit, match[1]):
            return label[: match.start()] + label[match.end(1) :], size
    return label, None


def _value_of(number: str) -> float:
    return float(number.replace(",", "."))
