"""Those that may change the discretisation of a run, in the order in which they are asked."""

from elastocap.analysis.adapting.adapter import Adapter
from elastocap.analysis.adapting.tolerances import Accuracy
from elastocap.analysis.anchoring import Anchoring
from elastocap.analysis.bath_fronts import BathFronts
from elastocap.analysis.first_touch import FirstTouch
from elastocap.analysis.front_gauge import has_fronts
from elastocap.analysis.meeting_walls import WallMeeting
from elastocap.analysis.observer import Observer
from elastocap.analysis.revising import Reviser, Revisers
from elastocap.analysis.sticking import sticking_for
from elastocap.analysis.workshop import Workshop


def reviser_for(
    workshop: Workshop, observer: Observer, accuracy: Accuracy | None = None, frees: bool = True
) -> Reviser:
    """Unless it `frees` them, the discretisations stay for later runs."""
    members: list[Reviser] = [workshop] if frees else []
    if frees and has_fronts(workshop.given.model):  # A fit needs every step.
        members.append(BathFronts(workshop, observer, accuracy.max_unknowns if accuracy else None))
    members.append(WallMeeting(workshop))
    if workshop.given.model.restraints.links:
        members.append(Anchoring(workshop))
    if frees:  # A fit needs its states where the data lie.
        members.append(FirstTouch(adapts=accuracy is not None))
    if sticking := sticking_for(workshop, adapts=accuracy is not None):
        members.append(sticking)
    if accuracy:
        members.append(Adapter(workshop, accuracy, observer))
    return Revisers(members)
