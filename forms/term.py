"""This module defines `Term`, the base class of energies, loads and supports.

A term describes itself through the attributes and methods of that class. The model asks for these,
and needs to know nothing else about a particular term.
"""

import inspect
from collections.abc import Callable, Collection
from dataclasses import KW_ONLY, dataclass, field, fields
from enum import Enum, auto
from typing import Any, ClassVar

import ufl

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.forms.declarations import Field, Halting, Integral, Output, Space, Unresolved
from elastocap.forms.kinematics import Expr
from elastocap.forms.site import Datum, Detail, Patch, Site

type Coefficient = float | str | Callable[..., Any] | Expr
"""A coefficient is a number, a formula, a function of position, or a UFL expression.

A formula may use x, y, z and named parameters.
"""

REGION_KEYS = ("on", "clamped", "against")
"""These attributes of a term name regions of the mesh."""


class Place(Enum):
    """A Place is the kind of mesh entity on which a term acts.

    Facets include the interfaces inside the body; outer facets do not. Lines are the edges of a 3D
    mesh, and the points of a 2D one.
    """

    CELLS = auto()
    FACETS = auto()
    OUTER_FACETS = auto()
    LINES = auto()

    @property
    def entities(self) -> str:
        """Return the name of the entities: "cells", "facets" or "lines"."""
        return self.name.lower().removeprefix("outer_")


def coefficient(
    *default: Any,
    listed: bool = False,
    may_be_listed: bool = False,
    by_axis: bool = False,
    along_z: bool = False,
    **bounds: float,
) -> Any:
    """Declare a dataclass field that holds a coefficient, or a list of coefficients.

    Args:
        default: The default value. Without one the coefficient is required.
        listed: Whether the value must be a list.
        may_be_listed: Whether the value may be either one coefficient or a list.
        by_axis: Whether the value may be a list of three, one for each coordinate axis.
        along_z: Whether the coefficient acts along z, and so must be zero on a 2D mesh.
        bounds: The limits of the value, such as `above=0`, `at_least=0` or `below=90`.
    """
    metadata = {"bounds": bounds, "listed": listed, "by_axis": by_axis, "along_z": along_z}
    metadata["may_be_listed"] = may_be_listed
    return field(default=default[0], metadata=metadata) if default else field(metadata=metadata)


def direction() -> Any:
    """Declare a dataclass field that holds a direction along the surface, as three coefficients."""
    return field(metadata={"direction": True})


def function_of_point() -> Any:
    """Declare a dataclass field that holds a formula or a UFL function of a point.

    Unlike a coefficient, it is not evaluated at the reference position. The term calls it with a
    point of its choice.
    """
    return field(default=None, metadata={"of_point": True})


