"""What may follow the optimiser in a window. A finish works on its own copy of the weights."""

import copy
import math
from collections.abc import Callable
from typing import Any, cast

import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector

from wepinn.marching.gauss_newton import Step, gauss_newton_step
from wepinn.marching.setup import Setup
from wepinn.networks.base import Network
from wepinn.weakform.boxes import Boxes
from wepinn.weakform.linearised import Probe

LAST_RATE = 0.05  # the steps of Gauss-Newton shrink to this over its second half
JUDGE_EVERY, ASTRAY = 8, 1.5  # in steps; in multiples of the least residual so far
LBFGS_ITERATIONS, LBFGS_GRIDS = 20, 4  # in one step; the shifted grids whose losses it adds


def weights_of(network: Network) -> Tensor:
    return parameters_to_vector(network.parameters()).detach()


@torch.no_grad()
def set_weights(network: Network, weights: Tensor) -> None:
    parameters = list(network.parameters())
    for parameter, part in zip(
        parameters, weights.split([p.numel() for p in parameters]), strict=True
    ):
        parameter.copy_(part.view_as(parameter))


class Finish:
    """``state`` is all that a checkpoint needs of it, with the ``weights`` as one vector."""

    def __init__(self, setup: Setup, network: Network) -> None:
        self.setup, self.network = setup, network
        self.state: dict[str, Any] = dict.fromkeys(
            ("first", "weights"), weights_of(network).double().cpu()
        )

    def step(self, done: int) -> float:
        """Take the step after ``done`` others, and return the loss before it."""
        raise NotImplementedError


class GaussNewton(Finish):
    """On the balances of `Boxes`, in double precision on the CPU. Every rank does the same."""

    def __init__(self, setup: Setup, network: Network, sharp: bool, entropy: bool) -> None:
        super().__init__(setup, copy.deepcopy(network).cpu().double().eval().requires_grad_())
        self.sharp, self.entropy = sharp, entropy
        weights, window = self.state["weights"], setup.window
        self.state |= {"latest": weights, "least": math.inf, **Step(0 * weights)._asdict()}
        self.window = type(window)(window.problem, window.spec, window.survey.own_profile)

    def step(self, done: int) -> float:
        state, spec = self.state, self.window.spec
        boxes, latest = Boxes(self.window, done, self.sharp, self.entropy), state["latest"].cpu()
        done, steps = done - spec.finish_from, spec.finish_steps - spec.finish_from
        set_weights(self.network, latest)
        # A slope by differences leaves too few digits for single precision.
        precision = torch.float64 if self.window.problem.viscosity else torch.float32
        residuals, jacobian = boxes.residuals(Probe(self.network, precision))
        step = gauss_newton_step(
            residuals,
            cast(Tensor, jacobian),
            Step(state["change"].cpu(), state["caution"]),
            rate := min(2 * (1 - done / steps) + LAST_RATE, 1),
            lambda change: self._residuals(boxes, latest + change),
        )
        state |= {"latest": latest + rate * step.change, **step._asdict()}
        if (steps - 1 - done) % JUDGE_EVERY == 0:
            self._judge()
        return float(residuals.abs().sum())

    def _residuals(self, boxes: Boxes, weights: Tensor) -> Tensor:
        set_weights(self.network, weights)
        return boxes.residuals(Probe(self.network)).values

    def _judge(self) -> None:
        """On a finer lattice that no step sees. Keep the best, and go back to it if need be."""
        state, boxes = self.state, Boxes(self.window, -1, self.sharp, self.entropy, finer=2)
        loss = float(self._residuals(boxes, state["latest"]).abs().sum())
        if loss < state["least"]:
            state |= {"weights": state["latest"], "least": loss}
        elif not loss < ASTRAY * state["least"]:
            state |= {"latest": state["weights"], "change": 0 * state["change"]}


class LBFGS(Finish):
    """On the method's own loss, with a line search.

    That needs the same function at every call, so the grids stay as they are. ``loss`` maps a
    grid's number to the loss on it.
    """

    def __init__(self, setup: Setup, network: Network, loss: Callable[[int], Tensor]) -> None:
        super().__init__(setup, network)
        self.loss = loss

    def step(self, done: int) -> float:
        network, shard, found = self.network, self.setup.shard, weights_of(self.network)
        trained = [parameter for parameter in network.parameters() if parameter.requires_grad]
        tolerances = {"tolerance_grad": 0, "tolerance_change": 0}
        optimizer = torch.optim.LBFGS(
            trained, max_iter=LBFGS_ITERATIONS, line_search_fn="strong_wolfe", **tolerances
        )
        if "optimizer" in self.state:
            optimizer.load_state_dict(self.state["optimizer"])
        grids = range(min(LBFGS_GRIDS, len(self.setup.grids)))

        def closure() -> Tensor:
            """Relative to the first loss, as torch drops curvature below a fixed size."""
            loss = torch.stack([self.loss(index) for index in grids]).mean()
            scale = self.state.setdefault("scale", abs(loss.item()) or 1.0)
            gradients = torch.autograd.grad(loss / scale, trained, materialize_grads=True)
            for parameter, gradient in zip(trained, gradients, strict=True):
                parameter.grad = shard.sum(gradient) / shard.size
            return loss.detach() / scale

        set_weights(network, self.state["weights"])
        before = float(optimizer.step(closure)) * self.state["scale"]
        if weights_of(network).isfinite().all():
            weights = weights_of(network).double().cpu()
            self.state |= {"weights": weights, "optimizer": optimizer.state_dict()}
        set_weights(network, found)
        return before
