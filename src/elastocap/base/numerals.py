"""This module reads numbers as spreadsheets and instruments write them, with point or comma."""

import re
import unicodedata
from collections.abc import Iterable

MARKS = (".", ",")
_OTHER = {".": ",", ",": "."}
_MISSING = {"", "-", "--", "—", "nan", "na", "n/a", "null", "none"}
_MISSING |= {"#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?"}


def _pattern(mark: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal `mark`, whose thousands may be grouped."""
    point, separator = re.escape(mark), f"[{_OTHER[mark]} '’]"
    integer_part = rf"(\d+|[1-9]\d{{0,2}}({separator}\d{{3}})+)"
    return re.compile(rf"[-+]?({integer_part}({point}\d*)?|{point}\d+)([eEdD][-+]?\d+)?", re.ASCII)


_PATTERNS = {mark: _pattern(mark) for mark in MARKS}


def _plain(text: str) -> str:
    """Return the text with plain characters and minus signs, and without a leading apostrophe.

    A spreadsheet puts an apostrophe before a number that it keeps as text. Text with superscripts
    or subscripts is not normalised, since they would turn into ordinary digits.
    """
    text = unicodedata.normalize("NFKC", text) if not re.search("[²³¹⁰-₉]", text) else text
    return text.replace("−", "-").replace("–", "-").strip().removeprefix("'")


def is_missing(text: str) -> bool:
    """Return whether a cell is empty or marks a missing value, as "NaN" and "#N/A" do."""
    return _plain(text).casefold() in _MISSING


def value_of(text: str, mark: str) -> float | None:
    """Return the number that `text` spells with this decimal `mark`, or None.

    The other mark may group thousands.
    """
    text = _plain(text)
    if not _PATTERNS[mark].fullmatch(text):
        return None
    digits = re.sub(f"[{_OTHER[mark]} '’]", "", text).replace(mark, ".")
    return float(re.sub("[dD]", "e", digits))


def is_numeral(text: str) -> bool:
    """Return whether `text` spells a number with either decimal mark."""
    return any(value_of(text, mark) is not None for mark in MARKS)


def possible_marks(texts: Iterable[str]) -> list[str]:
    """Return the decimal marks with which all numerals among `texts` can be read."""
    numerals = [text for text in texts if is_numeral(text)]
    return [mark for mark in MARKS if all(value_of(text, mark) is not None for text in numerals)]
