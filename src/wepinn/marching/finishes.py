"""What may follow the optimiser in a window. A finish works on its own copy of the weights."""

import copy
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import torch
from scipy.linalg import get_blas_funcs, get_lapack_funcs
from threadpoolctl import ThreadpoolController
from torch import Tensor
from torch.nn.utils import parameters_to_vector

from wepinn.marching.setup import Setup
from wepinn.networks.base import Network
from wepinn.seeding import derived_seed, seeded
from wepinn.weakform.partition import Partition, Probe

LAST_RATE = 0.05  # the steps of Gauss-Newton shrink to this over its second half
WIDENING = 0.2  # the share of the steps over which the members spread out from a family's centre
# One partition of the window has the boxes for so many steps, and serves so many.
BOXES_DRAWN, STEPS_SERVED = 4, 3
LBFGS_ITERATIONS, LBFGS_GRIDS = 20, 4  # in one step; the shifted grids whose losses it adds

MOMENTUM = 0.88
DAMPING = 0.5  # times the squared residual, so that it vanishes near a solution
KNEE = 1.5  # in median residuals: a larger one counts by its size, and not by its square
ROUNDING = 16  # in units of the last place: what the diagonal gains, for Cholesky's sake
# The shares of a step that are tried in turn, each with what its success does to the damping.
TRIALS = ((1.0, 0.7), (0.5, 1.3), (0.25, 2.0))
FAILURE, MOST_CAUTION = 4.0, 1e4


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
    """Lowers the residuals of a `Partition`, which is drawn anew every few steps.

    The network and the linear algebra stay on the device of training. Every rank does the same.
    """

    def __init__(self, setup: Setup, network: Network, sharp: bool, entropy: bool) -> None:
        window, network = setup.window, copy.deepcopy(network).eval().requires_grad_()
        # Viscosity needs second derivatives, which leave too few digits in single precision.
        super().__init__(setup, network.double() if window.problem.viscosity else network)
        self.state |= Step(0 * self.state["weights"])._asdict()
        window = type(window)(window.problem, window.spec, window.survey.own_profile)  # on the CPU
        periodic = range(window.dimension) if window.periodic else window.joined_axes
        self.partition = Partition(window, Probe(network, periodic), sharp, entropy)

    def step(self, done: int) -> float:
        state, spec, probe = self.state, self.partition.window.spec, self.partition.probe
        weights, seed = state["weights"].cpu(), derived_seed(self.setup.recipe.seed, done)
        done, steps = done - spec.finish_from, spec.finish_steps - spec.finish_from
        if spec.is_central and not spec.finish_from:
            self.partition.reach = min((done + 1) / (WIDENING * steps), 1)
        set_weights(self.network, weights)
        with seeded(seed):
            if done % STEPS_SERVED == 0 or "boxes" not in state:
                state["boxes"], state["loss"] = self.partition.boxes(BOXES_DRAWN * spec.boxes)
            boxes = state["boxes"].cpu().roll(done % STEPS_SERVED * spec.boxes, 2)
            rows = self.partition.rows(boxes[..., : spec.boxes])
        residuals, jacobian = map(torch.cat, zip(*map(probe.linearised, rows), strict=True))

        def residuals_after(change: Tensor) -> Tensor:
            set_weights(self.network, weights + change)
            return torch.cat([probe.values(part) for part in rows])

        rate = min(2 * (1 - done / steps) + LAST_RATE, 1)
        last = Step(state["change"].cpu(), state["caution"])
        step = gauss_newton_step(residuals, jacobian, last, rate, residuals_after)
        state |= {"weights": weights + rate * step.change, **step._asdict()}
        return state["loss"]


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
            """Return the loss over the first one, as torch drops curvature below a fixed size."""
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


class Step(NamedTuple):
    """A ``change`` (weights,), and by what factor the next step's damping is above the usual."""

    change: Tensor
    caution: float = 1.0


def gauss_newton_step(
    residuals: Tensor, jacobian: Tensor, last: Step, rate: float, after: Callable[[Tensor], Tensor]
) -> Step:
    """Return a Levenberg-Marquardt step, of whose change the weights should take ``rate`` times.

    The residuals are drawn anew at every step, and are fewer than the weights. So a step changes
    the ``last`` one as little as will fit them, which carries on what earlier rows have shown
    (SPRING, by Goldshlager, Abrahamsen and Lin). The change is zero if nothing helps.

    It lowers sum sqrt(r^2 + knee^2), which is near the L1 norm: a few rows at shocks would rule a
    sum of squares. ``after`` gives the residuals after a change. ``jacobian`` is overwritten.
    """
    knee = KNEE * residuals[residuals != 0].abs().median()
    weights = (1 + (residuals / knee).square()) ** -0.25
    rows, scaled = jacobian.mul_(weights[:, None].to(jacobian)), weights * residuals
    left = -(scaled + MOMENTUM * (rows @ last.change.to(rows)).to(scaled))
    damping = DAMPING * float(scaled.square().sum())
    change = MOMENTUM * last.change + _least_change(rows, left, damping, last.caution)

    def cost(values: Tensor) -> Tensor:
        return ((values.square() + knee**2).sqrt() - knee).sum()

    for share, more in TRIALS if change.isfinite().all() else []:
        if cost(after(share * rate * change)) < cost(residuals):
            return Step(share * change, min(max(more * last.caution, 1), MOST_CAUTION))
    return Step(torch.zeros_like(change), min(FAILURE * last.caution, MOST_CAUTION))


def _least_change(rows: Tensor, wanted: Tensor, damping: float, caution: float) -> Tensor:
    """Return rows^T (rows rows^T + caution damping)^-1 wanted, or NaN if Cholesky fails."""
    with _thread_pools().limit(limits=torch.get_num_threads(), user_api="blas"):
        gram = _upper_gram(rows)
        gram.diagonal().mul_(1 + caution * ROUNDING * torch.finfo(rows.dtype).eps)
        gram.diagonal().add_(caution * damping)
        return (_solved(gram, wanted.to(gram)) @ rows).to(wanted)


# On a CPU, SciPy's routines take half the time of torch's: they form only one triangle, and have
# kernels for every maker's processors.
def _upper_gram(rows: Tensor) -> Tensor:
    """Return a matrix with the upper triangle of rows rows^T."""
    if not rows.is_cpu:
        return rows @ rows.T
    columns = rows.numpy().T
    return torch.from_numpy(get_blas_funcs("syrk", [columns])(1.0, columns, trans=1))


def _solved(gram: Tensor, wanted: Tensor) -> Tensor:
    """Return gram^-1 wanted from the upper triangle, or NaN if that is not positive definite."""
    if gram.is_cpu:
        solve = get_lapack_funcs("posv", [gram.numpy()])
        _, solution, failed = solve(gram.numpy(), wanted.numpy(), overwrite_a=True)
        return torch.from_numpy(solution) * (torch.nan if failed else 1)
    factor, failed = torch.linalg.cholesky_ex(gram, upper=True)
    solution = torch.cholesky_solve(wanted[:, None], factor, upper=True)[:, 0]
    return solution.where(failed == 0, torch.nan)


_thread_pools = cache(ThreadpoolController)
