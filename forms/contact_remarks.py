"""What a run's reports say about how well the mesh resolved a contact."""

from typing import Any

# Results get a warning beyond these: the overlap per displacement, a punch's contact beyond its
# radius, the cells across the contact, and the area under adhesive tension per area in contact.
NOTICEABLE_WIDENING = 0.01
NOTICEABLE_PENETRATION = 0.01
FEWEST_CELLS = 3
WIDEST_COHESIVE_ZONE = 0.15
# The range of adhesion within the contact may be this much longer than at its edge.
UNEVEN_RANGE = 1.2


def contact_remarks(history: dict[str, Any], dim: int, face_radius: Any) -> list[str]:
    """`face_radius` is that of a punch whose edge was rounded without the user asking."""
    if not history["force"].any():
        return ["never touches the body"]
    found = []
    if (cells := history["contact_cells"].max()) < FEWEST_CELLS ** (dim - 1):
        found.append(f"touches only {cells:.2g} cells: refine the mesh under it")
    overlap = history["penetration"].max() / max(history["max_displacement"].max(), 1e-300)
    if overlap > NOTICEABLE_PENETRATION:
        found.append(f"sinks in by {overlap:.0%} of the displacement: refine the mesh under it")
    widening = history["overhang"].max() / face_radius if face_radius else 0
    if widening > NOTICEABLE_WIDENING:
        found.append(
            f"touches {widening:.0%} beyond its radius, on its rounded edge: give its true "
            "edge_radius, or refine the mesh there"
        )
    at_pull = _state(history, history["force"].argmin())
    at_widest = _state(history, history["contact_area"].argmax())
    spoils_pull = at_pull["force"] < 0 and _is_long_ranged(at_pull)
    if spoils_pull or _is_long_ranged(at_widest):
        found.append(
            "has an adhesion whose range is not short beside the contact, so the depth and the "
            "contact radius are not to be trusted"
            + ", and the pull-off depends on that range" * bool(spoils_pull)
            + ": it shrinks with the cells at the contact's edge, down to W/μ"
        )
    if at_pull["force"] < 0 and at_pull["range"] > UNEVEN_RANGE * at_pull["edge_range"] > 0:
        found.append(
            "peels towards larger cells, which hold it back, so the pull-off is too high: make "
            "the cells under it equal"
        )
    return found


def _state(history: dict[str, Any], step: int) -> dict[str, float]:
    return {key: values[step] for key, values in history.items()}


def _is_long_ranged(state: dict[str, float]) -> bool:
    return state["cohesive_area"] > WIDEST_COHESIVE_ZONE * state["contact_area"]
