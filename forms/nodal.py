"""This module defines loads whose energy is a NumPy function of the positions of nodes.

Such an energy need not be an integral over cells or facets. It may therefore couple nodes that
share no cell, as a collision between two surfaces does.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from elastocap.forms.declarations import Integral
from elastocap.forms.loads import Load
from elastocap.forms.site import Site

type Array = np.ndarray[Any, Any]


class NodalSite(NamedTuple):
    """A NodalSite holds all nodes on the facets of a load in one state, in the user's units.

    The order of the nodes and of the facets is the same on any number of ranks.

    Attributes:
        positions: The deformed positions by (node, axis), in the dimension of the mesh.
        rest: The positions of the same nodes in the undeformed body.
        facets: The numbers of the nodes by (facet, node), with the corners of each facet first.
        c: The values of the load's coefficients, by name.
    """

    positions: Array
    rest: Array
    facets: Array
    c: dict[str, float]


@dataclass
class NodalLoad(Load):
    """A NodalLoad states its energy and the derivatives of that energy by the nodal positions.

    The energy is that of the meshed part of the body at full load. It is that of whole rings in
    axisymmetry, and per thickness in plane strain. The model multiplies it by the load factor, and
    counts its mirror images. The coefficients may depend on parameters, but not on the position.

    The methods are called on one rank only. They must not communicate or change the site.
    """

    def value(self, site: NodalSite) -> float:
        """Return the energy."""
        raise NotImplementedError

    def gradient(self, site: NodalSite) -> Array:
        """Return the derivative of the energy by (node, axis). NaN rules a state out."""
        raise NotImplementedError

    def hessian(self, site: NodalSite) -> Any:
        """Return the symmetric second derivative of the energy, as a sparse matrix of SciPy.

        Its rows and columns are in the order of `site.positions.ravel()`. It may couple any nodes,
        and its pattern may change from state to state.
        """
        raise NotImplementedError

    def max_step(self, start: NodalSite, end: NodalSite) -> float:
        """Return the fraction of the straight move from `start` to `end` that meets no barrier.

        The coefficients may change in the move too. The result is at least 1 if the whole move is
        admissible. Otherwise it may fall short of the barrier, but must not pass it.
        """
        return 1.0

    @property
    def limits_steps(self) -> bool:
        """Tell whether the load has a barrier, which it has if it overrides `max_step`."""
        return type(self).max_step is not NodalLoad.max_step

    @property
    def admits_waves(self) -> bool:
        """Return False, because the positions of the nodes cannot describe such motions."""
        return False

    def energy(self, site: Site) -> list[Integral]:
        """Return no integrals, because `value` gives the whole energy."""
        return []
