"""This module defines the terms for contact between soft surfaces.

Their energy is no integral over one region, so they only state what is wanted. The package
`discrete.contact` computes it, for the whole surface at once.
"""

import copy
from collections.abc import Collection
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

from elastocap.base import checks
from elastocap.forms.contact_resolution import ContactSetup, unresolved_contact
from elastocap.forms.declarations import Field, Integral, Output, Role, Space, Unit, Unresolved
from elastocap.forms.loads import Load
from elastocap.forms.site import Patch, Site
from elastocap.forms.term import Coefficient, Place, coefficient
from elastocap.forms.upright import upright_energy

SIZES = ("contact_area", "stick_area")
DIAGNOSTICS = ("contact_cells", "edge_cells", "penetration", "cohesive_area", "range", "edge_range")
# The friction remembers these variables, each with its unit and its shape.
FRICTION_HISTORY: dict[str, tuple[Unit, tuple[int, ...]]] = {
    "displacement": (Unit.LENGTH, (3,)),
    "traction": (Unit.STRESS, (3,)),
    "sticking": (Unit.ONE, ()),
    "direction": (Unit.ONE, (3,)),
}


@dataclass
class Collisions(Load):
    """Collisions put the whole surface in frictionless contact with itself and with its images.

    A run adds this load when two surfaces first meet, unless the model has a `Contact`.
    """

    place = Place.OUTER_FACETS
    is_smooth = False
    is_external = False

    @property
    def admits_waves(self) -> bool:
        """Return False, because the contact is known only for motions that the mesh can show."""
        return False

    def energy(self, site: Site) -> list[Integral]:
        return upright_energy(site)

    def unresolved(self, patch: Patch, values: dict[str, float]) -> Unresolved | None:
        setup = ContactSetup(
            dim=3 if patch.geometry == "3d" else 2,
            least_cell_size=patch.least_cell_size,
            is_driven_by_force=False,
            touches_along_line=False,
            face_radius=None,
        )
        further = {"depth": values["max_displacement"], "tip_overlap": 0.0}
        if not (unresolved := unresolved_contact({"adhesion": 0.0} | values | further, setup)):
            return None
        forces = ("force", "shear_force") if "force" in unresolved.reports else ()
        return unresolved._replace(reports=(*forces, *SIZES))


@dataclass
class Contact(Collisions):
    """A Contact gives friction and adhesion to two regions of the surface, or to one and itself.

    All surfaces collide without it too. It reports the `force`, the `shear_force`, the
    `contact_area` and the `stick_area`.

    Args:
        on: The outer facets on one side of the contact. The default is the whole surface.
        against: The outer facets on the other side. By default `on` touches itself, or its own
            mirror and periodic images.
        friction: Coulomb's coefficient of friction.
        adhesion: The work of adhesion, W.
        name: The name that qualifies the parameters and the reports.
    """

    case_name = "contact"
    _gains_friction = False

    _: KW_ONLY
    against: Any = None
    friction: Coefficient = coefficient(0.0, at_least=0)
    adhesion: Coefficient = coefficient(0.0, at_least=0)

    def with_varying(self, keys: Collection[str]) -> Self:
        """Return a contact that keeps a history, if its friction is to rise from zero."""
        if self.fields() or "friction" not in keys:
            return self
        rough = copy.copy(self)
        rough._gains_friction = True
        return rough

    def fields(self) -> dict[str, Field]:
        is_frictionless = checks.is_number(self.friction) and self.friction == 0
        if is_frictionless and not self._gains_friction:
            return {}
        return {
            key: Field(Space.CONTACT_POINTS, unit, Role.HISTORY, shape)
            for key, (unit, shape) in FRICTION_HISTORY.items()
        }

    def outputs(self, site: Site) -> dict[str, Output]:
        may_pull_off = not checks.is_number(self.adhesion) or self.adhesion != 0
        outputs = {"force": Output(None, locates_extrema=may_pull_off), "shear_force": Output(None)}
        outputs |= dict.fromkeys(SIZES, Output(None, is_area_of_contact=True))
        return outputs | dict.fromkeys(DIAGNOSTICS, Output(None, is_diagnostic=True))

    def remarks(self, history: dict[str, Any], dim: int) -> list[str]:
        return [] if history["force"].any() else ["never touches"]
