"""This module rebuilds a model with other parameters, terms, elements or another mesh."""

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from elastocap.discrete.integration.potential import PlacedTerm
from elastocap.forms.anchor import Anchor
from elastocap.forms.collisions import OTHER_SURFACES, Collisions
from elastocap.forms.sticking import Approaching, Sticking
from elastocap.forms.term import Term
from elastocap.forms.walls import Walls
from elastocap.meshes.mesh import Mesh
from elastocap.meshes.refined import RefinedMesh
from elastocap.meshes.selectors import Central
from elastocap.meshes.subdivision import Subdivision
from elastocap.model.formulations import Elements
from elastocap.model.model import Model

# Curved cells have this geometric order when the displacement's degree is raised. Cubic cells would
# follow a circle little better than quadratic ones.
CURVED_ORDER = 4


@dataclass(frozen=True, eq=False)
class Variant:
    """A Variant says how the model that is being solved differs from the user's model.

    Attributes:
        subdivision: The refinement of the user's mesh, if there is any.
        stand_ins: By the name of an indenter, the options of the term that replaces it.
        walls: Whether contact keeps the body from passing through its symmetry planes.
        anchors: The options of each term that keeps a periodic pattern from sliding.
        collisions: Whether contact keeps the surface from passing through itself, although the
            user's model has no `Contact`.
    """

    subdivision: Subdivision | None = None
    stand_ins: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    walls: bool = False
    anchors: Sequence[Mapping[str, Any]] = ()
    collisions: bool = False

    @property
    def _terms(self) -> tuple[Any, ...]:
        """Return the changes to the terms, in a form that can be compared."""
        return dict(self.stand_ins), self.walls, list(self.anchors), self.collisions

    def __bool__(self) -> bool:
        """Return whether the variant differs from the user's model at all."""
        return self.subdivision is not None or any(self._terms)

    def has_same_changes(self, other: "Variant") -> bool:
        """Return whether `other` has equal terms and the very same subdivision."""
        return self._terms == other._terms and self.subdivision is other.subdivision


def with_values(model: Model, values: Mapping[str, float]) -> Model:
    """Return a model that starts from the parameter `values`, or `model` if it does so already."""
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
    """Return a copy of `model` without the loads `names`. The other terms keep their names.

    Facets that a removed load wetted get the surface energy of the dry side of its contact line.
    """
    terms = {name: copy_of(term) for name, term in model.terms.items() if name not in names}
    for name, term in terms.items():
        term.name = name
    for load in model.system.potential.loads:
        if load.name in names and (datum := load.term.datum(load.patch)) and datum.wets:
            _make_dry(terms, load, model)
    shared = {name: model.registry.initial[name] for name in model.registry.shared_by(terms)}
    return rebuilt(model, list(terms.values()), shared, model.mesh, model.degree)


def _make_dry(terms: dict[str, Term], wetting: PlacedTerm, model: Model) -> None:
    """Give the facets under the load `wetting` the surface energies of its dry side.

    `terms` is changed in place. A surface that lies wholly on the wet facets is removed, and one
    that touches the contact line only from the dry side is extended over them.
    """
    comm = model.mesh.comm
    for surface in model.system.potential.surfaces:
        wet_count, dry_count = comm.allreduce(wetting.patch.facets_at_line(surface).sum(axis=1))
        dry_facets = np.setdiff1d(surface.domain.members, wetting.domain.members)
        if not comm.allreduce(len(dry_facets)):
            terms.pop(surface.name, None)
        elif dry_count and not wet_count and surface.name in terms:
            terms[surface.name].on = [*_listed(terms[surface.name].on), *_listed(wetting.term.on)]


def _listed(region: Any) -> list[Any]:
    """Return one or several regions as a list."""
    return list(region) if isinstance(region, list | tuple) else [region]


def higher_order_mesh(model: Model) -> Mesh:
    """Return the model's cells at a higher geometric order, where the curved faces are known.

    A model that holds UFL keeps its mesh, because the UFL belongs to that mesh.
    """
    if any(term.holds_ufl() for term in model.terms.values()):
        return model.mesh
    return model.given_mesh.curved(2 if model.degree == 1 else CURVED_ORDER)


def with_degree(model: Model, mesh: Mesh, degree: int) -> Model:
    """Return the same model on `mesh`, with displacements of the given `degree`."""
    shared = shared_values(model)
    return rebuilt(model, list(model.terms.values()), shared, mesh, degree)


