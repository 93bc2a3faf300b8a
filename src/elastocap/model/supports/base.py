"""This module defines the base class of all supports."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.discrete.constraints.holds import NodalSupport, Prescription
from elastocap.discrete.spaces.material_map import MaterialMap
from elastocap.discrete.spaces.nodes import Nodes
from elastocap.forms.planes import Plane
from elastocap.forms.term import Term
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.model.formulas.parameters import Parameters


class Setting(NamedTuple):
    """This class holds the parts of a model that a support needs to build its constraints.

    `mirrors` are the symmetry planes that generate the body's mirror images. The
    `material_map` tells which material point each node stands for.
    """

    nodes: Nodes
    parameters: Parameters
    mirrors: list[Plane]
    material_map: MaterialMap


class Repeat(NamedTuple):
    """This class says that the mesh should repeat after `shift`, and whether its faces `match`."""

    shift: Array
    match: bool


@dataclass
class Restraint(Term):
    """A Restraint is the base class of the supports, which constrain the nodes of their region."""

    table = "support"

    def mirror(self, name: str, nodes: Nodes) -> Plane | None:
        """Return the plane in which this support mirrors the body, or None if it does not."""
        return None

    def repeat(self, name: str, mesh: Mesh) -> Repeat | None:
        """Return the periodicity that this support needs of `mesh`, or None if it needs none."""
        return None

    def hold(self, name: str, setting: Setting) -> NodalSupport:
        """Return the constraints that this support puts on this rank's nodes."""
        raise NotImplementedError

    def uniform(self, name: str, key: str, setting: Setting) -> Prescription:
        """Return the coefficient `key` as a prescription that must not depend on the position."""
        label, value, parameters = f"{name}.{key}", self.coefficients()[key], setting.parameters
        if checks.is_number(value):
            parameter = parameters.resolve(label)
            return Prescription(lambda values: values[parameter], [parameter])
        dim = setting.nodes.mesh.dim
        formula = parameters.formula(label, value, dim) if isinstance(value, str) else None
        if formula is None or formula.names & {"x", "y", "z"}:
            raise InputError(f"{label} must be a number, or a formula in the parameters alone")
        return Prescription(lambda values: formula(np.zeros(3), values), formula.names)
