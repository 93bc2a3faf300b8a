"""What energies, loads and supports share: each describes itself, and the model only asks."""

import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, fields
from enum import Enum, auto
from typing import Any, ClassVar

import ufl

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.forms.declarations import Field, Integral, Output, Space, Unresolved
from elastocap.forms.kinematics import Expr
from elastocap.forms.site import Datum, Detail, Patch, Site

type Coefficient = float | str | Callable[..., Any] | Expr
"""A number, a formula in x, y, z and named parameters, a function of position, or UFL."""

REGION_KEYS = ("on", "clamped")
"""The attributes in which terms name regions."""


class Place(Enum):
    """Where a term lives. Facets include the interfaces inside the body; outer facets do not.

    Lines are the edges of a 3D mesh, and the points of a 2D one.
    """

    CELLS = auto()
    FACETS = auto()
    OUTER_FACETS = auto()
    LINES = auto()

    @property
    def entities(self) -> str:
        return self.name.lower().removeprefix("outer_")


def coefficient(
    *default: Any,
    listed: bool = False,
    may_be_listed: bool = False,
    by_axis: bool = False,
    along_z: bool = False,
    **bounds: float,
) -> Any:
    """A dataclass field that holds a coefficient, or a list of them, within `bounds`.

    One that is `by_axis` may be a list of three. One that acts `along_z` is zero on a 2D mesh.
    """
    metadata = {"bounds": bounds, "listed": listed, "by_axis": by_axis, "along_z": along_z}
    metadata["may_be_listed"] = may_be_listed
    return field(default=default[0], metadata=metadata) if default else field(metadata=metadata)


def direction() -> Any:
    """A dataclass field that holds a direction along the surface: three coefficients."""
    return field(metadata={"direction": True})


def function_of_point() -> Any:
    """A dataclass field for a formula or a UFL function, which the term calls at its own point."""
    return field(default=None, metadata={"of_point": True})


