"""What a mesh has to say about how it was read.

`elastocap mesh-info` shows all notes. A run repeats as warnings those that may mean that the body
is not the one that the user has in mind.
"""


class Information(str):
    """A note that is no warning, since it changes neither the body nor a usable region."""


def warnings_among(notes: list[str]) -> list[str]:
    return [note for note in notes if not isinstance(note, Information)]
