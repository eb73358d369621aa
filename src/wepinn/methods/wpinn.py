"""The adversarial weak PINN of De Ryck, Mishra and Molinaro, and Chaumet and Giesselmann's form."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor

from wepinn.data.family import with_member
from wepinn.errors import InputError, finite_number, one_of, whole_number
from wepinn.marching.setup import Moment, Setup
from wepinn.methods.pointwise import PointwiseMethod, StrongForm
from wepinn.networks.perceptron import Perceptron, coordinates
from wepinn.problems.domain import column, mesh, placed
from wepinn.problems.laws.base import require_entropy
from wepinn.scaling.laws import Balance, Place
from wepinn.seeding import seeded
from wepinn.weakform.batch import Batch

# The best test function is small, and would drown in the jitter of outputs of order one.
OUTPUT_SCALE = 0.1


class Tests(NamedTuple):
    """k test functions in each cell, (k, t, x[, y]), and their slopes along each space axis."""

    values: Tensor
    slopes: list[Tensor]

    def squared_norm(self, with_values: bool) -> Tensor:
        parts = [*self.slopes, self.values] if with_values else self.slopes
        return torch.stack(parts).square().sum(0)


class Adversary:
    """Not a module, so that neither Lightning's step count nor DDP sees it.

    Test functions vanish at fixed ends and are periodic otherwise. They are sampled at cell
    corners and differenced, so summation by parts is exact and a constant flux tests to zero.
    """

    def __init__(
        self,
        sizes: list[int],
        periodic: bool,
        lr: float,
        non_negative: bool = False,
    ) -> None:
        self.sizes, self.periodic, self.lr, self.non_negative = sizes, periodic, lr, non_negative

    def reset(self, seed: int, like: Tensor) -> None:
        """Start afresh, with the device and precision of ``like``."""
        with seeded(seed):
            self.network = Perceptron(self.sizes)
        with torch.no_grad():
            self.network.layers[0] *= 4  # sharp features from the start, to find a shock quickly
        self.network.to(like)
        self.optimizer = torch.optim.Adam(self.network.parameters(), self.lr, betas=(0.9, 0.99))

    def look_at(self, batch: Batch) -> None:
        """Take the corners of a step's cells, at which `tests` then samples."""
        times, space = batch.grid.times(), batch.grid.axes[1:]
        self.corners = mesh(times[batch.rows], *(axis.edges for axis in space)).to(batch.points)
        self.inputs = with_member(coordinates(self.corners, self.periodic), batch.member)
        x = self.corners[1:]
        self.cutoff = 1.0 if self.periodic else (4 * x * (1 - x)).prod(0)
        self.widths = [row.diff(dim=axis)[None] for axis, row in enumerate(x, 1)]
        self.network.to(self.corners)

    def tests(self) -> Tests:
        values = OUTPUT_SCALE * self.network(self.inputs)
        values = self.cutoff * (values.square() if self.non_negative else values)
        axes = range(2, values.ndim)
        slopes = [
            _midway(values.diff(dim=a), [b for b in axes if b != a])
            / _midway(width, [b for b in axes if b != a])
            for a, width in zip(axes, self.widths, strict=True)
        ]
        return Tests(_midway(values, list(axes)), slopes)

    def climb(self, objective: Callable[[Tests], Tensor], batch: Batch) -> None:
        parameters = list(self.network.parameters())
        gradients = torch.autograd.grad(-objective(self.tests()), parameters)
        for parameter, gradient in zip(parameters, gradients, strict=True):
            parameter.grad = batch.shard.sum(gradient) / batch.shard.size
        self.optimizer.step()

    def state_dict(self) -> dict[str, Any]:
        return {"network": self.network.state_dict(), "optimizer": self.optimizer.state_dict()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.network.load_state_dict(state["network"])
        self.optimizer.load_state_dict(state["optimizer"])


def _midway(values: Tensor, axes: list[int]) -> Tensor:
    for axis in axes:
        count = values.shape[axis] - 1
        values = (values.narrow(axis, 0, count) + values.narrow(axis, 1, count)) / 2
    return values


KRUZHKOV_LEVELS = torch.linspace(-1, 1, 401)  # twice the range of the scaled data


def pairing(residual: Balance, tests: Tests) -> Tensor:
    """Return r phi - G . grad phi at each point, where ``residual`` holds r and G of r + div G."""
    transport = [flux * slope for flux, slope in zip(residual.fluxes, tests.slopes, strict=True)]
    return residual.density * tests.values - torch.stack(transport).sum(0)


def dual_norm(residual: Balance, tests: Tests, batch: Batch, periodic: bool) -> Tensor:
    """Return each row's mean of r phi - G . grad phi - |phi|^2 / 2, at most half a squared norm.

    |phi|^2 is |grad phi|^2, plus phi^2 on a periodic box, where constants would escape it.
    """
    return batch.mean(pairing(residual, tests) - tests.squared_norm(with_values=periodic) / 2)


@torch.no_grad()
def worst_level(residual: Balance, tests: Tests, batch: Batch) -> Tensor:
    """Return the number (1,) of the row whose mean[r phi - G . grad phi] is the greatest."""
    factors = [tests.values, *(-slope for slope in tests.slopes)]
    pairs = zip([residual.density, *residual.fluxes], factors, strict=True)
    means = torch.stack([rows.flatten(1) @ (phi * batch.volumes).flatten() for rows, phi in pairs])
    return batch.shard.sum(means.sum(0)).argmax(keepdim=True).view(1)


def kruzhkov_quotient(residual: Balance, tests: Tests, batch: Batch) -> Tensor:
    """max over rows of (mean[r phi - G . grad phi])+^2 / mean[phi^2 + |grad phi|^2]."""
    row = worst_level(residual, tests, batch)
    worst = batch.mean(pairing(residual.map(lambda rows: rows[row]), tests))[0].clamp(min=0)
    return worst.square() / (batch.mean(tests.squared_norm(with_values=True))[0] + 1e-30)


class WPINN(PointwiseMethod):
    """Min-max training: before each step of the solution, the adversary climbs ``adversary_steps``.

    ``dual_norm`` tests U_t + div F and (eta_t + div q)+. ``kruzhkov`` tests sign(u - c) times the
    equation for u - c, at many levels c, against one non-negative function.
    """

    name = "wpinn"
    knows_entropy = True

    def __init__(
        self,
        setup: Setup,
        form: str = "dual_norm",
        adversary_steps: int = 8,
        adversary_lr: float = 0.004,
        adversary_width: int = 24,
        adversary_depth: int = 3,
        reset_every: int = 2000,
        data_weight: float = 0.3,
    ) -> None:
        super().__init__(setup)
        problem = self.problem
        require_entropy(setup.user_problem.law)
        self.kruzhkov = one_of("method.form", form, ("dual_norm", "kruzhkov")) == "kruzhkov"
        if self.kruzhkov and problem.variables > 1:
            raise InputError("method.form=kruzhkov is for scalar laws. Use method.form=dual_norm.")
        self.adversary_steps = whole_number("method.adversary_steps", adversary_steps, 1, 1000)
        self.reset_every = whole_number("method.reset_every", reset_every, 1)
        self.data_weight = finite_number("method.data_weight", data_weight, above=0)
        hidden = [whole_number("method.adversary_width", adversary_width, 1, 2048)]
        hidden *= whole_number("method.adversary_depth", adversary_depth, 1, 64)
        ends = self.end_misfit
        entropies = len(self.law.entropy(ends.start_states, problem.place(ends.points)).density)
        outputs = 1 if self.kruzhkov else problem.variables + entropies
        sizes = [
            1 + problem.dimension * (1 + problem.periodic) + len(problem.member),
            *hidden,
            outputs,
        ]
        lr = finite_number("method.adversary_lr", adversary_lr, above=0)
        self.adversary = Adversary(sizes, problem.periodic, lr, non_negative=self.kruzhkov)
        self.adversary.reset(self.recipe.seed, like=self.end_misfit.points)
        self.rounds = 0
        """How many steps the adversary is due to climb."""
        self._saved_adversary: dict[str, Any] | None = None

    def start_step(self, step: int, moment: Moment) -> None:
        super().start_step(step, moment)
        fresh = (moment.step - moment.first) % self.reset_every == 0
        if fresh or self._saved_adversary:
            self.adversary.reset(self.recipe.seed + 1 + step, like=self.end_misfit.points)
        if self._saved_adversary and not fresh:
            self.adversary.load_state_dict(self._saved_adversary)
        self._saved_adversary = None
        # An untrained adversary would send the solution astray, so it gets a head start.
        self.rounds = self.adversary_steps * (10 if fresh else 1)

    def loss_terms(self, batch: Batch) -> dict[str, Tensor]:
        strong = StrongForm(self, batch)
        if self.kruzhkov:  # only the worst of the many levels will need a gradient
            (balance, rate, _), levels = strong.parts(), placed(KRUZHKOV_LEVELS, strong.state)
            at_levels = partial(self._kruzhkov_residual, batch, strong, balance, rate)
            with torch.no_grad():
                fixed = at_levels(levels)
        else:
            fixed = (residual := self._residual(strong)).map(Tensor.detach)
        self.adversary.look_at(batch)
        # The climb that this step is due happens here, to share the costly residual.
        rounds, self.rounds = self.rounds, 0
        for _ in range(rounds):
            self.adversary.climb(lambda tests: self._gain(fixed, tests, batch), batch)
        with torch.no_grad():
            tests = self.adversary.tests()
        if self.kruzhkov:
            residual = at_levels(levels[worst_level(fixed, tests, batch)])
            return {"entropy": kruzhkov_quotient(residual, tests, batch), **self.data_terms(batch)}
        norms = dual_norm(residual, tests, batch, self.problem.periodic)
        weak, entropy = norms.tensor_split([self.problem.variables])
        return {"weak": weak.sum(), "entropy": entropy.sum(), **self.data_terms(batch)}

    def loss_weights(self, progress: float) -> dict[str, float]:
        return dict.fromkeys(("initial", "boundary"), self.data_weight)

    def _gain(self, residual: Balance, tests: Tests, batch: Batch) -> Tensor:
        if self.kruzhkov:
            return (kruzhkov_quotient(residual, tests, batch) + 1e-30).log()
        return dual_norm(residual, tests, batch, self.problem.periodic).sum()

    def _residual(self, strong: StrongForm) -> Balance:
        """Return rows (U_t - S, F) for the m laws, then ((eta_t + div q)+, 0) for each entropy."""
        balance, rate, _ = strong.parts()
        _, entropy_rate, entropy_divergence = strong.parts(entropy=True)
        production = torch.relu(entropy_rate + entropy_divergence)
        fluxes = [torch.cat([flux, torch.zeros_like(production)]) for flux in balance.fluxes]
        return Balance(torch.cat([rate, production]), fluxes)

    def _kruzhkov_residual(
        self, batch: Batch, strong: StrongForm, balance: Balance, rate: Tensor, levels: Tensor
    ) -> Balance:
        """Return rows sign(u - c) (u_t, f(u) - f(c)) for each level c, with a smoothed sign."""
        place, levels = strong.place, column(levels, balance.density)
        if place.coefficients is not None:
            levels = levels + 0 * balance.density
        sign = torch.tanh(50 * (strong.state - levels))
        at_levels = self.law.conservation(levels, Place(coefficients=place.coefficients)).fluxes
        for axis, edges in enumerate([] if place.edges is None else place.edges):
            # A flux that varies moves even the constant state c.
            lower, upper = (self.law.conservation(levels, Place(None, k)) for k in edges)
            cells = self.problem.frame.length[axis] / cast(Tensor, place.widths)[axis]
            rate = rate + (upper.fluxes[axis] - lower.fluxes[axis]) * cells
        fluxes = [sign * (f - level) for f, level in zip(balance.fluxes, at_levels, strict=True)]
        residual = Balance(sign * rate, fluxes)
        if batch.grid_law.junctions:  # what they add to an entropy's source leaves its residual
            residual = batch.grid_law.junctions.passed_over(residual)
        if residual.source is None:
            return residual
        return Balance(residual.density - residual.source, residual.fluxes)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["adversary"] = self._saved_adversary or self.adversary.state_dict()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self._saved_adversary = checkpoint["adversary"]