@dataclass
class Term:
    """A Term is one part of a model: a bulk material, a surface energy, a load or a support.

    Args:
        on: The region of the mesh on which the term acts.
        name: The name that qualifies the term's parameters, as in "coating.gamma".
    """

    table: ClassVar[str]
    """This names the term's table in case files: "bulk", "surface", "support" or "load"."""
    case_name: ClassVar[str | None] = None
    """This is the term's `model` or `type` in that table, or None if the term needs Python."""
    place: ClassVar[Place] = Place.FACETS
    is_smooth: ClassVar[bool] = True
    """This is False if the term's stiffness jumps, as it does at the edge of a contact."""
    is_stiff: ClassVar[bool] = False
    """This is True if the term is so much stiffer than the bulk that the tangent must be exact."""
    is_external: ClassVar[bool] = True
    """This is True if the term, as a load, could move a free body."""
    holds_liquid: ClassVar[bool] = False
    """This is True if the term stands for a liquid, whose mass a vibration would have to move."""

    _: KW_ONLY
    on: Any = None
    name: str | None = None

    def __post_init__(self) -> None:
        if self.name is not None:
            checks.text("name", self.name)
        for key, value in self.coefficients().items():
            self.check(key, value)
        for key, vector in self.directions().items():
            self._check_direction(key, vector)

    def derived(self, c: dict[str, Any]) -> dict[str, Any]:
        """Return further coefficients that follow from the given ones, `c` (numbers or UFL)."""
        return {}

    def omitted(self) -> tuple[str, ...]:
        """Return the keys of the coefficients that the user has left out.

        Such a coefficient leaves its short name, such as "gamma", to the other terms.
        """
        return ()

    def with_varying(self, keys: Collection[str]) -> "Term":
        """Return the term to solve with if these coefficients change in a run or a fit.

        That is this term itself, unless their present values let it leave a field out.
        """
        return self

    def fields(self) -> dict[str, Field]:
        """Declare the term's unknowns and history variables, by their names in `site.fields`."""
        return {}

    @property
    def admits_waves(self) -> bool:
        """Tell whether the energy also holds for motions that break the symmetry of the mesh.

        Such motions vary around the axis, or are antisymmetric about a mirror plane.
        """
        supported = (Space.SCALAR, Space.VECTOR, Space.POINTS, Space.VERTICES)
        return all(
            declared.space in supported or declared.has_gradient
            for declared in self.fields().values()
        )

    @property
    def has_friction(self) -> bool:
        """Tell whether the term's points stick or slip, with limits that are frozen in its energy.

        The derivative of its forces by `site.frozen` and `site.frozen_scalars` is then the
        unsymmetric remainder of the tangent, which serves Newton's method but not stability.
        """
        return False

    def energy(self, site: Site) -> list[Integral]:
        """Return the integrals whose sum is the term's energy.

        UFL differentiates the energy to obtain the residual and the tangent. At `site.load_factor`
        = 0 the body at rest must be in equilibrium.
        """
        return []

    def virtual_work(self, site: Site, virtual: Expr) -> Expr | None:
        """Return the density of the work done in the displacement `virtual`, or None.

        A term overrides this method if its force may lack a potential. The virtual work then
        decides the equilibrium, and `energy` decides only the energy that is reported.
        """
        return None

    def updates(self, site: Site) -> dict[str, Expr]:
        """Return the values that the history variables take when a step starts from this state."""
        return {}

    def slip_notes(self, site: Site) -> dict[str, Expr]:
        """Return the history variables that `Frictional.with_slip_noted` sets, by their keys."""
        return {}

    def halting(self, site: Site) -> Halting | None:
        """Return where the step to this state stops a slip, if the term has a law of friction."""
        return None

    def dissipation(self, site: Site) -> Expr:
        """Return the density of the energy that the term dissipates in the time `site.step`."""
        return 0

    def outputs(self, site: Site) -> dict[str, Output]:
        """Return the quantities that every state records, besides the term's scalar multipliers."""
        return {}

    def shown(self, site: Site) -> dict[str, Expr]:
        """Return scalars on the term's cells or facets that results show as fields, by name."""
        return {}

    def datum(self, patch: Patch) -> Datum | None:
        """Return where `patch.level` is to be measured, or None if the term does not need it.

        A term needs a datum if it measures heights from the surface as that would lie without the
        term.
        """
        return None

    def detail(self, patch: Patch, values: dict[str, float]) -> Detail | None:
        """Return the cell sizes that an adaptive mesh must respect for this term, or None.

        `values` holds the term's coefficients and reports.
        """
        return None

    def flat_normal(self, patch: Patch) -> Any:
        """Return the unit normal if the term is a flat obstacle, on which a ball rolls freely."""
        return None

    def may_stick(self, patch: Patch) -> bool:
        """Tell whether the term is an obstacle whose adhesion could end at a sharp contact line."""
        return False

    def review(self, site: Site, values: dict[str, float]) -> str | None:
        """Check the term on the body at rest, with the coefficients `values`.

        Raise an error if they cannot be solved for. Otherwise return a warning, or None.
        """
        return None

    def unresolved(self, patch: Patch, values: dict[str, float]) -> Unresolved | None:
        """Return what the cells fail to resolve in one state, if that makes some reports wrong.

        `values` holds the term's coefficients, its reports and the state's "max_displacement".
        """
        return None

    def remarks(self, history: dict[str, Any], dim: int) -> list[str]:
        """Return the warnings to give after a run.

        `history` holds the term's outputs and "max_displacement", with one value for each state.
        """
        return []

    def caveat(self, values: dict[str, float]) -> str | None:
        """Return a warning to give before a run whose coefficients reach `values`, or None.

        The text continues a sentence that starts with the term's name.
        """
        return None

    def holds_ufl(self) -> bool:
        """Tell whether the user has given the term a UFL expression, which belongs to one mesh."""
        return _holds_ufl(vars(self))

    def marked(self, mark: str) -> dict[str, Any]:
        """Return the values of the dataclass fields that have `mark` in their metadata, by name."""
        names = [item.name for item in fields(self) if item.metadata.get(mark)]
        return {name: getattr(self, name) for name in names}

    def directions(self) -> dict[str, Any]:
        """Return the values of the fields that were declared with `direction()`, by name."""
        return self.marked("direction")

    def _check_direction(self, key: str, vector: Any) -> None:
        """Raise an error unless `vector` is a function or a list of three valid coefficients."""
        if callable(vector):
            return
        if not checks.is_list(vector) or len(vector) != 3:
            raise InputError(f"{key} must have three components, not {vector!r}")
        for component in vector:
            self.check(key, component)

    def coefficients(self) -> dict[str, Any]:
        """Return every scalar coefficient by name. The entries of a list are numbered from 1."""
        coefficients = {}
        for item in fields(self):
            value = getattr(self, item.name)
            if "bounds" not in item.metadata or (value is None and item.default is None):
                continue
            by_axis = item.metadata["by_axis"] and checks.is_list(value)
            if by_axis and len(value) != 3:
                raise InputError(f"{item.name} must be one coefficient, or three along the axes")
            is_listed = item.metadata["may_be_listed"] and checks.is_list(value)
            if not (item.metadata["listed"] or is_listed or by_axis):
                coefficients[item.name] = value
            elif checks.is_list(value) and len(value):
                coefficients |= {f"{item.name}{i}": entry for i, entry in enumerate(value, 1)}
            else:
                raise InputError(f"{item.name} must be a list with at least one entry")
        return coefficients

    def assign(self, key: str, value: Coefficient) -> None:
        """Replace the dataclass field, list entry or custom energy's parameter called `key`."""
        self.check(key, value)
        if key in (custom_parameters := getattr(self, "parameters", {})):
            custom_parameters[key] = value
        elif hasattr(self, key):
            setattr(self, key, value)
        else:
            stem = key.rstrip("0123456789")
            entries = list(getattr(self, stem))
            entries[int(key.removeprefix(stem)) - 1] = value
            setattr(self, stem, entries)

    def limits(self, key: str) -> dict[str, float]:
        """Return the bounds with which the coefficient `key` was declared."""
        bounds = {item.name: item.metadata.get("bounds", {}) for item in fields(self)}
        return dict(bounds.get(key, bounds.get(key.rstrip("0123456789"), {})))

    def check(self, key: str, value: Coefficient) -> None:
        """Raise an error if the coefficient `key` cannot take this value."""
        check_coefficient(key, value, **self.limits(key))


def _holds_ufl(value: Any) -> bool:
    """Tell whether `value` is a UFL expression, or a container that holds one at any depth."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return any(map(_holds_ufl, value))
    return isinstance(value, ufl.core.expr.Expr)


def check_coefficient(key: str, value: Coefficient, **bounds: float) -> None:
    """Raise an error if a constant coefficient is not a number within `bounds`.

    A formula, a function or a UFL expression passes. It is checked later, where it acts.
    """
    if not (isinstance(value, str | ufl.core.expr.Expr) or callable(value)):
        checks.number(key, value, **bounds)


def check_signature(function: Any, leading: list[str], parameters: dict[str, Any]) -> None:
    """Raise an error if a user's energy function cannot be called with these arguments.

    `leading` names the positional arguments, and `parameters` holds the keyword arguments.
    """
    try:
        inspect.signature(function).bind(*leading, **parameters)
    except TypeError as error:
        expected = ", ".join([*leading, *parameters])
        raise InputError(f"the energy must be a function of ({expected}): {error}") from None
