"""Checks that a problem makes sense: physical states, real wave speeds, and enough end data."""

import warnings
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.problems.domain import Interval
from wepinn.problems.ends import End
from wepinn.problems.initial import Jump
from wepinn.problems.laws.base import (
    Bounds,
    Law,
    SystemLaw,
    characteristics,
    is_wet,
    jacobian,
    typical_states,
    wave_matrix,
)
from wepinn.problems.laws.terms import coefficients_of

MAX_CROSSINGS = 100


class ProblemWarning(UserWarning):
    """The problem can be solved, but is probably not the one that was meant."""


def admissible(law: Law, states: Tensor) -> Tensor:
    """Return whether each of the states (m, ...) is finite and physical."""
    sound = states.isfinite().all(0)
    for name in law.positive:
        values = states[law.variables.index(name)]
        sound &= values >= 0 if name in law.may_vanish else values > 0
    return sound


def check_values(law: Law, names: tuple[str, ...], rows: Tensor, setting: str = "") -> None:
    """Refuse initial data, or the data of the end ``setting``, that are not finite or physical."""
    for name, values in zip(names, rows, strict=True):
        subject = f"The {name} of {setting}" if setting else f"The initial {name}"
        where = "at all times" if setting else "everywhere"
        if not (values.abs() < 1e30).all():
            raise InputError(
                f"{subject} is not finite {where}{'' if setting else ' on the domain'}. Look for a "
                "division by zero, an overflow, or a root or logarithm of a negative number."
            )
        may_vanish, least = name in law.may_vanish, values.min()
        if least < 0 if may_vanish else name in law.positive and least <= 0:
            advice = f"or zero {where}, for example with max(0,...)" if may_vanish else where
            raise InputError(
                f"{subject} falls to {least:g}, which is unphysical. Keep {name} positive {advice}."
            )


def bounds_of(law: Law) -> dict[str, Bounds]:
    """Return `Law.bounds`, in which an own law may give plain pairs."""
    try:
        bounds = {name: Bounds(*limits) for name, limits in law.bounds().items()}
    except (TypeError, AttributeError) as error:
        raise InputError(
            f"{law.name}.bounds must be a method that returns a dict such as {{'u': (0, 1)}} "
            f"({error}). If it is something else, rename it."
        ) from None
    return {name: limits for name, limits in bounds.items() if name in law.variables}


def widest_bounds(law: Law) -> dict[str, Bounds]:
    """Return the bounds as numbers, for a law whose coefficients are those of many places."""
    return {
        name: Bounds(float(np.min(np.asarray(low))), float(np.max(np.asarray(high))), advice)
        for name, (low, high, advice) in bounds_of(law).items()
    }


def warn_beyond_bounds(law: Law, names: tuple[str, ...], rows: Tensor, setting: str = "") -> None:
    """Warn of data (k, n) that have no meaning. Any coefficients are those of the data's places."""
    for name, (*limits, advice) in bounds_of(law).items():
        if name not in names:
            continue
        values = rows[names.index(name)]
        low, high = (torch.zeros_like(values) + limit for limit in limits)
        excess, worst = torch.maximum(low - values, values - high).max(0)
        if excess > 1e-9 * values.abs().max():
            subject = f"The {name} of {setting}" if setting else f"The initial {name}"
            warnings.warn(
                f"{subject} reaches {values[worst]:g}, but {law.name} has a meaning only in "
                f"[{low[worst]:g}, {high[worst]:g}]. {advice}".strip(),
                ProblemWarning,
                stacklevel=4,
            )


def speed_range(law: Law, states: Tensor, axis: int) -> tuple[float, float]:
    """Return the slowest and the fastest wave speed among ``states`` (m, ...)."""
    flux = law.flux(states, axis)
    if flux.shape != states.shape:
        raise InputError(
            f"{law.name}.flux returned shape {tuple(flux.shape)} for states of shape "
            f"{tuple(states.shape)}. Return one row for each variable."
        )
    speeds = law.wave_speeds(states, axis) if flux.isfinite().all() else flux
    if not speeds.isfinite().all():
        raise InputError(
            f"The flux or its slope is not finite over the data, which span "
            f"[{states.min():g}, {states.max():g}]. Change the flux or the data."
        )
    return float(speeds.min()), float(speeds.max())


def check_law(law: Law, states: Tensor) -> None:
    """Refuse a law that is not hyperbolic, or not consistent, at the ``states`` (m, n)."""
    states = typical_states(law, states)
    if not states.numel():
        return
    for axis in range(law.dimension if isinstance(law, SystemLaw) else 0):
        _check_hyperbolic(law, states, axis)
    if law.is_closed and not (law.conserves_its_variables and type(law).primitive is Law.primitive):
        _check_conserved(law, states)


