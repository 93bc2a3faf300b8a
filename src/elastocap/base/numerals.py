"""Numbers as spreadsheets and instruments write them, with either decimal mark."""

import re
import unicodedata
from collections.abc import Iterable

MARKS = (".", ",")
_OTHER = {".": ",", ",": "."}
_MISSING = {"", "-", "--", "—", "nan", "na", "n/a", "null", "none"}
_MISSING |= {"#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?"}


def _pattern(mark: str) -> re.Pattern[str]:
    point, gap = re.escape(mark), f"[{_OTHER[mark]} '’]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({gap}\d{{3}})+)"
    return re.compile(rf"[-+]?({whole}({point}\d*)?|{point}\d+)([eEdD][-+]?\d+)?", re.ASCII)


_PATTERNS = {mark: _pattern(mark) for mark in MARKS}


def _plain(text: str) -> str:
    """A spreadsheet marks a number that it keeps as text by a leading apostrophe."""
    text = unicodedata.normalize("NFKC", text) if not re.search("[²³¹⁰-₉]", text) else text
    return text.replace("−", "-").replace("–", "-").strip().removeprefix("'")


def is_missing(text: str) -> bool:
    return _plain(text).casefold() in _MISSING


def value_of(text: str, mark: str) -> float | None:
    """With this decimal `mark`. The other one may group thousands."""
    text = _plain(text)
    if not _PATTERNS[mark].fullmatch(text):
        return None
    digits = re.sub(f"[{_OTHER[mark]} '’]", "", text).replace(mark, ".")
    return float(re.sub("[dD]", "e", digits))


def is_numeral(text: str) -> bool:
    return any(value_of(text, mark) is not None for mark in MARKS)


def possible_marks(texts: Iterable[str]) -> list[str]:
    """Those with which all numerals among `texts` can be read."""
    numerals = [text for text in texts if is_numeral(text)]
    return [mark for mark in MARKS if all(value_of(text, mark) is not None for text in numerals)]
