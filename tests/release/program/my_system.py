import torch

import wepinn


class PSystem(wepinn.SystemLaw):
    variables = ("v", "u")
    positive = ("v",)

    def flux(self, state, axis):
        return torch.stack([-state[1], 1 / state[0]])

    def entropy(self, state):
        return state[1] ** 2 / 2 - state[0].log()

    def entropy_flux(self, state, axis):
        return state[1] / state[0]