def _check_conserved(law: Law, states: Tensor) -> None:
    """Refuse a law unless ``primitive`` undoes ``conserved`` at the ``states`` (m, n).

    A scalar's conserved quantity must also rise with its variable, as Godunov's flux assumes.
    """
    try:
        misses = (law.primitive(law.conserved(states)) - states).abs()
    except TypeError as error:
        if not coefficients_of(law):
            raise
        raise InputError(
            f"{law.name}.conserved and primitive cannot use a parameter that varies; only the flux "
            f"can ({error}). Make the conserved quantity the law's variable."
        ) from None
    if not (misses <= 1e-4 * states.abs().amax()).all():
        worst = int(misses.nan_to_num(torch.inf).amax(0).argmax())
        raise InputError(
            f"{law.name}.primitive is not the inverse of its conserved at "
            f"{_described(law, states[:, worst])}. Define both, so that each undoes the other."
        )
    if not isinstance(law, SystemLaw) and (jacobian(law.conserved, states) < 0).any():
        raise InputError(
            f"{law.name}.conserved must rise with {law.variables[0]}. If it always falls, change "
            "the sign of it, of the flux and of any source."
        )


def _check_hyperbolic(law: Law, states: Tensor, axis: int) -> None:
    """Refuse a system whose Jacobian has complex eigenvalues at one of ``states`` (m, n)."""
    if law.flux(states, axis).shape != states.shape:
        return  # speed_range has the message for this
    if torch.linalg.inv_ex(jacobian(law.conserved, states)).info.any():
        raise InputError(
            f"{law.name}.conserved cannot be inverted over the data: its Jacobian is singular. "
            "Keep the data away from that state, such as a density of zero."
        )
    speeds = torch.linalg.eigvals(wave_matrix(law, states, axis).nan_to_num(0, 0, 0))
    imaginary = speeds.imag.abs().amax(1)
    if imaginary.max() > 1e-4 * speeds.abs().max():
        worst = int(imaginary.argmax())
        raise InputError(
            f"{law.name} is not hyperbolic at {_described(law, states[:, worst])}: "
            f"its wave speeds there, {', '.join(f'{s:.3g}' for s in speeds[worst].tolist())}, are "
            "not real, so the problem is ill posed. Check the signs in its flux, and the data."
        )


def check_entropy(law: Law, states: Tensor) -> None:
    """Refuse a system's entropy pair unless q' = eta' f' and eta is convex, at ``states`` (m, n).

    Both are tested along each family of waves, which makes them free of units.
    """
    if isinstance(law, SystemLaw) and (states := typical_states(law, states)).numel():
        for axis in range(law.dimension):
            _check_entropy_along(law, states, axis)


def _check_entropy_along(law: SystemLaw, states: Tensor, axis: int) -> None:
    for name, values in (("", law.entropy(states)), ("_flux", law.entropy_flux(states, axis))):
        if getattr(values, "shape", None) != states.shape[1:] or not values.isfinite().all():
            raise InputError(
                f"{law.name}.entropy{name} must return one finite number for each state, shaped "
                "like state[0]. Check its shape, and any division, root or logarithm."
            )
    # Data at rest would hide a wrong term, so the test also takes states a little way off.
    speeds, waves = characteristics(law, states, axis)
    states = torch.cat([states, states + 0.05 * waves[0], states + 0.05 * waves[-1]], 1)
    states = states[:, admissible(law, states) & law.entropy(states).isfinite()]
    speeds, waves = characteristics(law, states, axis)

    def slopes(function: Callable[[Tensor], Tensor]) -> Tensor:
        """Return the derivative (wave, n) of a function of the state along each wave."""
        return (jacobian(lambda w: function(w)[None], states)[:, 0].T * waves).sum(1)

    def refuse(faults: Tensor, complaint: str) -> None:
        if faults.any():
            where = _described(law, states[:, int(faults.any(0).nonzero()[0])])
            raise InputError(f"The entropy pair of {law.name} is wrong at {where}: {complaint}")

    # Along a wave f' is its speed times U', so that q' must be that speed times eta'.
    expected, found = speeds * slopes(law.entropy), slopes(lambda w: law.entropy_flux(w, axis))
    size = torch.cat([expected, found]).abs().amax(0)
    refuse(
        (found - expected).abs() > 1e-4 * size + 1e-7 * size.max(),
        f"entropy_flux does not satisfy q' = eta' f' along {'xy'[axis]}. Derive it again from the "
        "entropy and the flux.",
    )
    if law.has_convex_entropy:
        gradient = jacobian(lambda w: law.entropy(w)[None], states).mT
        gradient = torch.linalg.solve(jacobian(law.conserved, states).mT, gradient)
        bends = []
        for wave in 1e-3 * waves:  # eta, less its tangent in U, rises either way
            ends = torch.stack([states - wave, states + wave], 1)
            change = law.conserved(ends).sum(1) - 2 * law.conserved(states)
            tangent = (gradient[..., 0].T * change).sum(0)
            bends.append(law.entropy(ends).sum(0) - 2 * law.entropy(states) - tangent)
        rounding = 1e-4 * torch.stack(bends).abs().amax(0) + 1e-13 * law.entropy(states).abs().max()
        refuse(
            torch.stack(bends) < -rounding,
            "the entropy is not convex in the conserved variables. Check its sign: it is minus a "
            "physical entropy, or an energy.",
        )


