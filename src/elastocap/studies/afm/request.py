"""This module defines what the user wants to know from the curves, and how they are fitted."""

import math
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Request:
    """A Request holds the options of `afm` that concern the fit.

    Attributes:
        tension: The surface tension, or "fit".
        adhesion: The work of adhesion, or "fit". With None it is fitted where a curve shows it.
        viscoelastic: The name of a relaxation function, for a fit in time.
        large_strain: Whether finite elements correct the law. Only first guesses go without.
        shares_tension: Whether `tension` is a trial value of the tension that all curves share.
    """

    tension: float | Literal["fit"] = 0.0
    adhesion: float | Literal["fit"] | None = None
    robust: bool = False
    max_depth: float = math.inf
    max_force: float = math.inf
    viscoelastic: str | None = None
    depth_profile: bool = False
    large_strain: bool = True
    shares_tension: bool = False

    @property
    def may_adhere(self) -> bool:
        """Tell whether the sample may adhere, which it does not if the user has given zero."""
        return self.adhesion != 0

    @property
    def may_fit_adhesion(self) -> bool:
        """Tell whether the work of adhesion may be fitted, because the user has given no value."""
        return self.adhesion in (None, "fit")
