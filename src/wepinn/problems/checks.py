"""Checks that a problem makes sense: physical states, real wave speeds, and enough end data."""

import warnings

import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.problems.boundaries import End
from wepinn.problems.laws.base import Bounds, Law, SystemLaw, jacobian, wave_matrix


class ProblemWarning(UserWarning):
    """The problem can be solved, but is probably not the one that was meant."""


def admissible(law: Law, states: Tensor) -> Tensor:
    """Whether each of the states (m, ...) is finite and physical."""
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
        if name in law.may_vanish:
            if values.min() < 0:
                raise InputError(
                    f"{subject} falls to {values.min():g}, which is unphysical. Keep {name} "
                    f"positive or zero {where}, for example with max(0,...)."
                )
        elif name in law.positive and values.min() <= 0:
            raise InputError(
                f"{subject} falls to {values.min():g}, which is unphysical. "
                f"Keep {name} positive {where}."
            )


def bounds_of(law: Law) -> dict[str, Bounds]:
    """`Law.bounds`, unless an own law uses that name for something else."""
    try:
        return {
            name: Bounds(*limits) for name, limits in law.bounds().items() if name in law.variables
        }
    except (TypeError, AttributeError):
        return {}


def warn_beyond_bounds(law: Law, names: tuple[str, ...], rows: Tensor, setting: str = "") -> None:
    for name, (low, high, advice) in bounds_of(law).items():
        if name not in names:
            continue
        least, most = (float(extreme) for extreme in rows[names.index(name)].aminmax())
        rounding = 1e-9 * max(abs(least), abs(most))
        if least < low - rounding or most > high + rounding:
            subject = f"The {name} of {setting}" if setting else f"The initial {name}"
            warnings.warn(
                f"{subject} reaches {most if most > high + rounding else least:g}, but {law.name} "
                f"has a meaning only in [{low:g}, {high:g}]. {advice}".strip(),
                ProblemWarning,
                stacklevel=4,
            )


def speed_range(law: Law, states: Tensor, axis: int) -> tuple[float, float]:
    """The slowest and the fastest wave among ``states`` (m, n), which must all be real."""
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


def typical_states(law: Law, states: Tensor) -> Tensor:
    """A few hundred of the ``states`` (m, n), with their extremes, and none that is dry."""
    extremes = torch.cat([states.argmin(1), states.argmax(1)])
    states = torch.cat([states[:, extremes], states[:, :: 1 + states.shape[1] // 512]], 1)
    return states[:, _wet(law, states)]


def check_hyperbolic(law: Law, states: Tensor, axis: int) -> None:
    """Refuse a system whose Jacobian has complex eigenvalues at one of ``states`` (m, n)."""
    if not isinstance(law, SystemLaw):
        return
    states = typical_states(law, states)
    if not states.numel() or law.flux(states, axis).shape != states.shape:
        return  # speed_range has the message for a flux of the wrong shape
    try:
        matrices = wave_matrix(law, states, axis)
    except torch.linalg.LinAlgError:
        raise InputError(
            f"{law.name}.conserved cannot be inverted over the data: its Jacobian is singular. "
            "Keep the data away from that state, such as a density of zero."
        ) from None
    speeds = torch.linalg.eigvals(matrices.nan_to_num(0, 0, 0))
    imaginary = speeds.imag.abs().amax(1)
    if imaginary.max() > 1e-4 * speeds.abs().max():
        worst = int(imaginary.argmax())
        values = zip(law.variables, states[:, worst].tolist(), strict=True)
        raise InputError(
            f"{law.name} is not hyperbolic at {', '.join(f'{k} = {v:.4g}' for k, v in values)}: "
            f"its wave speeds there, {', '.join(f'{s:.3g}' for s in speeds[worst].tolist())}, are "
            "not real, so the problem is ill posed. Check the signs in its flux, and the data."
        )


def check_well_posed(end: End, inside: Tensor, outside: Tensor) -> None:
    """Refuse partial data that do not determine every entering wave.

    ``inside`` and ``outside`` (m, n) are the initial state at the end, and what the data make of
    it at many times. The given quantities must tell the entering eigenvectors apart (Kreiss).
    """
    law, wet = end.law, _wet(end.law, outside)
    if end.complete or not wet.any():
        return
    inside, outside = inside[:, wet], outside[:, wet]
    speeds, vectors = (z.real for z in torch.linalg.eig(wave_matrix(law, outside, end.axis)))
    inward = end.inward * speeds / speeds.abs().amax(1, keepdim=True)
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
    seen = jacobian(fixed, outside) @ vectors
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


def _wet(law: Law, states: Tensor) -> Tensor:
    rows = [law.variables.index(name) for name in law.may_vanish]
    return (states[rows] > 1e-12 * states[rows].amax(1, keepdim=True)).all(0)
