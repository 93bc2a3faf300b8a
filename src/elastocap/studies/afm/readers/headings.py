"""This module reads the quantity and the unit from the heading of a table's column."""

import re
import unicodedata
from typing import NamedTuple

from elastocap.studies.afm.readers.units import size_in
from elastocap.studies.afm.recording import Position, SegmentKind

# These are the SI units of the columns that a force curve can have.
BASE_UNITS = ("m", "N", "V", "s")

_TIP = {"depth", "indentation", "indent", "penetration", "deformation", "separation", "sep", "tss"}
_TIP |= {"gap", "delta", "δ"}
_BASE = {"piezo", "scanner", "base", "ramp", "sensor", "sense", "snsr", "zsensor", "zsnsr", "lvdt"}
# These name a position, but not whose it is.
_POSITION = {"position", "pos", "height", "distance", "dist", "displacement", "disp", "travel"}
_POSITION |= {"extension", "movement", "x", "z", "h", "d", "tip"}
_FORCE = {"force", "load", "f"}
_DEFLECTION = {"deflection", "defl", "signal", "voltage", "photodiode"}
_APPROACH = {"approach", "extend", "ext", "ex", "trace", "loading", "forward"}
_RETRACTION = {"retraction", "retract", "ret", "rt", "retrace", "unloading", "withdraw"}
_RETRACTION |= {"backward"}
_HOLD = {"hold", "pause", "dwell", "relaxation", "creep"}
# A column with one of these words is not the measured normal force.
_OTHER_FORCE = {"lateral", "horizontal", "h", "friction", "setpoint", "fit", "fitted", "residual"}
_MEASURED = {"measured", "sensor", "sense", "snsr", "zsensor", "zsnsr", "lvdt"}
# These leave the meaning of a position as it is. Any other word, such as "raw", puts it in doubt.
_NEUTRAL = {"sample", "cantilever", "vertical", "smoothed", "capacitive", "calc", "of", "the"}
_NEUTRAL |= {"measured", "columns"} | _APPROACH | _RETRACTION
_KNOWN = _TIP | _BASE | _POSITION | _FORCE | _DEFLECTION | _NEUTRAL | {"t", "time"}

_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_FACTOR = re.compile(r"(?<![^\W_])[x×*] ?1(0|e)[\d^*−-]*", re.IGNORECASE)


def words_in(text: str) -> set[str]:
    """Return the words of a text in lower case. A capital after a small letter begins a word."""
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).casefold()))


class ColumnHeading(NamedTuple):
    """A ColumnHeading holds a heading's `text`, the `words` for its quantity, and any `unit`."""

    text: str
    words: set[str]
    unit: str | None

    @property
    def base_unit(self) -> str | None:
        """Return the SI unit of the column's quantity, if the heading has a known unit."""
        return base_unit_of(self.unit) if self.unit else None

    @property
    def is_time(self) -> bool:
        return "time" in self.words or self.words == {"t"} or self.base_unit == "s"

    @property
    def is_force(self) -> bool:
        return bool(self.words & _FORCE) and not self.words & _OTHER_FORCE

    @property
    def is_deflection(self) -> bool:
        """Tell whether the column holds the cantilever's deflection or the detector's signal."""
        is_bending = "cantilever" in self.words and bool(self.words & {"deformation", "bending"})
        return (is_bending or bool(self.words & _DEFLECTION)) and not self.words & _OTHER_FORCE

    @property
    def is_position(self) -> bool:
        """Tell whether the column holds a position, of the tip or of the cantilever's base."""
        is_named = bool(self.words & (_TIP | _BASE | _POSITION))
        is_other = bool(self.words & (_FORCE | _DEFLECTION)) or self.is_deflection or self.is_time
        return is_named and not is_other and self.base_unit in ("m", None)

    @property
    def is_measured(self) -> bool:
        """Tell whether a position comes from a sensor, and is not just what the piezo was told."""
        return bool(self.words & _MEASURED)

    @property
    def is_of_retraction(self) -> bool:
        return bool(self.words & _RETRACTION)

    def is_retraction_of(self, other: "ColumnHeading") -> bool:
        """Tell whether this column is the retraction's counterpart of the approach's `other`."""
        is_same = self.words - _RETRACTION == other.words - _APPROACH and self.unit == other.unit
        return is_same and self.is_of_retraction

    @property
    def position_of(self) -> Position | None:
        """Return "tip" or "base" for whose position the column holds, or None if unclear."""
        words = self.words
        if words - (_TIP | _BASE | _POSITION | _NEUTRAL):
            return None
        says_tip = bool(words & _TIP) or {"tip", "position"} <= words or {"tip", "sample"} <= words
        # A "sensor" alone could also be the one that measures the deflection.
        says_base = bool(words & _BASE) and words != {"sensor"}
        says_base |= {"height", "measured"} <= words
        if says_base:
            return None if says_tip or "tip" in words else "base"
        return "tip" if says_tip else None


def segment_named(label: str) -> SegmentKind | None:
    """Return the kind of segment that a label such as "extend" or "Retract 2" names."""
    kinds: dict[SegmentKind, set[str]] = {"approach": _APPROACH, "retraction": _RETRACTION}
    words = words_in(label)
    if words & _HOLD:
        return "hold"
    return next((kind for kind, names in kinds.items() if words & names), None)


def base_unit_of(unit: str) -> str | None:
    """Return the one of the `BASE_UNITS` that measures the same kind of quantity as `unit`."""
    return next((base for base in BASE_UNITS if size_in(base, unit)), None)


def parse_heading(heading: str, unit_below: str = "") -> ColumnHeading:
    """Split a heading such as "Force (nN)", "F/nN" or "depth in µm" into its words and its unit.

    A unit may also stand in the row below. Text that stands where a unit would is kept as the
    unit even if it is not known, so that the column is never taken to be in SI units.
    """
    name = unicodedata.normalize("NFKC", heading).strip()
    if factor := _FACTOR.search(name):  # It may have been applied to the numbers, or be due.
        return parse_heading(name.replace(factor[0], " "))._replace(text=heading, unit=factor[0])
    candidates = [match[1] for match in _BRACKETS.finditer(name)]
    candidates += re.findall(r"\sin\s+(.+)$", name) + re.findall(r"/\s*(\S+)$", name)
    candidates = [text for text in candidates if words_in(text) - _KNOWN]
    tokens = re.split(r"[\s_,./-]+", _BRACKETS.sub(" ", name))
    loose = [token for token in tokens[1:] if token.casefold() not in _KNOWN | {"in", ""}]
    for text in [*candidates, *reversed(loose)]:
        if base_unit_of(unit := text.replace(" ", "")):
            rest = re.sub(rf"(\sin\s+)?(?<![^\W_]){re.escape(text)}(?![^\W_])", " ", name)
            return ColumnHeading(heading, words_in(rest), unit)
    unit = unit_below.strip("()[]{}#% ") or next(iter(candidates), "")
    return ColumnHeading(
        heading, words_in(name.replace(unit, " ") if unit in candidates else name), unit or None
    )