def with_elements(model: Model, elements: Elements, degree: int) -> Model:
    """Return the model with these elements, which is `model` itself if it has them already."""
    if (elements, degree) == (model.elements, model.degree):
        return model
    terms = list(model.terms.values())
    mesh = model.mesh if any(term.holds_ufl() for term in terms) else model.given_mesh
    return rebuilt(model, terms, shared_values(model), mesh, degree, elements)


def with_varying(model: Model, names: Collection[str]) -> Model:
    """Return a model that has the fields to follow any change of the parameters `names`.

    That is `model` itself, unless their starting values have let a term leave a field out.
    """
    owners = [model.registry.owners[name] for name in names if name in model.registry.owners]
    given = list(model.terms.values())
    terms = [term.with_varying([key for owner, key in owners if owner is term]) for term in given]
    if all(new is old for new, old in zip(terms, given, strict=True)):
        return model
    mesh = model.mesh if any(term.holds_ufl() for term in terms) else model.given_mesh
    return rebuilt(model, terms, shared_values(model), mesh, model.degree)


class Variants:
    """This class builds the models that the variants of one `model` describe.

    It keeps the latest refined mesh, so that variants with the same subdivision share it.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._refined_mesh: RefinedMesh | None = None

    @cached_property
    def _curved_mesh(self) -> Mesh:
        """Return the user's mesh at the geometric order `CURVED_ORDER`, if its faces are curved."""
        return self._model.given_mesh.curved(CURVED_ORDER)

    def _mesh(self, subdivision: Subdivision | None) -> Mesh:
        """Return the user's mesh, refined by `subdivision` if there is one."""
        if subdivision is None:
            return self._model.given_mesh
        if self._refined_mesh is None or self._refined_mesh.subdivision is not subdivision:
            order = min(self._curved_mesh.degree, self._model.degree, 2)
            self._refined_mesh = RefinedMesh(
                self._model.given_mesh, self._curved_mesh, subdivision, order
            )
        return self._refined_mesh

    def build_model(self, variant: Variant) -> Model:
        """Build the model that `variant` describes."""
        model, terms = self._model, []
        for name, term in model.terms.items():
            options = variant.stand_ins.get(name)
            terms.append(_substitute_indenter(term, **options) if options else copy_of(term))
            terms[-1].name = name
        # A name that extends the longest name cannot clash with any of the user's.
        longest_name = max(model.terms, key=len)
        if variant.collisions and not model.system.contact:
            terms.append(Collisions(name=OTHER_SURFACES))
        collides = any(isinstance(term, Collisions) for term in terms)
        if variant.walls and (model.geometry == "axisymmetric" or not collides):
            terms.append(Walls(name=f"{longest_name} walls", at_mirrors=not collides))
        for number, options in enumerate(variant.anchors, 1):
            terms.append(Anchor(name=f"{longest_name} anchor {number}", **options))
        shared = shared_values(model)
        return rebuilt(model, terms, shared, self._mesh(variant.subdivision), model.degree)


def _substitute_indenter(
    indenter: Any,
    centre: float = 0.0,
    line: float | None = None,
    finest: float | None = None,
    **_: Any,
) -> Term:
    """Return the term that replaces an adhesive `indenter`.

    Without a contact `line` the indenter is still approaching the surface. With one it sticks to
    the facets between `centre` and that line. `finest` is the size to which the cells at the line
    shrink, as a fraction of the contact radius.
    """
    if line is None:
        return Approaching(**vars(indenter))
    return Sticking(
        **vars(indenter) | {"on": Central(indenter.on, centre, line)}, line=line, finest=finest
    )


def shared_values(model: Model) -> dict[str, float]:
    """Return the starting values of the parameters that the user has named."""
    return {name: model.registry.initial[name] for name in model.registry.shared}


def copy_of(term: Term) -> Term:
    """Return a copy of `term` whose attributes and dictionaries can be changed safely.

    A deep copy is avoided, because it would also copy functions that are defined on a mesh.
    """
    clone = copy.copy(term)
    vars(clone).update(
        {key: dict(value) for key, value in vars(term).items() if isinstance(value, dict)}
    )
    return clone


def rebuilt(
    model: Model,
    terms: list[Any],
    parameters: dict[str, float],
    mesh: Mesh,
    degree: int,
    elements: Elements | None = None,
) -> Model:
    """Return a model of `terms` on `mesh`, with the geometry and formulation of `model`.

    `parameters` has the starting values of the named parameters. The `elements` default to those of
    `model`.
    """
    tables = ("bulk", "surface", "support", "load")
    by_table = [[term for term in terms if term.table == table] for table in tables]
    options: dict[str, Any] = {"geometry": model.geometry, "formulation": model.formulation}
    options["elements"] = elements or model.elements
    return Model(mesh, *by_table, parameters=parameters, degree=degree, **options)
