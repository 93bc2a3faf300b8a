"""A model again, with other numbers or in another discrete space."""

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from elastocap.discrete.potential import Placed
from elastocap.forms.anchor import Anchor
from elastocap.forms.sticking import Approaching, Sticking
from elastocap.forms.term import Term
from elastocap.forms.walls import Walls
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.refined import RefinedMesh
from elastocap.meshes.selectors import Central
from elastocap.meshes.subdivision import Subdivision
from elastocap.model.formulations import Elements
from elastocap.model.model import Model

# That of the cells in a richer space. Cubic ones follow a circle little better than quadratic ones.
CURVED_ORDER = 4


@dataclass(frozen=True, eq=False)
class Variant:
    """How the model that is being solved differs from the one that the user has given.

    It has the cells of the `subdivision`, if any. With `walls` it cannot pass its mirrors.
    `stand_ins` has, by a term's name, what describes the one that takes its place.
    `anchors` describe the terms that keep a pattern from sliding.
    """

    subdivision: Subdivision | None = None
    stand_ins: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    walls: bool = False
    anchors: Sequence[Mapping[str, Any]] = ()

    @property
    def _terms(self) -> tuple[Any, ...]:
        return dict(self.stand_ins), self.walls, list(self.anchors)

    def __bool__(self) -> bool:
        return self.subdivision is not None or any(self._terms)

    def is_like(self, other: "Variant") -> bool:
        return self._terms == other._terms and self.subdivision is other.subdivision


def with_values(model: Model, values: Mapping[str, float]) -> Model:
    """With these starting parameters."""
    if all(model.registry.initial[name] == value for name, value in values.items()):
        return model
    terms = {id(term): copy_of(term) for term in model.terms.values()}
    shared = shared_values(model)
    for name, value in values.items():
        if name in shared:
            shared[name] = float(value)
        else:
            term, key = model.registry.owners[name]
            terms[id(term)].assign(key, float(value))
    return rebuilt(model, list(terms.values()), shared, model.mesh, model.degree)


def without_loads(model: Model, names: Collection[str]) -> Model:
    """Facets that one wetted are as on the dry side of its line. Terms keep their names."""
    terms = {name: copy_of(term) for name, term in model.terms.items() if name not in names}
    for name, term in terms.items():
        term.name = name
    for load in model.system.potential.loads:
        if load.name in names and (datum := load.term.datum(load.patch)) and datum.wets:
            _dry(terms, load, model)
    shared = {name: model.registry.initial[name] for name in model.registry.shared_by(terms)}
    return rebuilt(model, list(terms.values()), shared, model.mesh, model.degree)


def _dry(terms: dict[str, Term], wetting: Placed, model: Model) -> None:
    comm = model.mesh.comm
    for surface in model.system.potential.surfaces:
        on_wet, on_dry = comm.allreduce(wetting.patch.sides_under(surface).sum(axis=1))
        elsewhere = np.setdiff1d(surface.domain.members, wetting.domain.members)
        if not comm.allreduce(len(elsewhere)):
            terms.pop(surface.name, None)
        elif on_dry and not on_wet and surface.name in terms:
            terms[surface.name].on = [*_listed(terms[surface.name].on), *_listed(wetting.term.on)]


def _listed(region: Any) -> list[Any]:
    return list(region) if isinstance(region, list | tuple) else [region]


def truer_mesh(model: Model) -> Mesh:
    """The same cells, closer to the curved faces where these are known."""
    if any(term.holds_ufl() for term in model.terms.values()):
        return model.mesh
    return model.given_mesh.curved(2 if model.degree == 1 else CURVED_ORDER)


def with_degree(model: Model, mesh: Mesh, degree: int) -> Model:
    shared = shared_values(model)
    return rebuilt(model, list(model.terms.values()), shared, mesh, degree)


def with_elements(model: Model, elements: Elements, degree: int) -> Model:
    """Return the model with these elements, which is `model` itself if it has them already."""
    if (elements, degree) == (model.elements, model.degree):
        return model
    terms = list(model.terms.values())
    mesh = model.mesh if any(term.holds_ufl() for term in terms) else model.given_mesh
    return rebuilt(model, terms, shared_values(model), mesh, degree, elements)


class Variants:
    """Makes those of one `model`."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._latest: RefinedMesh | None = None

    @cached_property
    def _truest(self) -> Mesh:
        return self._model.given_mesh.curved(CURVED_ORDER)

    def _mesh(self, subdivision: Subdivision | None) -> Mesh:
        if subdivision is None:
            return self._model.given_mesh
        if self._latest is None or self._latest.subdivision is not subdivision:
            order = min(self._truest.degree, self._model.degree, 2)
            self._latest = RefinedMesh(self._model.given_mesh, self._truest, subdivision, order)
        return self._latest

    def model_of(self, variant: Variant) -> Model:
        model, terms = self._model, []
        for name, term in model.terms.items():
            keys = variant.stand_ins.get(name)
            terms.append(_stand_in(term, **keys) if keys else copy_of(term))
            terms[-1].name = name
        unique = max(model.terms, key=len)
        if variant.walls:
            terms.append(Walls(name=f"{unique} walls"))
        for number, keys in enumerate(variant.anchors, 1):
            terms.append(Anchor(name=f"{unique} anchor {number}", **keys))
        shared = shared_values(model)
        return rebuilt(model, terms, shared, self._mesh(variant.subdivision), model.degree)


def _stand_in(
    indenter: Any,
    centre: float = 0.0,
    line: float | None = None,
    finest: float | None = None,
    **_: Any,
) -> Term:
    if line is None:
        return Approaching(**vars(indenter))
    return Sticking(
        **vars(indenter) | {"on": Central(indenter.on, centre, line)}, line=line, finest=finest
    )


def shared_values(model: Model) -> dict[str, float]:
    """The starting values of its named parameters."""
    return {name: model.registry.initial[name] for name in model.registry.shared}


def copy_of(term: Term) -> Term:
    """Not a deep one, which would copy the functions of a mesh."""
    clone = copy.copy(term)
    vars(clone).update({key: dict(v) for key, v in vars(term).items() if isinstance(v, dict)})
    return clone


def rebuilt(
    model: Model,
    terms: list[Any],
    shared: dict[str, float],
    mesh: Mesh,
    degree: int,
    elements: Elements | None = None,
) -> Model:
    """Return a model of these parts, with the geometry and by default the elements of `model`."""
    tables = ("bulk", "surface", "support", "load")
    parts = [[term for term in terms if term.table == table] for table in tables]
    options: dict[str, Any] = {"geometry": model.geometry, "formulation": model.formulation}
    options["elements"] = elements or model.elements
    return Model(mesh, *parts, parameters=shared, degree=degree, **options)
