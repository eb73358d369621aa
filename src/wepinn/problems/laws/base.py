"""The interface of a conservation law U_t + div F(U) = 0, for m variables in d dimensions.

Every method takes a state in primitive variables and the user's units, as a tensor of shape
(m, ...), and works point by point over the trailing axes.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.problems.domain import column
from wepinn.problems.laws.terms import TakesTerms, terms_of


class Bounds(NamedTuple):
    """The range in which a variable has a meaning, and what to tell a user who leaves it."""

    low: float
    high: float
    advice: str = ""


class Layer(NamedTuple):
    """The speeds of the two sides of a layer, and a rough value (m,) of its state."""

    slowest: float
    fastest: float
    state: Tensor


class Law(ABC, metaclass=TakesTerms):
    """What scalar laws and systems share. Subclass `ScalarLaw` or `SystemLaw`.

    A balance law also defines ``source(self, state, t, x)``, with ``y`` too in 2D, which returns
    the right-hand side with shape (m, ...).
    """

    name: ClassVar[str]
    variables: ClassVar[tuple[str, ...]]
    dimension: ClassVar[int] = 1
    positive: ClassVar[tuple[str, ...]] = ()
    """Variables that the network keeps positive by construction."""
    may_vanish: ClassVar[tuple[str, ...]] = ()
    """Positive variables that may be 0, as depth on dry ground. The velocities are 0 there."""
    velocities: ClassVar[tuple[str, ...]] = ()
    """Variables that change sign in a mirror; in 2D, one for each axis. Walls need them."""
    has_contacts: ClassVar[bool | None] = None
    """Whether some waves neither steepen nor spread. If None, the flux and the data decide."""
    is_closed: ClassVar[bool] = True
    """Whether every variable has an equation."""
    needs_sensors: ClassVar[bool] = False
    """Whether the law has too few equations to be solved from initial data."""
    _has_built_in_source = False

    def __init_subclass__(cls) -> None:
        cls.name = cls.__dict__.get("name", cls.__name__)

    def __repr__(self) -> str:
        names = inspect.signature(type(self)).parameters
        settings = {name: value for name, value in vars(self).items() if name in names}
        return call_repr(self, settings | terms_of(self).given())

    @property
    def conserves_its_variables(self) -> bool:
        """Whether U is the state itself, because the law does not define `conserved`."""
        return type(self).conserved is Law.conserved

    def conserved(self, state: Tensor) -> Tensor:
        """Return U, with shape (m, ...)."""
        return state

    def primitive(self, conserved: Tensor) -> Tensor:
        """Return the state whose `conserved` quantities are these."""
        return conserved

    @abstractmethod
    def flux(self, state: Tensor, axis: int) -> Tensor:
        """Return F along one space axis, with shape (m, ...)."""

    def wave_speeds(self, state: Tensor, axis: int) -> Tensor:
        """Return the eigenvalues of dF/dU in rising order, with shape (m, ...).

        For m > 2 this calls a general routine, which on a GPU waits for the host.
        """
        matrix = wave_matrix(self, state, axis)
        if len(state) == 2:  # far quicker than the general routine
            a, b, c, d = matrix.flatten(-2).movedim(-1, 0)
            half_gap = ((a - d) ** 2 / 4 + b * c).clamp(min=0).sqrt()
            return torch.stack([(a + d) / 2 - half_gap, (a + d) / 2 + half_gap])
        return torch.linalg.eigvals(matrix).real.sort().values.movedim(-1, 0)

    def _built_in_source(self, state: Tensor) -> Tensor:
        """Return friction or relaxation, apart from the ``source`` that a subclass may add."""
        raise NotImplementedError

    def fan_speeds(self, left: Tensor, right: Tensor, axis: int) -> tuple[Tensor, Tensor]:
        """Return bounds (...) on the slowest and fastest wave from jumps between states (m, ...).

        This guess doubles the range of their own speeds, which Sod's shock outruns by half.
        """
        speeds = self.wave_speeds(torch.stack([left, right], 1), axis).flatten(0, 1)
        slowest, fastest = speeds.aminmax(dim=0)
        margin = (fastest - slowest) / 2
        return slowest - margin, fastest + margin

    def shocked_layers(self, left: Tensor, right: Tensor) -> list["Layer"]:
        """Return what lies between each shock from a jump of states (m,) and the contact behind it.

        It is empty unless the law knows of such layers. Behind a strong shock one is thin and
        dense.
        """
        return []

    def observables(self, state: Tensor) -> dict[str, Tensor]:
        """Return by name what a sensor may measure besides the variables, each of shape (...)."""
        return {"flow": self.flux(state, 0)[0]}

    def bounds(self) -> dict[str, Bounds]:
        """Return the range in which a variable has a meaning. Data beyond it get a warning."""
        return {}

    def check_jump(self, left: Tensor, right: Tensor) -> None:
        """Raise `InputError` if the Riemann problem between two states (m,) is unphysical."""


class ScalarLaw(Law):
    """A law in one variable ``u``. Give `flux`; speeds and entropy pairs are derived from it.

    For U(u)_t + f(u)_x = 0, also give `conserved`, which must rise with u, and `primitive`.
    """

    variables = ("u",)

    def wave_speeds(self, state: Tensor, axis: int) -> Tensor:
        speeds = jacobian(lambda u: self.flux(u, axis), state)
        if not self.conserves_its_variables:
            speeds = speeds / jacobian(self.conserved, state)
        return speeds[None, ..., 0, 0]


class SystemLaw(Law):
    """A law in several variables. A method with an entropy loss needs `entropy` and its flux."""

    has_convex_entropy: ClassVar[bool] = True
    """If False, the entropy need only be convex along the waves that can form shocks."""

    def entropy(self, state: Tensor) -> Tensor:
        """Return eta (...), which is convex in the conserved variables. By default it is zero."""
        return 0 * state[0]

    def entropy_flux(self, state: Tensor, axis: int) -> Tensor:
        """Return q along one space axis, with dq = (d eta / dU) dF and shape (...)."""
        return 0 * state[0]


def require_entropy(law: Law) -> None:
    """Refuse a system without an entropy, on behalf of a method with an entropy loss."""
    if isinstance(law, SystemLaw) and law.is_closed and type(law).entropy is SystemLaw.entropy:
        raise InputError(
            f"This method has an entropy loss, and {law.name} has no entropy. Give it the methods "
            "entropy(state) and entropy_flux(state, axis), or use one that needs none, such as "
            "method=wepinn_no_entropy."
        )


def call_repr(instance: object, settings: dict[str, Any]) -> str:
    listed = ", ".join(f"{name}={value!r}" for name, value in settings.items())
    return f"{type(instance).__name__}({listed})"


def wave_matrix(law: Law, state: Tensor, axis: int) -> Tensor:
    """Return A in w_t + A w_x = 0, for primitive variables w, with shape (..., m, m)."""
    slopes = jacobian(lambda w: law.flux(w, axis), state)
    if law.conserves_its_variables:
        return slopes
    return torch.linalg.solve_ex(jacobian(law.conserved, state), slopes)[0]


def jacobian(function: Callable[[Tensor], Tensor], state: Tensor) -> Tensor:
    """Return the derivative of a pointwise map from (m, ...) to (k, ...), as (..., k, m)."""
    if torch.compiler.is_compiling():
        values, pull_back = torch.func.vjp(function, state.detach())[:2]
        units = torch.eye(len(values), dtype=values.dtype, device=values.device)
        rows = [pull_back(column(unit, values).expand_as(values))[0] for unit in units]
    else:  # this cannot be traced, but torch.func would take over a second to load
        with torch.inference_mode(False), torch.enable_grad():
            state = state.detach().clone().requires_grad_()
            # Adding 0 * state keeps a constant function on the graph.
            totals = [(value + 0 * state[0]).sum() for value in function(state)]
            rows = [torch.autograd.grad(total, state, retain_graph=True)[0] for total in totals]
    return torch.stack(rows).movedim((0, 1), (-2, -1))


def dot(first: list[Tensor], second: list[Tensor]) -> Tensor:
    """Return the scalar product of two vectors, each a list of components."""
    total = first[0] * second[0]
    for a, b in zip(first[1:], second[1:], strict=True):
        total = torch.addcmul(total, a, b)
    return total


def is_wet(law: Law, states: Tensor) -> Tensor:
    """Return, for each of the states (m, n), whether no variable such as the depth vanishes."""
    rows = states[[law.variables.index(name) for name in law.may_vanish]]
    return (rows > 1e-12 * rows.amax(1, keepdim=True)).all(0)


def some_states(states: Tensor, count: int) -> Tensor:
    """Return the extremes of the ``states`` (m, n), and at most ``count`` others."""
    extremes = torch.cat([states.argmin(1), states.argmax(1)])
    return torch.cat([states[:, extremes], states[:, :: 1 + states.shape[1] // count]], 1)


def typical_states(law: Law, states: Tensor) -> Tensor:
    """Return a few hundred of the ``states`` (m, n), with their extremes, and none that is dry."""
    states = some_states(states, 512)
    return states[:, is_wet(law, states)]


def characteristics(law: Law, states: Tensor, axis: int) -> tuple[Tensor, Tensor]:
    """Return the rising eigenvalues (wave, n) of `wave_matrix`, and its eigenvectors (wave, m, n).

    No entry of an eigenvector is larger than its variable, so a small step along it is physical.
    """
    speeds, vectors = (part.real for part in torch.linalg.eig(wave_matrix(law, states, axis)))
    speeds, order = speeds.sort()
    waves = vectors.take_along_dim(order[:, None], 2).permute(2, 1, 0)
    sizes = states.abs().amax(1, keepdim=True)
    is_positive = column([name in law.positive for name in law.variables], states) > 0
    sizes = states.where(is_positive, sizes.where(sizes > 0, 1.0))
    return speeds.T, waves / (waves / sizes).abs().amax(1, keepdim=True)


def has_contacts(law: Law, states: Tensor) -> bool:
    """Return whether some family of waves is linearly degenerate at all the ``states`` (m, n).

    Its speed then stays the same along its own eigenvector, so its jumps do not sharpen
    themselves as shocks do.
    """
    if law.has_contacts is not None:
        return law.has_contacts
    speeds, waves = characteristics(law, states, 0)
    for family, wave in enumerate(waves):
        ahead, behind = (law.wave_speeds(states + h * wave, 0)[family] for h in (1e-4, -1e-4))
        if (ahead - behind).nan_to_num().abs().max() <= 1e-10 * speeds.abs().max():
            return True
    return False
