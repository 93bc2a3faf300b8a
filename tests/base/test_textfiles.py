"""These tests check that text is decoded the same in whichever encoding it was saved."""

import pytest

import elastocap as ec
from elastocap.base.textfiles import decode

TEXTS = [
    "{}",
    "{}m\n1\n",
    "z ({}m),F\n1,2\n",
    "# 20{}C\nx y\n1 2\n",
    'name = "coll{}"\n',
    "-------\n|{0}{0} {0}|\n-------\n",
    '<?xml version="1.0" encoding="utf-8"?><a b="{}"/>',
    "x;y\n" + "1,5;2,25\n" * 900 + "# {}\n",
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_a_single_letter_is_enough_to_tell_the_encoding(encoding):
    letters = ["", *"aµ°éÅß²±×€–’", *"λμ平" * (encoding != "cp1252")]
    for text in (form.format(letter) for form in TEXTS for letter in letters):
        assert decode(text.replace("\n", "\r\n").encode(encoding)) == text


def test_a_comment_may_be_in_any_encoding():
    assert decode("# 力、変位\n1 2\n".encode("shift_jis")).endswith("\n1 2\n")


@pytest.mark.parametrize("data", ["x,y\n".encode("utf-16-le"), "x,y\n".encode("utf-16")[:-1]])
def test_damaged_utf_16_is_refused(data):
    with pytest.raises(ec.InputError, match="truncated or lacks its byte-order mark"):
        decode(data)
