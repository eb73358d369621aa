"""The parameters of a law, as weights that are trained with the network's."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn

from wepinn.errors import InputError
from wepinn.problems.laws.base import Law
from wepinn.sensors.observables import observe
from wepinn.sensors.problem import SensorProblem
from wepinn.sensors.traffic import Traffic
from wepinn.sensors.unknowns import VISCOSITY, with_parameters


class LawParameters(nn.Module):
    """Each is start * exp(weight), or start + weight * its range if its bounds hold zero.

    The weights are one matrix, as SOAP wants them. Each window has a row of ``results``.
    """

    results: Tensor

    def __init__(self, problem: SensorProblem, windows: int) -> None:
        super().__init__()
        self.law, self.unknowns = problem.law, problem.unknowns
        self.weights = nn.Parameter(torch.zeros(1, len(self.unknowns)), bool(self.unknowns))
        self.register_buffer("results", torch.full((windows, len(self.unknowns)), torch.nan))
        for name in self.unknowns:
            _check_followed(problem, name)

    def current(self) -> dict[str, Tensor]:
        """The values within their bounds. One at a bound still has a gradient, to come back by."""
        values = {}
        for weight, (name, unknown) in zip(self.weights[0], self.unknowns.items(), strict=True):
            start, low, high = unknown
            free = start * weight.exp() if low * high > 0 else start + weight * (high - low) / 4
            values[name] = free + (free.clamp(low, high) - free).detach()
        return values

    @torch.no_grad()
    def keep_within_bounds(self) -> None:
        for index, (start, low, high) in enumerate(self.unknowns.values()):
            ends = torch.tensor([low, high])
            ends = (ends / start).log() if low * high > 0 else 4 * (ends - start) / (high - low)
            self.weights[0, index].clamp_(float(ends.min()), float(ends.max()))

    def learned(self) -> dict[str, float]:
        """The mean over the windows so far."""
        means = self.results.nanmean(0).tolist()
        pairs = zip(self.unknowns.items(), means, strict=True)
        return {name: unknown.start if mean != mean else mean for (name, unknown), mean in pairs}

    @torch.no_grad()
    def settle(self, window: int) -> None:
        """Bring the values within their bounds, and note them as the result of ``window``."""
        self.keep_within_bounds()
        for index, value in enumerate(self.current().values()):
            self.results[window, index] = value

    @contextmanager
    def applied(self) -> Iterator[dict[str, Tensor]]:
        """For a while, the law's attributes are tensors that carry gradients."""
        values, before = self.current(), dict(vars(self.law))
        vars(self.law).update({k: v for k, v in values.items() if hasattr(self.law, k)})
        try:
            yield values
        finally:
            vars(self.law).clear()
            vars(self.law).update(before)


def _check_followed(problem: SensorProblem, name: str) -> None:
    """Refuse a parameter whose effect on the law autograd cannot follow."""
    law, states = problem.law_at(problem.readings.points[:, :1]), problem.known_states
    if name == VISCOSITY and not hasattr(law, name):
        return
    start, low, high = problem.unknowns[name]
    states = torch.cat([states, torch.lerp(states, states.flip(1), 0.3)], 1)
    value, step = states.new_tensor(start).requires_grad_(), 1e-6 * (high - low)
    fix = "Keep it as an attribute, and use it with torch's operations each time they are called."
    try:
        with warnings.catch_warnings(action="ignore"):  # of what the message below explains
            total = _everything(with_parameters(law, {name: value}), states)
        slope = float(torch.autograd.grad(total + 0 * value, value)[0])
    except (TypeError, RuntimeError) as error:
        raise InputError(f"{law.name} fails if {name} is a tensor ({error}). {fix}") from None
    above, below = (
        float(_everything(with_parameters(law, {name: start + s}), states)) for s in (step, -step)
    )
    expected = (above - below) / (2 * step)
    if expected == 0 or not abs(slope - expected) <= 0.01 * abs(expected):
        raise InputError(
            f"{name} cannot be learned: the flux, source and observables of {law.name} do not "
            f"depend on it, or do so through math or NumPy. {fix}"
        )


def _everything(law: Law, states: Tensor) -> Tensor:
    """One number that depends on all that the loss asks of the law."""
    parts = [law.conserved(states), law.flux(states, 0), *observe(law, states).values()]
    if isinstance(law, Traffic):
        parts.append(law.in_equilibrium().flux(states[:1], 0))
    if law._has_built_in_source:
        parts.append(law._built_in_source(states))
    if callable(source := getattr(law, "source", None)):
        places = torch.linspace(0.1, 0.9, states.shape[1], dtype=states.dtype)
        parts.append(source(states, places, places))
    values = torch.cat([part.flatten() for part in parts])
    return (values * torch.arange(1, len(values) + 1).sqrt()).sum()
