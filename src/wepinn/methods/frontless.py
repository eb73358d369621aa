"""Windows that keep their fronts from the network, for an ablation of the entropy condition.

A front's inputs spread the branches over the fan of its characteristics. That leads training to
the entropy solution as a rule, even if no term of the loss asks for it.
"""

from dataclasses import replace
from typing import Any

from wepinn.marching.setup import Setup
from wepinn.scaling.window import Window


class FrontlessWindow(Window):
    """It keeps only those of a linear flux, which has no other weak solution."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        vars(self)["fronts"] = [front for front in self.fronts if front.rigid]


def without_fronts(setup: Setup) -> Setup:
    """Later windows are of the first one's class. A problem with a class of its own keeps that."""
    window = setup.window
    if type(window) is not Window:
        return setup
    frontless = FrontlessWindow(window.problem, window.spec, window.survey.own_profile)
    return replace(setup, window=frontless)