def _described(law: Law, state: Tensor) -> str:
    values = zip(law.variables, state.tolist(), strict=True)
    return ", ".join(f"{name} = {value:.4g}" for name, value in values)


def check_well_posed(end: End, inside: Tensor, outside: Tensor) -> None:
    """Refuse partial data that do not determine every entering wave.

    ``inside`` and ``outside`` (m, n) are the initial state at the end, and what the data make of
    it at many times. The given quantities must tell the entering eigenvectors apart (Kreiss).
    """
    law, wet = end.law, is_wet(end.law, outside)
    if end.complete or end.piston is not None or not wet.any():
        return
    inside, outside = inside[:, wet], outside[:, wet]
    speeds, waves = characteristics(law, outside, end.axis)
    inward = (end.inward * speeds / speeds.abs().amax(0)).T
    # A discharge is carried at the critical depth at least, which would hide supercritical inflow.
    supercritical = (end.inward * law.wave_speeds(inside, end.axis) > 0).all(0)
    entering = (inward > 1e-6) | (supercritical & (inward > -1e-6).all(1))[:, None]

    def fixed(state: Tensor) -> Tensor:
        rows = dict(zip(law.variables, state, strict=True))
        # A velocity along the end that is not given keeps its value, as at an open end.
        along = law.velocities[1 - end.axis :][:1] if law.dimension > 1 else ()
        given = [rows.get(name, state[0] * state[1 + end.axis]) for name in (*end.names, *along)]
        return torch.stack(given)

    # Each variable in units of its largest part in an eigenvector, so that units do not matter.
    seen = jacobian(fixed, outside) @ (waves / waves.norm(dim=1, keepdim=True)).permute(2, 1, 0)
    seen = seen / seen.abs().amax(2, keepdim=True).clamp(min=1e-300)
    seen = seen * entering[:, None] / seen.abs().amax(1, keepdim=True).clamp(min=1e-9)
    short = torch.linalg.matrix_rank(seen, atol=1e-7) < entering.sum(1)
    if short.any():
        count = int(entering.sum(1)[short][0])
        missing = [name for name in law.variables if name not in end.names]
        raise InputError(
            f"bc.{end.label} gives {', '.join(end.names)}, which cannot determine the {count} "
            f"wave(s) that enter there, so the problem is not well posed. Give {missing[0]} too, "
            f"or all of ({', '.join(law.variables)})."
        )


def check_jumps(
    law_near: Callable[..., Law], jumps: list[Jump], samples: Tensor, walls: list[End]
) -> None:
    """Refuse a pole in 1D initial states (m, n), and let the law check each jump and wall."""
    bound = 100 * samples.abs().amax(1)
    for jump in jumps:
        if not (torch.maximum(jump.left.abs(), jump.right.abs()) <= bound).all():
            raise InputError(
                f"The initial data are not finite near x = {jump.position:.6g}. Remove the pole."
            )
        law_near([jump.position]).check_jump(jump.left, jump.right)
    for wall in walls:
        inside = samples[:, -wall.side]
        wall.law.check_jump(*(wall.outside(inside, inside[:0]), inside)[:: wall.inward])


def check_horizon(
    speeds: list[Interval], intervals: list[Interval], t_end: float, periodic: bool
) -> None:
    """Refuse a run in which waves of these speeds would cross an axis too often."""
    for (slowest, fastest), (start, end) in zip(speeds, intervals, strict=True):
        speed = fastest - slowest if periodic else max(fastest, -slowest)
        crossings = speed * t_end / (end - start)
        if crossings > MAX_CROSSINGS:
            raise InputError(
                f"Waves would cross the domain {crossings:.3g} times, and the limit is "
                f"{MAX_CROSSINGS}. Check the units, or shorten domain.t_end."
            )
