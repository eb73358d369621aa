"""Optimisers, and learning rates that depend on the step alone, so that they resume for free."""

import math

import torch
from torch import nn

from wepinn.methods.recipe import OptimizerSettings
from wepinn.methods.soap import BatchedSOAP

WARM_UP_STEPS = 50


def build_optimizer(
    parameters: list[nn.Parameter], settings: OptimizerSettings
) -> torch.optim.Optimizer:
    first, second = settings.betas
    if settings.kind == "adam":
        return torch.optim.Adam(parameters, settings.lr, (first, second))
    if all(parameter.ndim == 2 for parameter in parameters):
        return BatchedSOAP(parameters, settings.lr, (first, second))
    from pytorch_optimizer import SOAP  # takes a second to import

    return SOAP(
        parameters, settings.lr, (first, second), weight_decay=0, eps=1e-12, precondition_1d=True
    )


def learning_rate(settings: OptimizerSettings, step: int, steps: int) -> float:
    """``steps``: times 0.3 after each third of the run. ``cosine``: warm up, then decay to 1%."""
    if settings.schedule == "steps":
        return settings.lr * 0.3 ** (3 * step // steps)
    decay = 0.01 + 0.99 * (1 + math.cos(math.pi * step / steps)) / 2
    return settings.lr * min(1, (step + 1) / WARM_UP_STEPS) * decay
