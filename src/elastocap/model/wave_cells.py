"""The model on a cell one wavelength long, in which a wave can be followed past its onset."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from elastocap.base.errors import InputError
from elastocap.discrete.bloch import shared_scalars
from elastocap.forms.term import REGION_KEYS, Term
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.regions import Region
from elastocap.meshes.selectors import Where
from elastocap.meshes.tiling import tiled
from elastocap.model import variants
from elastocap.model.model import Model
from elastocap.model.supports.planes import Roller

# A wave with less than this share of its wavenumber along a shift runs across that.
ACROSS = 0.02
# Cells that cannot be stretched must hold whole waves to within this share of their length. An
# onset is off by about its square.
MISFIT = 0.03


def one_wavelength(model: Model, critical_point: Mapping[str, Any]) -> Model:
    """`model` on so many copies of its cell that the wave of a run with `bloch` is periodic.

    A uniform cell is stretched to fit. A roller on one periodic face then keeps a crest there,
    since the pattern could slide freely. A cell with a pattern of its own keeps its length.
    """
    model.revert()
    wavevector = _wavevector(model, critical_point)
    links, is_uniform = model.restraints.links, bool(critical_point["pure_wave"])
    shifts = np.array([link.shift for link in links])
    turns = np.abs(shifts @ wavevector) / (2 * np.pi)
    waves_along = turns > ACROSS * np.linalg.norm(shifts, axis=1) * np.linalg.norm(wavevector) / (
        2 * np.pi
    )
    counts, stretches = np.ones(len(links), dtype=int), np.ones(len(links))
    for axis in np.flatnonzero(waves_along):
        counts[axis] = max(round(1 / turns[axis]), 1) if is_uniform else _whole(turns[axis])
        stretches[axis] = 1 / (counts[axis] * turns[axis]) if is_uniform else 1
    terms, groups = _with_groups(model)
    ways = np.array(list(product(*map(range, counts)))) @ shifts
    warp = np.eye(3) + shifts.T * (stretches - 1) @ np.linalg.pinv(shifts).T
    faces = np.concatenate([own for link in links for own in (link.source, link.image)])
    mesh = tiled(model.mesh, ways, faces, groups, warp)
    if is_uniform:
        periodic = [
            terms[link.name] for link, waves in zip(links, waves_along, strict=True) if waves
        ]
        for term in periodic:
            terms[f"{term.name} crest"] = Roller(on=term.on[0], name=f"{term.name} crest")
    shared = variants.shared_values(model)
    return variants.rebuilt(model, list(terms.values()), shared, mesh, model.degree)


def _wavevector(model: Model, critical_point: Mapping[str, Any]) -> Array:
    """Refuse what cannot be followed on copies of the cell."""
    is_record = isinstance(critical_point, Mapping) and "wavevector" in critical_point
    if not (is_record and model.restraints.links):
        raise InputError("give a periodic model, and a critical point of its run with bloch=True")
    if not any(critical_point["wavevector"]):
        raise InputError("the longest waves come first, so the body's own length is the wavelength")
    if critical_point["azimuthal"]:
        raise InputError(f"a wave with m = {critical_point['azimuthal']} needs a 3D mesh")
    state = model.system.state
    alone = zip(state.layout.scalars.declared, shared_scalars(state), strict=True)
    single = [own.name[0] for own, is_shared in alone if not is_shared]
    single += [name for name, term in model.terms.items() if term.holds_ufl() or not term.is_smooth]
    for name in single:
        raise InputError(
            f"{name} cannot be copied from cell to cell: build the longer cell yourself"
        )
    return np.array(critical_point["wavevector"], dtype=float)


def _whole(turns: float) -> int:
    """The fewest cells that hold whole waves, with so many `turns` of the phase in each."""
    count = 1
    while abs(count * turns - round(count * turns)) > MISFIT * count * turns:
        count += 1
    return count


def _with_groups(model: Model) -> tuple[dict[str, Term], list[Region]]:
    """Its terms with groups in place of rules, which would not repeat, and those groups."""
    terms: dict[str, Term] = {}
    groups: list[Region] = []

    def named(region: Any, term: Term, key: str) -> Any:
        if isinstance(region, list | tuple):
            return [named(part, term, key) for part in region]
        if not (isinstance(region, Where) or callable(region)):
            return region
        kind = _kind(model.mesh, region, term, key)
        name = f"{term.name}.{key} {len(groups) + 1}"
        groups.append(Region(name, None, kind, model.mesh.select(region, kind)))
        return name

    for name, term in model.terms.items():
        terms[name] = own = variants.copy_of(term)
        own.name = name
        for key in (key for key in REGION_KEYS if hasattr(own, key)):
            setattr(own, key, named(getattr(own, key), own, key))
    return terms, groups


def _kind(mesh: Mesh, rule: Any, term: Term, key: str) -> str:
    if term.table == "support" or key != "on":
        return mesh.kind_of(rule)
    return mesh.line_kind if term.place.entities == "lines" else term.place.entities
