"""Optimisers, and learning rates that depend on the step alone, so that they resume for free."""

import math

import torch
from torch import nn

from wepinn.errors import InputError
from wepinn.optimizers.soap import BatchedSOAP
from wepinn.recipe import OptimizerSettings

WARM_UP_STEPS = 50


def build_optimizer(
    parameters: list[nn.Parameter], settings: OptimizerSettings
) -> torch.optim.Optimizer:
    """An optimiser whose groups keep their ``peak_lr``, unless the rate is to be left alone."""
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