@dataclass
class Term:
    """A part of a model. `name` qualifies its parameters, as in "coating.gamma"."""

    table: ClassVar[str]
    """Its table in case files: "bulk", "surface", "support" or "load"."""
    case_name: ClassVar[str | None] = None
    """Its `model` or `type` in that table, unless it needs Python."""
    place: ClassVar[Place] = Place.FACETS
    is_smooth: ClassVar[bool] = True
    """Otherwise its stiffness jumps, as at the edge of a contact."""
    is_stiff: ClassVar[bool] = False
    """Whether it is so much stiffer than the bulk that a slightly wrong tangent misleads."""
    suits_multigrid: ClassVar[bool] = True
    is_external: ClassVar[bool] = True
    """Whether, as a load, it could move a free body."""
    holds_liquid: ClassVar[bool] = False
    """Whether it stands for a liquid, whose mass a vibration of the body would have to move."""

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
        """Further coefficients that follow from those given, which are numbers or UFL."""
        return {}

    def omitted(self) -> tuple[str, ...]:
        """Return the keys that the user has left out, which leave their short names to others."""
        return ()

    def fields(self) -> dict[str, Field]:
        """Its own unknowns and history, by their names in `site.fields`."""
        return {}

    @property
    def admits_waves(self) -> bool:
        """Whether its energy holds for motions that break the symmetry of the mesh too.

        Those vary around the axis, or are antisymmetric about a mirror plane.
        """
        known = (Space.SCALAR, Space.VECTOR, Space.POINTS)
        return all(own.space in known or own.has_gradient for own in self.fields().values())

    def energy(self, site: Site) -> list[Integral]:
        """UFL differentiates it. At `site.load_factor` = 0 the body at rest must be in balance."""
        return []

    def virtual_work(self, site: Site, virtual: Expr) -> Expr | None:
        """The work in the displacement `virtual`, for a force that may lack a true potential.

        It then decides the equilibrium, and `energy` only what is reported.
        """
        return None

    def updates(self, site: Site) -> dict[str, Expr]:
        """The values that its history takes when the path sets out from this state."""
        return {}

    def dissipation(self, site: Site) -> Expr:
        """The density of the energy that it loses within `site.step`."""
        return 0

    def outputs(self, site: Site) -> dict[str, Output]:
        """What every state records, beside its scalar multipliers."""
        return {}

    def shown(self, site: Site) -> dict[str, Expr]:
        """Scalars on its cells or facets that results show as fields, by their names there."""
        return {}

    def datum(self, patch: Patch) -> Datum | None:
        """That of `patch.level`, if it measures from the surface as that would lie without it."""
        return None

    def detail(self, patch: Patch, values: dict[str, float]) -> Detail | None:
        """What a mesh that adapts must heed, with these coefficients and reports."""
        return None

    def may_stick(self, patch: Patch) -> bool:
        """Whether it is an obstacle whose adhesion could end at a contact line."""
        return False

    def review(self, site: Site, values: dict[str, float]) -> str | None:
        """Refuse the coefficients `values` on the body at rest, or return a warning of them."""
        return None

    def unresolved(self, patch: Patch, values: dict[str, float]) -> Unresolved | None:
        """Return what the cells of one state miss, if that makes some of its reports wrong.

        `values` holds its coefficients, its reports and the state's "max_displacement".
        """
        return None

    def remarks(self, history: dict[str, Any], dim: int) -> list[str]:
        """What to warn of after a run, from its outputs and "max_displacement" by state."""
        return []

    def caveat(self, values: dict[str, float]) -> str | None:
        """What to warn of with coefficients up to `values`. It follows the term's name."""
        return None

    def holds_ufl(self) -> bool:
        """Whether the user has given it UFL, which belongs to one mesh."""
        return _holds_ufl(vars(self))

    def marked(self, mark: str) -> dict[str, Any]:
        """The fields that were declared with `mark`, by name."""
        names = [item.name for item in fields(self) if item.metadata.get(mark)]
        return {name: getattr(self, name) for name in names}

    def directions(self) -> dict[str, Any]:
        return self.marked("direction")

    def _check_direction(self, key: str, vector: Any) -> None:
        if callable(vector):
            return
        if not checks.is_list(vector) or len(vector) != 3:
            raise InputError(f"{key} must have three components, not {vector!r}")
        for component in vector:
            self.check(key, component)

    def coefficients(self) -> dict[str, Any]:
        """Every scalar coefficient by name. List entries are numbered from 1."""
        found = {}
        for item in fields(self):
            value = getattr(self, item.name)
            if "bounds" not in item.metadata or (value is None and item.default is None):
                continue
            by_axis = item.metadata["by_axis"] and checks.is_list(value)
            if by_axis and len(value) != 3:
                raise InputError(f"{item.name} must be one coefficient, or three along the axes")
            is_listed = item.metadata["may_be_listed"] and checks.is_list(value)
            if not (item.metadata["listed"] or is_listed or by_axis):
                found[item.name] = value
            elif checks.is_list(value) and len(value):
                found |= {f"{item.name}{i}": entry for i, entry in enumerate(value, 1)}
            else:
                raise InputError(f"{item.name} must be a list with at least one entry")
        return found

    def assign(self, key: str, value: Coefficient) -> None:
        """Replace the field, list entry or custom energy's parameter `key`."""
        self.check(key, value)
        if key in (own := getattr(self, "parameters", {})):
            own[key] = value
        elif hasattr(self, key):
            setattr(self, key, value)
        else:
            stem = key.rstrip("0123456789")
            entries = list(getattr(self, stem))
            entries[int(key.removeprefix(stem)) - 1] = value
            setattr(self, stem, entries)

    def limits(self, key: str) -> dict[str, float]:
        """The bounds with which coefficient `key` was declared."""
        bounds = {item.name: item.metadata.get("bounds", {}) for item in fields(self)}
        return dict(bounds.get(key, bounds.get(key.rstrip("0123456789"), {})))

    def check(self, key: str, value: Coefficient) -> None:
        """Refuse a value that coefficient `key` cannot take."""
        check_coefficient(key, value, **self.limits(key))


def _holds_ufl(value: Any) -> bool:
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return any(map(_holds_ufl, value))
    return isinstance(value, ufl.core.expr.Expr)


def check_coefficient(key: str, value: Coefficient, **bounds: float) -> None:
    """One that varies is checked later, where it acts."""
    if not (isinstance(value, str | ufl.core.expr.Expr) or callable(value)):
        checks.number(key, value, **bounds)


def check_signature(function: Any, leading: list[str], parameters: dict[str, Any]) -> None:
    """Refuse a user's energy function that cannot be called with these arguments."""
    try:
        inspect.signature(function).bind(*leading, **parameters)
    except TypeError as error:
        expected = ", ".join([*leading, *parameters])
        raise InputError(f"the energy must be a function of ({expected}): {error}") from None
