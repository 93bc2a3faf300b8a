"""This module defines the columns of curves.csv, which has one row per cycle of each curve."""

import math
from typing import Any

from elastocap.studies.afm.fits.viscoelastic import MODELS
from elastocap.studies.afm.laws.rig import Rig
from elastocap.studies.afm.recording import Entry, Recording
from elastocap.studies.afm.request import Request

COMPLETE = "complete"
# A 95% interval has a half-width of this many standard errors. A smaller value is undetermined.
QUANTILE = 1.96
UNITS = {"E": "Pa", "E_v": "Pa", "tau": "s", "exponent": "", "tension": "N/m", "adhesion": "J/m²"}
UNITS |= {"contact": "m", "pull_off": "N", "separation_work": "J"}

type Row = dict[str, Any]


def material_names(request: Request) -> list[str]:
    """Return the names of the values of the material that a request may fit."""
    if request.viscoelastic:
        return list(MODELS[request.viscoelastic])
    fits_tension = request.tension == "fit" or request.shares_tension
    return ["E", *["tension"] * fits_tension, *["adhesion"] * request.may_fit_adhesion]


def empty_row(entry: Entry, rig: Rig, request: Request, status: str) -> Row:
    """Return a curve's row with every column in its place, but without any fitted number."""

    def with_errors(*names: str) -> Row:
        return dict.fromkeys(name + end for name in names for end in ("", "_error"))

    names = material_names(request)
    # A value that only some curves have stands at the end, so that the others keep their places.
    leading = [name for name in names if name != "adhesion" or request.adhesion == "fit"]
    x, y = entry.place or (None, None)
    row: Row = {"file": entry.file, "curve": entry.number, "status": status}
    row |= with_errors(*leading, "contact", "E_hertz") | dict.fromkeys(["depth", "force", "misfit"])
    row |= {"x": x, "y": y, "radius": rig.radius if math.isfinite(rig.radius) else None}
    row |= {"warnings": "", "cycle": 1}
    row |= dict.fromkeys(["spring_constant", "sensitivity", "position", "first_row", "last_row"])
    row |= {"thickness": rig.thickness if rig.thickness < math.inf else None}
    row |= with_errors("pull_off", "separation_work", *names)
    if "adhesion" in names:
        row |= {"adhesion_from": None} | with_errors("approach_adhesion")
    return row


def calibration_of(recording: Recording) -> Row:
    """Return the columns that say how a recording was read."""
    return {
        "spring_constant": recording.spring_constant,
        "sensitivity": recording.sensitivity,
        "position": recording.position_of,
    }


def undetermined(row: Row, request: Request) -> list[str]:
    """Return the fitted values of a complete row that cannot be told from zero, or are left out.

    An adhesion that a curve does not show is not among them, unless its fit was asked for.
    """
    return [
        name
        for name in material_names(request)
        if (row[name] is None and name != "adhesion")
        or (row[name] is not None and row[name] < QUANTILE * row[f"{name}_error"])
    ]
