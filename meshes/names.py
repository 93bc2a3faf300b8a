"""This module finds a mesh's groups by the names or tags that users write."""

import unicodedata

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.meshes.cells import Array
from elastocap.meshes.regions import Region


def members_named(regions: list[Region], name: str, kind: str, notes: list[str]) -> Array:
    """Return the entities of this `kind` in the group `name`.

    If there is no such group, the error quotes the mesh's `notes`, which may explain why.
    """
    matches = matching(regions, name, kind)
    if of_kind := [region for region in matches if region.kind == kind]:
        if lost := sum(region.lost for region in of_kind):
            raise InputError(
                f"{lost} element(s) of the group {name!r} are no {kind} of the body, so nothing "
                "could act on them: mesh them with the body, or take them out of the group"
            )
        return np.unique(np.concatenate([region.members for region in of_kind]))
    valid = ["boundary"] * (kind == "facets") + [
        group.label for group in regions if group.kind == kind
    ]
    if matches:
        contents = "no cells or facets" if matches[0].kind == "unusable" else matches[0].kind
        raise InputError(
            f"the group {name!r} holds {contents} of the body, but {kind} are needed here. "
            f"Valid: {', '.join(map(repr, valid)) or 'none'}"
        )
    explanation = "".join(f". Note: {note}" for note in notes)
    raise InputError(f"{checks.unknown('region', name, valid)}{explanation}")


def matching(regions: list[Region], name: str, kind: str) -> list[Region]:
    """Return the regions that `name` refers to.

    Full names come first. Short names count if no full name gives a region of this `kind`, and tags
    count if no name matches at all.
    """
    matches = [region for region in regions if _same_name(region.name, name)]
    if not any(region.kind == kind for region in matches):
        matches += _by_short_name(regions, name, kind)
    return matches or [region for region in regions if str(region.tag) == name]


def _by_short_name(regions: list[Region], name: str, kind: str) -> list[Region]:
    """Return the regions with this short name. At most one of them may be of this `kind`."""
    matches = [region for region in regions if _same_name(region.short_name, name)]
    if len(labels := [region.label for region in matches if region.kind == kind]) > 1:
        raise InputError(
            f"several instances have a set {name!r}: write one of, or a list of, "
            + ", ".join(map(repr, labels))
        )
    return matches


def _same_name(region_name: str | None, name: str) -> bool:
    """Return whether two names are equal, however their accents and spaces are encoded."""
    spellings = {unicodedata.normalize("NFKC", text) for text in (region_name or "", name)}
    return bool(region_name) and len(spellings) == 1
