"""This module builds a periodic cell that holds a Bloch wave, to follow it past its onset."""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from elastocap.base.errors import InputError
from elastocap.discrete.constraints.holds import Link
from elastocap.discrete.modes.bloch import shared_scalars
from elastocap.forms.term import REGION_KEYS, Term
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.regions import Region
from elastocap.meshes.selectors import Where
from elastocap.meshes.tiling import tiled
from elastocap.model import variants
from elastocap.model.model import Model
from elastocap.model.supports.planes import Roller
from elastocap.model.uniformity import is_uniform

# A wave counts as perpendicular to a period if less than this fraction of its wavevector lies
# along that period.
PERPENDICULAR_TOLERANCE = 0.02
# Cells that cannot be stretched must hold a whole number of waves to within this fraction of their
# length. The relative error of the onset is about the square of this fraction.
LENGTH_TOLERANCE = 0.03


class _Fit(NamedTuple):
    """A _Fit says how many `copies` of the cell, at which `stretch`, fit a wave along a period.

    `can_slide` is true if the cell is uniform along the period, so that a pattern is free to
    translate.
    """

    copies: int = 1
    stretch: float = 1.0
    can_slide: bool = False


def one_wavelength(model: Model, critical_point: Mapping[str, Any]) -> Model:
    """Return `model` on as many copies of its cell as make a Bloch wave periodic.

    A uniform cell is stretched to fit the wavelength. A roller on one periodic face then keeps a
    crest there, unless the crests are inclined, in which case the run anchors the pattern instead.
    A cell with a pattern of its own keeps its length.

    Args:
        model: A model with periodic supports.
        critical_point: A critical point from a run of that model with `bloch=True`. It gives
            the wavevector.
    """
    model = model.as_built
    wavevector = _wavevector(model, critical_point)
    links = model.restraints.links
    fits = [_fit_wave(model, link, wavevector) for link in links]
    shifts = np.array([link.shift for link in links])
    translations = np.array(list(product(*(range(fit.copies) for fit in fits)))) @ shifts
    strains = np.array([fit.stretch - 1 for fit in fits])
    stretch_map = np.eye(3) + shifts.T * strains @ np.linalg.pinv(shifts).T
    periodic_facets = np.concatenate(
        [facets for link in links for facets in (link.source, link.image)]
    )
    terms, groups = _with_groups(model)
    rollers = [
        Roller(on=terms[link.name].on[0], name=f"{link.name} crest")
        for link, fit in zip(links, fits, strict=True)
        if fit.can_slide and critical_point.get("flat_crest", True)
    ]
    mesh, shared = (
        tiled(model.mesh, translations, periodic_facets, groups, stretch_map),
        variants.shared_values(model),
    )
    return variants.rebuilt(model, [*terms.values(), *rollers], shared, mesh, model.degree)


def _fit_wave(model: Model, link: Link, wavevector: Array) -> _Fit:
    """Return how to copy and stretch the cell so that the wave is periodic along `link`."""
    phase = abs(link.shift @ wavevector)
    if phase <= PERPENDICULAR_TOLERANCE * np.linalg.norm(link.shift) * np.linalg.norm(wavevector):
        return _Fit()
    waves_per_cell = float(phase / (2 * np.pi))
    if is_uniform(model, link):
        count = max(round(1 / waves_per_cell), 1)
        return _Fit(count, 1 / (count * waves_per_cell), can_slide=True)
    count = 1
    while (
        abs(count * waves_per_cell - round(count * waves_per_cell))
        > LENGTH_TOLERANCE * count * waves_per_cell
    ):
        count += 1
    return _Fit(count)


def _wavevector(model: Model, critical_point: Mapping[str, Any]) -> Array:
    """Return the wavevector of `critical_point`.

    Raise an error if the wave cannot be followed on copies of the cell.
    """
    is_record = isinstance(critical_point, Mapping) and "wavevector" in critical_point
    if not (is_record and model.restraints.links):
        raise InputError("give a periodic model, and a critical point of its run with bloch=True")
    if not any(critical_point["wavevector"]):
        raise InputError("the longest waves come first, so the body's own length is the wavelength")
    if critical_point["azimuthal"]:
        raise InputError(f"a wave with m = {critical_point['azimuthal']} needs a 3D mesh")
    state = model.system.loaded
    scalars = zip(state.layout.scalars.declared, shared_scalars(state), strict=True)
    not_copyable = [declared.name[0] for declared, is_shared in scalars if not is_shared]
    not_copyable += [
        name for name, term in model.terms.items() if term.holds_ufl() or not term.is_smooth
    ]
    not_copyable += [load.name for load in model.system.potential.nodal_loads]
    for name in not_copyable:
        raise InputError(
            f"{name} cannot be copied from cell to cell: build the longer cell yourself"
        )
    return np.array(critical_point["wavevector"], dtype=float)


def _with_groups(model: Model) -> tuple[dict[str, Term], list[Region]]:
    """Return copies of the terms that select their regions by name, and the groups so named.

    A rule that selects by position would not repeat from cell to cell, so each becomes a group of
    mesh entities.
    """
    terms: dict[str, Term] = {}
    groups: list[Region] = []

    def named(region: Any, term: Term, key: str) -> Any:
        """Return `region` with each rule in it replaced by the name of a new group."""
        if isinstance(region, list | tuple):
            return [named(part, term, key) for part in region]
        if not (isinstance(region, Where) or callable(region)):
            return region
        kind = _entity_kind(model.mesh, region, term, key)
        name = f"{term.name}.{key} {len(groups) + 1}"
        groups.append(Region(name, None, kind, model.mesh.select(region, kind)))
        return name

    for name, term in model.terms.items():
        terms[name] = clone = variants.copy_of(term)
        clone.name = name
        for key in (key for key in REGION_KEYS if hasattr(clone, key)):
            setattr(clone, key, named(getattr(clone, key), clone, key))
    return terms, groups


def _entity_kind(mesh: Mesh, rule: Any, term: Term, key: str) -> str:
    """Return the kind of mesh entity that `rule` selects as the region `key` of `term`."""
    if term.table == "support" or key != "on":
        return mesh.kind_of(rule)
    return mesh.line_kind if term.place.entities == "lines" else term.place.entities
