"""This module defines the terms for contact between soft surfaces.

The energy of the contact is no integral over one region. The package `discrete.contact` computes
it, for the whole surface at once. The terms' own integral only guards the tip of a crease.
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

OTHER_SURFACES = "the contact of the surfaces"
"""This names all contact that no `Contact` describes."""
# A contact wraps partly around if the length of its mean unit normal lies between these. That of a
# half sphere has the length 1/2, and that of a ring or of a crease has none.
WRAPS_PARTLY = (0.1, 0.4)
SIZES = ("contact_area", "stick_area")
DIAGNOSTICS = ["contact_cells", "edge_cells", "penetration", "mean_normal"]
DIAGNOSTICS += ["cohesive_area", "range", "edge_range"]
# The friction remembers these variables, each with its unit and its shape.
FRICTION_HISTORY: dict[str, tuple[Unit, tuple[int, ...]]] = {
    "displacement": (Unit.LENGTH, (3,)),
    "traction": (Unit.STRESS, (3,)),
    "sticking": (Unit.ONE, ()),
    "direction": (Unit.ONE, (3,)),
}


def unresolved_collision(patch: Patch, values: dict[str, float]) -> Unresolved | None:
    """Return what the cells fail to resolve of a contact with these reports and coefficients.

    It is judged like that of an indenter, which has advanced by the body's greatest displacement.
    """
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
    forces = ("force", "shear_force", "pressure_integral") if "force" in unresolved.reports else ()
    reason = unresolved.reason.replace("under it", "of both bodies there")
    return unresolved._replace(reason=reason, reports=(*forces, *SIZES))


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
    _gains = frozenset[str]()

    _: KW_ONLY
    against: Any = None
    friction: Coefficient = coefficient(0.0, at_least=0)
    adhesion: Coefficient = coefficient(0.0, at_least=0)

    def _has(self, key: str) -> bool:
        """Tell whether the coefficient `key` may differ from zero at some time in the run."""
        value = getattr(self, key)
        return key in self._gains or not checks.is_number(value) or value != 0

    def with_varying(self, keys: Collection[str]) -> Self:
        """Return a contact that allows for a friction or an adhesion which is to rise from zero."""
        if not (gained := {key for key in keys if not self._has(key)}):
            return self
        changed = copy.copy(self)
        changed._gains = self._gains | gained
        return changed

    def fields(self) -> dict[str, Field]:
        if not self._has("friction"):
            return {}
        return {
            key: Field(Space.CONTACT_POINTS, unit, Role.HISTORY, shape)
            for key, (unit, shape) in FRICTION_HISTORY.items()
        }

    def outputs(self, site: Site) -> dict[str, Output]:
        outputs = {
            "force": Output(None, locates_extrema=self._has("adhesion")),
            "shear_force": Output(None),
            "pressure_integral": Output(None),
        }
        outputs |= dict.fromkeys(SIZES, Output(None, is_area_of_contact=True))
        return outputs | dict.fromkeys(DIAGNOSTICS, Output(None, is_diagnostic=True))

    def unresolved(self, patch: Patch, values: dict[str, float]) -> Unresolved | None:
        unresolved = unresolved_collision(patch, values)
        if unresolved is None and WRAPS_PARTLY[0] < values["mean_normal"] < WRAPS_PARTLY[1]:
            reason = "wraps partly around, so its force has no one direction: see pressure_integral"
            return Unresolved(reason, ("force", "shear_force"))
        return unresolved

    def remarks(self, history: dict[str, Any], dim: int) -> list[str]:
        return [] if history["pressure_integral"].any() else ["never touches"]
