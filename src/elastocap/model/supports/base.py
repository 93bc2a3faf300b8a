"""What all supports share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.discrete.chart import Chart
from elastocap.discrete.holds import Hold, Prescription
from elastocap.discrete.nodes import Nodes
from elastocap.forms.planes import Plane
from elastocap.forms.term import Term
from elastocap.meshes.cells import Array
from elastocap.meshes.mesh import Mesh
from elastocap.model.parameters import Parameters


class Setting(NamedTuple):
    """What a support is put on. `mirrors` decide the body's images. With a `chart` it slides."""

    nodes: Nodes
    parameters: Parameters
    mirrors: list[Plane]
    chart: Chart | None


class Repeat(NamedTuple):
    """Cells should repeat after `shift`, and those of a mesh either `match` or not."""

    shift: Array
    match: bool


@dataclass
class Restraint(Term):
    """A support: it holds the nodes of its region."""

    table = "support"

    def mirror(self, name: str, nodes: Nodes) -> Plane | None:
        """The plane in which it mirrors the body, if it does."""
        return None

    def repeat(self, name: str, mesh: Mesh) -> Repeat | None:
        """What it asks of the mesh, if anything."""
        return None

    def hold(self, name: str, setting: Setting) -> Hold:
        raise NotImplementedError

    def uniform(self, name: str, key: str, setting: Setting) -> Prescription:
        """The coefficient `key`, which must be the same all over the region."""
        label, value, parameters = f"{name}.{key}", self.coefficients()[key], setting.parameters
        if checks.is_number(value):
            own = parameters.resolve(label)
            return Prescription(lambda values: values[own], [own])
        dim = setting.nodes.mesh.dim
        formula = parameters.formula(label, value, dim) if isinstance(value, str) else None
        if formula is None or formula.names & {"x", "y", "z"}:
            raise InputError(f"{label} must be a number, or a formula in the parameters alone")
        return Prescription(lambda values: formula(np.zeros(3), values), formula.names)
