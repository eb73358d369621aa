"""Real traffic in scaled variables: one balance, that of the vehicles."""

import torch
from torch import Tensor

from wepinn.problems.survey import Survey
from wepinn.scaling.frame import Frame
from wepinn.scaling.laws import ANYWHERE, Average, Balance, Place, ScaledLaw
from wepinn.scaling.states import StateScale


class ScaledTrafficLaw(ScaledLaw):
    """The speed has no equation and the law no entropy, so their rows are zero."""

    def __init__(self, survey: Survey, frame: Frame, scale: StateScale) -> None:
        super().__init__()
        self.problem, self.scale, self.duration = survey.problem, scale, frame.duration
        self.ratio = getattr(survey.law, "_heading", 1) * frame.duration / frame.length[0]

    def averaged(
        self, z: Tensor, average: Average, place: Place = ANYWHERE, with_entropy: bool = True
    ) -> list[Balance]:
        rho, v = state = self.scale.decode(z)
        (usual_rho, usual_v), unit = self.scale.centre, self.scale.spread[0]
        density, flux = (
            (rho - usual_rho) / unit,
            (rho * v - usual_rho * usual_v) * self.ratio / unit,
        )
        source = place.source(self.problem, state)
        source = None if source is None else torch.stack([source[0] * self.duration / unit, 0 * v])
        vehicles = Balance(torch.stack([density, 0 * v]), [torch.stack([flux, 0 * v])], source)
        vehicles = vehicles.map(average)
        return [vehicles, vehicles.map(lambda rows: rows[1:])][: 1 + with_entropy]
