"""Warnings about a problem that solves, but perhaps is not the one that the user meant."""

from stokes_tn.base.parallel import bounds
from stokes_tn.base.warning import warn
from stokes_tn.conditions import Traction
from stokes_tn.system.inputs import Inputs
from stokes_tn.system.linear_terms import LinearTerms

_SAME_VISCOSITY = 1.001


class Advice:
    """For one problem. `give` is collective."""

    def __init__(self, stress_chosen: bool) -> None:
        self._ask_for_stress = not stress_chosen

    def give(self, terms: LinearTerms, inputs: Inputs) -> None:
        """Given the terms that the flow satisfies."""
        space, viscosity = terms.space, terms.resistance.viscosity
        space.slip_walls.warn_if_faceted(viscosity, inputs.boundary.friction)
        space.free_motions.warn_if_swamped(terms.drag, viscosity)
        if self._ask_for_stress and (reason := _why_the_stress_matters(terms)):
            self._ask_for_stress = False
            warn(
                f"This problem has {reason}, so the choice of viscous term changes the flow. The "
                "default is -div(nu grad u). Pass stress='symmetric' for the true stress of a "
                "fluid, or stress='gradient' to keep the default without this warning."
            )


def _why_the_stress_matters(terms: LinearTerms) -> str | None:
    space = terms.space
    least, greatest = bounds(space.comm, terms.viscosity)
    if greatest > _SAME_VISCOSITY * least:
        return "a varying viscosity"
    if space.slip_walls.are_curved():
        return "a curved slip wall"
    if any(isinstance(condition, Traction) for condition in space.assignment.conditions):
        return "a Traction"
    return None
