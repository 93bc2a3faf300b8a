"""The model on a cell one wavelength long, in which a wave can be followed past its onset."""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from elastocap.base.errors import InputError
from elastocap.discrete.bloch import shared_scalars
from elastocap.discrete.holds import Link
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

# A wave with less than this share of its wavenumber along a shift runs across that.
ACROSS = 0.02
# Cells that cannot be stretched must hold whole waves to within this share of their length. An
# onset is off by about its square.
MISFIT = 0.03


class _Fit(NamedTuple):
    """Along one shift: the `copies` of the cell, and their `stretch`."""

    copies: int = 1
    stretch: float = 1.0
    can_slide: bool = False


def one_wavelength(model: Model, critical_point: Mapping[str, Any]) -> Model:
    """`model` on so many copies of its cell that the wave of a run with `bloch` is periodic.

    A uniform cell is stretched to fit. A roller on one periodic face then keeps a crest there,
    unless the crests lean. The run then anchors the pattern instead.
    A cell with a pattern of its own keeps its length.
    """
    model = model.as_built
    wavevector = _wavevector(model, critical_point)
    links = model.restraints.links
    fits = [_fit(model, link, wavevector) for link in links]
    shifts = np.array([link.shift for link in links])
    ways = np.array(list(product(*(range(fit.copies) for fit in fits)))) @ shifts
    strains = np.array([fit.stretch - 1 for fit in fits])
    warp = np.eye(3) + shifts.T * strains @ np.linalg.pinv(shifts).T
    faces = np.concatenate([own for link in links for own in (link.source, link.image)])
    terms, groups = _with_groups(model)
    rollers = [
        Roller(on=terms[link.name].on[0], name=f"{link.name} crest")
        for link, fit in zip(links, fits, strict=True)
        if fit.can_slide and critical_point.get("flat_crest", True)
    ]
    mesh, shared = tiled(model.mesh, ways, faces, groups, warp), variants.shared_values(model)
    return variants.rebuilt(model, [*terms.values(), *rollers], shared, mesh, model.degree)


def _fit(model: Model, link: Link, wavevector: Array) -> _Fit:
    phase = abs(link.shift @ wavevector)
    if phase <= ACROSS * np.linalg.norm(link.shift) * np.linalg.norm(wavevector):
        return _Fit()
    turns = float(phase / (2 * np.pi))
    if is_uniform(model, link):
        count = max(round(1 / turns), 1)
        return _Fit(count, 1 / (count * turns), can_slide=True)
    count = 1
    while abs(count * turns - round(count * turns)) > MISFIT * count * turns:
        count += 1
    return _Fit(count)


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
