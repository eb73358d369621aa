"""Facts about a law that follow from its flux, for a law that does not state them."""

import torch
from torch import Tensor

from wepinn.problems.laws.base import Law, wave_matrix

NUDGE = 1e-4  # of a variable's size
LEVEL = 1e-6  # a change of speed below this, relative to the fastest wave, is rounding


def has_contacts(law: Law, states: Tensor) -> bool:
    """Whether some family of waves is linearly degenerate at all of the ``states`` (m, n).

    Its speed then stays the same along its own eigenvector, so its jumps do not sharpen
    themselves as shocks do. The eigenvectors are those of A in w_t + A w_x = 0.
    """
    if law.has_contacts is not None:
        return law.has_contacts
    sizes = states.abs().amax(1, keepdim=True)
    sizes = sizes.where(sizes > 0, 1.0)
    speeds, vectors = (part.real for part in torch.linalg.eig(wave_matrix(law, states, 0)))
    for family, index in enumerate(speeds.argsort(dim=1).T):
        direction = vectors[torch.arange(len(index)), :, index].T
        step = NUDGE * direction / (direction / sizes).abs().amax(0)
        ahead, behind = (law.wave_speeds(states + sign * step, 0)[family] for sign in (1, -1))
        if (ahead - behind).nan_to_num().abs().max() <= LEVEL * NUDGE * speeds.abs().max():
            return True
    return False
