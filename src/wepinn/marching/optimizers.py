"""Optimisers, and learning rates that depend on the step alone, so that they resume for free."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, cast

import torch
from torch import Tensor, nn

from wepinn.errors import InputError
from wepinn.recipe import OptimizerSettings

REFRESH_EVERY = 2


class BatchedSOAP(torch.optim.Optimizer):
    """Adam in the eigenbases of the running means of G G^T and G^T G, for each gradient matrix G.

    A layer of a small network takes far longer to visit than to compute with. So all matrices
    are padded with zeros to one square shape, and stepped by a few batched products. The steps
    are those of pytorch-optimizer's SOAP but for ``clip``, which bounds Adam's quotient: just
    after the bases turn, its denominator can be far too small.
    """

    def __init__(
        self, matrices: Iterable[Tensor], lr: float, betas: tuple[float, float], clip: float = 1.0
    ) -> None:
        super().__init__(matrices, {"lr": lr, "betas": betas, "step": 0})
        self.clip, self.direction = clip, soap_direction

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        (group,) = self.param_groups
        with torch.no_grad():
            self._step(group["params"], group)
        group["step"] += 1
        return loss

    def _step(self, matrices: list[Tensor], group: dict[str, Any]) -> None:
        size = max(max(matrix.shape) for matrix in matrices)
        gradient = matrices[0].new_zeros(len(matrices), size, size)
        corners = [gradient[i, : m.shape[0], : m.shape[1]] for i, m in enumerate(matrices)]
        torch._foreach_copy_(corners, [cast(Tensor, matrix.grad) for matrix in matrices])
        state, step, (first, second) = self.state[matrices[0]], group["step"], group["betas"]
        if step == 0:
            sides = torch.stack([gradient, gradient.mT])
            state["factors"] = (1 - second) * sides @ sides.mT
            state["bases"] = _eigenbases(state["factors"])
            state["mean"], state["square"] = torch.zeros_like(sides)
            return
        moments = state["mean"], state["square"], state["factors"]
        update, *moved = self.direction(
            gradient, state["bases"], *moments, first, second, self.clip
        )
        torch._foreach_copy_([gradient, *moments], [update, *moved])  # `corners` is in `gradient`
        rate = group["lr"] * (1 - second**step) ** 0.5 / (1 - first**step)
        torch._foreach_add_(matrices, corners, alpha=-rate)
        if step % REFRESH_EVERY == 0:
            _refresh_bases(state)


def soap_direction(
    gradient: Tensor,
    bases: Tensor,
    mean: Tensor,
    square: Tensor,
    factors: Tensor,
    first: float,
    second: float,
    clip: float,
) -> tuple[Tensor, ...]:
    """Return the direction of a step, and the next ``mean``, ``square`` and ``factors``.

    It changes nothing and reads nothing from the device, so a GPU can replay it as a graph.
    """
    (left, right), mean = bases, mean.lerp(gradient, 1 - first)
    rotated, rotated_mean = left.mT @ torch.stack([gradient, mean]) @ right
    square, sides = square.lerp(rotated.square(), 1 - second), torch.stack([gradient, gradient.mT])
    update = (rotated_mean / (square.sqrt() + 1e-12)).clamp(-clip, clip)
    return left @ update @ right.mT, mean, square, factors.lerp(sides @ sides.mT, 1 - second)


def _eigenbases(factors: Tensor) -> Tensor:
    """Eigenvectors by falling eigenvalue.

    Padding repeats the eigenvalue zero, on which CUDA's solver may fail in single precision.
    Then the CPU tries in double. Any orthogonal basis will do as a last resort, since
    `_refresh_bases` turns it towards the eigenvectors.
    """
    for device, dtype in ((factors.device, factors.dtype), ("cpu", torch.float64)):
        with suppress(RuntimeError):  # torch's LinAlgError is one, and so are cuSOLVER's errors
            vectors = torch.linalg.eigh(factors.to(device, dtype)).eigenvectors
            if vectors.isfinite().all():
                return vectors.flip(-1).to(factors)
    return torch.eye(factors.shape[-1]).to(factors).expand_as(factors).clone()


def _refresh_bases(state: dict[str, Tensor]) -> None:
    """Do one round of power iteration, with the directions in order of falling eigenvalue."""
    factors = state["factors"] / (state["factors"].amax((-2, -1), keepdim=True) + 1e-35)
    # The small shift gives the padding a full rank, without which QR can underflow to NaN.
    product = factors @ state["bases"] + 1e-12 * state["bases"]
    order = (
        (state["bases"] * product)
        .sum(-2, keepdim=True)
        .argsort(dim=-1, descending=True, stable=True)
    )
    order = order.expand_as(product)
    state["square"] = state["square"].gather(1, order[0].mT).gather(2, order[1])
    state["bases"] = torch.linalg.qr(product.gather(-1, order)).Q


WARM_UP_STEPS = 50


def build_optimizer(
    parameters: list[nn.Parameter], settings: OptimizerSettings
) -> torch.optim.Optimizer:
    """Return an optimiser whose groups keep their ``peak_lr``, unless its rate is constant."""
    optimizer = settings.own(parameters) if settings.own else _built_in(parameters, settings)
    if not isinstance(optimizer, torch.optim.Optimizer):
        raise InputError(f"The optimizer must be a torch.optim.Optimizer, not {optimizer!r}.")
    if settings.schedule != "constant":
        for group in optimizer.param_groups:
            group["peak_lr"] = group["lr"]
    return optimizer


def follow_schedule(
    optimizer: torch.optim.Optimizer, settings: OptimizerSettings, step: int, steps: int, first: int
) -> None:
    """Set the rates for ``step``. An optimiser that a method made itself keeps its own."""
    for group in optimizer.param_groups:
        if "peak_lr" in group:
            group["lr"] = learning_rate(settings, step, steps, first, group["peak_lr"])


def forget(optimizer: torch.optim.Optimizer) -> None:
    """Drop all that an optimiser has learned, for a new window."""
    optimizer.state.clear()
    for group in optimizer.param_groups:
        if "step" in group:
            group["step"] = 0


def _built_in(parameters: list[nn.Parameter], settings: OptimizerSettings) -> torch.optim.Optimizer:
    first, second = settings.betas
    if settings.kind == "adam":
        return torch.optim.Adam(parameters, settings.lr, (first, second))
    if all(parameter.ndim == 2 for parameter in parameters):
        return BatchedSOAP(parameters, settings.lr, (first, second))
    from pytorch_optimizer import SOAP  # takes a second to import

    return SOAP(
        parameters, settings.lr, (first, second), weight_decay=0, eps=1e-12, precondition_1d=True
    )


def learning_rate(
    settings: OptimizerSettings, step: int, steps: int, first: int = 0, peak: float | None = None
) -> float:
    """``steps``: times 0.3 after each third of the run. ``cosine``: warm up, then decay to 1%.

    The warm-up starts at ``first``, the step at which the optimiser was new.
    """
    peak = settings.lr if peak is None else peak
    if settings.schedule == "steps":
        return peak * 0.3 ** (3 * step // steps)
    decay = 0.01 + 0.99 * (1 + math.cos(math.pi * step / steps)) / 2
    return peak * min(1, (step - first + 1) / WARM_UP_STEPS) * decay
