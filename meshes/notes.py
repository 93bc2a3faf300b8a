"""This module distinguishes the two kinds of notes on how a mesh was read.

`elastocap mesh-info` shows all notes. A run repeats a note as a warning if it may mean that the
body is not the one that the user has in mind.
"""


class Information(str):
    """Information is a note that needs no warning, as neither body nor usable regions change."""


def warnings_among(notes: list[str]) -> list[str]:
    """Return the notes that are warnings."""
    return [note for note in notes if not isinstance(note, Information)]
