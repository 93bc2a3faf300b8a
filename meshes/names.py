"""Find a mesh's groups by the names or tags that users write."""

import unicodedata

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.meshes.cells import Array
from elastocap.meshes.regions import Region


def members_named(regions: list[Region], name: str, kind: str, notes: list[str]) -> Array:
    """The entities of this `kind` in the group `name`. The mesh's `notes` may explain an error."""
    matches = matching(regions, name, kind)
    if fitting := [region for region in matches if region.kind == kind]:
        if lost := sum(region.lost for region in fitting):
            raise InputError(
                f"{lost} element(s) of the group {name!r} are no {kind} of the body, so nothing "
                "could act on them: mesh them with the body, or take them out of the group"
            )
        return np.unique(np.concatenate([region.members for region in fitting]))
    valid = ["boundary"] * (kind == "facets") + [r.label for r in regions if r.kind == kind]
    if matches:
        holds = "no cells or facets" if matches[0].kind == "unusable" else matches[0].kind
        raise InputError(
            f"the group {name!r} holds {holds} of the body, but {kind} are needed here. "
            f"Valid: {', '.join(map(repr, valid)) or 'none'}"
        )
    explanation = "".join(f". Note: {note}" for note in notes)
    raise InputError(f"{checks.unknown('region', name, valid)}{explanation}")


def matching(regions: list[Region], name: str, kind: str) -> list[Region]:
    """By name, by short name if that gives nothing of this `kind`, or else by tag."""
    matches = [region for region in regions if _same_name(region.name, name)]
    if not any(region.kind == kind for region in matches):
        matches += _by_short_name(regions, name, kind)
    return matches or [region for region in regions if str(region.tag) == name]


def _by_short_name(regions: list[Region], name: str, kind: str) -> list[Region]:
    matches = [region for region in regions if _same_name(region.short_name, name)]
    if len(rivals := [region.label for region in matches if region.kind == kind]) > 1:
        raise InputError(
            f"several instances have a set {name!r}: write one of, or a list of, "
            + ", ".join(map(repr, rivals))
        )
    return matches


def _same_name(own: str | None, name: str) -> bool:
    """Accents and spaces compare equal however they are encoded."""
    spellings = {unicodedata.normalize("NFKC", text) for text in (own or "", name)}
    return bool(own) and len(spellings) == 1
