"""Warns when the ends of the domain will not do what the user may expect."""

import warnings

import torch
from torch import Tensor

from wepinn.errors import BoundaryWarning, InputError
from wepinn.problems.coefficients import flux_of
from wepinn.problems.domain import mesh
from wepinn.problems.ends import End
from wepinn.problems.godunov import godunov, turning_states
from wepinn.problems.laws.base import some_states
from wepinn.problems.problem import Problem
from wepinn.reference.choice import Reference
from wepinn.reference.finite_volume import MusclHancock
from wepinn.reference.fluid_sweeps import sweep_for

QUICK_CELLS = {1: 256, 2: 32}
DISTURBED = 0.01  # of a variable's range
OVERRULED = 0.03  # of a flux's range
BRIEF = 0.03  # of the time: the cell beside an end takes a moment to follow a jump in the data


def warn_if_waves_reach_ends(
    problem: Problem, times: Tensor, axes: list[Tensor], reference: Reference | None
) -> None:
    """Say where waves leave through an end with data, which then do not hold there."""
    ends = problem.ends_of_kind("data")
    if not ends or problem.viscosity:  # with viscosity, data always hold
        return
    try:
        cells = QUICK_CELLS[len(axes)]
        values = reference.values if reference else MusclHancock(problem, cells).solve(times, axes)
    except InputError:  # its advice is reference=none, which the user has taken
        return
    low, high = values.flatten(1).aminmax(dim=1)
    spread = high - low + 1e-9 * values.flatten(1).abs().amax(1)
    for end in ends:
        # These are the states (m, t, n) along the end.
        inside = values.select(2 + end.axis, -end.side).reshape(len(values), len(times), -1)
        places = mesh(*axes).select(1 + end.axis, -end.side).reshape(len(axes), 1, -1)
        outside = end.outside(inside, end.values(times[:, None], places))
        starts_at_data = ((outside - inside)[:, 0].abs() <= 0.05 * spread[:, None]).all()
        if end.held and starts_at_data:
            changed = (inside - inside[:, :1]).abs() > DISTURBED * spread[:, None, None]
            if (disturbed := changed.any(2).any(0)).any():
                setting = "bc" if problem.boundary == "dirichlet" else f"bc.{end.label}"
                _warn(
                    f"A wave reaches the {end.label} end near t = {times[disturbed][0]:.3g}. Waves "
                    f"leave through an end that {setting}=dirichlet holds, so the state there "
                    f"changes. Use {setting}=outflow if that is what you mean."
                )
            continue
        points = torch.stack(torch.broadcast_tensors(times[:, None], *places))
        overruled = _overruled(problem, points, end, inside, outside, values)
        if overruled.sum() > max(1, BRIEF * len(times)):
            _warn(
                f"The data at the {end.label} end are overruled {overruled.double().mean():.0%} of "
                f"the time, first near t = {times[overruled][0]:.3g}. Waves leave there, and data "
                "act only on the waves that enter. If that is not meant, give them at the other "
                f"end, give fewer variables, or use bc.{end.label}=outflow."
            )


def _overruled(
    problem: Problem, points: Tensor, end: End, inside: Tensor, outside: Tensor, values: Tensor
) -> Tensor:
    """Return, for each time, whether the flux through the end is not the flux of its data."""
    law, (left, right) = problem.law_at(points), (outside, inside)[:: end.inward]
    states = torch.cat([values.flatten(1), outside.flatten(1)], 1)
    fluxes = problem.law_at(points[:, 0, :1]).flux(states, end.axis)
    scale = fluxes.amax(1) - fluxes.amin(1)
    if len(law.variables) == 1:
        flux, limits = flux_of(law, end.axis), (float(states.min()), float(states.max()))
        crossing = godunov(flux, left, right, turning_states(flux, limits, points[0]))
    else:  # the flux alone is no scale: in a lake at rest, the discharge has no range
        law = end.law
        sweep, densities = sweep_for(law)(problem, law, end.axis, None), law.conserved(states)
        crossing = sweep.riemann_flux(left, right)
        fastest = sweep.fastest(some_states(states, 4096))
        scale = scale.maximum(fastest * (densities.amax(1) - densities.amin(1)))
    tolerance = OVERRULED * scale + 1e-9 * fluxes.abs().max()
    differs = (crossing - law.flux(outside, end.axis)).abs() > tolerance[:, None, None]
    if not end.complete:  # the cells take a while to settle on data that do hold
        entering = (end.inward * law.wave_speeds(outside, end.axis) > 0).sum(0)
        differs &= entering < len(end.names)
    return differs.any(2).any(0)


def _warn(message: str) -> None:
    warnings.warn(message, BoundaryWarning, stacklevel=3)
