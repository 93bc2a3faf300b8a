"""This module runs the fit that the table [fit] of a case file describes."""

from pathlib import Path
from typing import Any

from elastocap.base import checks
from elastocap.base.errors import InputError, concerning
from elastocap.cli.case_file import read_case
from elastocap.cli.tables import check_keys, region_of
from elastocap.studies.fitting.data import Data
from elastocap.studies.fitting.fit import fit
from elastocap.studies.fitting.outcome import Fit


def fit_case(file: Path, *, degree: int | None = None, **options: Any) -> Fit:
    """Fit the parameters that a case file names in [fit] to the data in its [[fit.data]].

    `degree` replaces that of every model. `options` are passed to `fit`, and take precedence over
    those in the file.
    """
    case = read_case(file)
    table = case.tables["fit"]
    with concerning(str(file)):
        if case.tables["sweep"]:
            raise InputError("a fit cannot have a [sweep]: give each of its data their own `at`")
        for key in table:
            checks.choice("key in [fit]", key, ["parameters", "bounds", "robust", "data"])
        if "parameters" not in table or "data" not in table:
            raise InputError("a fit needs the table [fit] with `parameters`, and [[fit.data]]")
        entries, data = table["data"] if isinstance(table["data"], list) else [table["data"]], []
        for number, entry in enumerate(entries, 1):
            with concerning("in [[fit.data]]" + f" number {number}" * (len(entries) > 1)):
                data.append(_build_data(entry, file.parent, degree))
    options = (
        case.options | {key: table[key] for key in ("bounds", "robust") if key in table} | options
    )
    return fit(case.model(degree), case.parts["stage"], table["parameters"], data, **options)


def _build_data(entry: Any, folder: Path, degree: int | None) -> Data:
    """Return the `Data` that one [[fit.data]] table describes. Paths are relative to `folder`."""
    if not isinstance(entry, dict):
        raise InputError(f"it must be a table, not {entry!r}")
    check_keys(Data, entry)
    converted: dict[str, Any] = {"file": folder / checks.text("file", entry["file"])}
    if "outline" in entry:
        converted["outline"] = region_of(entry["outline"])
    if "model" in entry:
        converted["model"] = read_case(folder / checks.text("model", entry["model"])).model(degree)
    return Data(**entry | converted)
