"""This module converts units, as files spell them, to SI with pint."""

import re
import unicodedata
from functools import cache
from typing import Any

# This matches only products and quotients of names with small powers, because pint would also
# evaluate any other arithmetic.
_FACTOR = r"[^\W\d_]+(?:(?:\^|\*\*)?-?\d)?"
_UNIT = re.compile(rf"{_FACTOR}(?: ?[ /*.·⋅] ?{_FACTOR}){{0,2}}")
# This matches a symbol that force curves use, with a prefix from pico to milli, in either case.
_SYMBOL = re.compile(r"(?<![^\W\d_])([pnuμm]?)([mnvs])(?![^\W\d_])", re.IGNORECASE)
_PROPER_CASE = {"m": "m", "n": "N", "v": "V", "s": "s"}


@cache
def _registry() -> Any:
    import pint  # It is slow to load, and most runs can do without it.

    return pint.UnitRegistry()


@cache
def size_in(base: str, unit: str) -> float | None:
    """Return how many of the SI unit `base` make one `unit`, as 0.001 for "N/m" and "pN/nm".

    The result is None if `unit` is not known, or measures another kind of quantity.
    """
    import pint

    text = unicodedata.normalize("NFKC", unit).strip().replace("−", "-")
    if not _UNIT.fullmatch(text):
        return None
    if text.isupper() or text.islower():  # The case then says nothing: "PN" is no petanewton.
        text = _SYMBOL.sub(lambda parts: parts[1].lower() + _PROPER_CASE[parts[2].lower()], text)
    text = re.sub(r"(?<=[^\W\d_])(-?\d)", r"^\1", re.sub("[.·⋅]", "*", text))
    try:
        return float(_registry().Quantity(1.0, text).m_as(base))
    except (pint.PintError, ValueError):
        return None
