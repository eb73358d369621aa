"""The checked settings of training. Each class is a group of ``conf/``, which has the values."""

import hashlib
import json
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

from wepinn.errors import InputError, finite_number, one_of, true_or_false, whole_number
from wepinn.networks.own import OwnNetwork
from wepinn.weakform.projection import PROJECTIONS

# Raise this whenever the same settings come to train differently, or a checkpoint holds other
# state. Older checkpoints then carry on from their weights, instead of resuming exactly.
REVISION = 5
FINISHES = ("auto", "none", "lbfgs", "gauss_newton")
MAX_EFFORT = 1000
MAX_WINDOWS = 1000
MAX_AXIS_CELLS = 8192
MAX_GRID_POINTS = 1_000_000


@dataclass(frozen=True)
class GridSettings:
    t: int
    x: int
    quadrature: str
    follow_waves: bool
    windows: int | str = "auto"
    fixed: bool = False

    def __post_init__(self) -> None:
        true_or_false("grid.fixed", self.fixed)
        _keep_whole(self, "grid.t", 4, MAX_AXIS_CELLS)
        _keep_whole(self, "grid.x", 4, MAX_AXIS_CELLS)
        if self.windows != "auto":
            _keep_whole(self, "grid.windows", 1, MAX_WINDOWS)
        one_of("grid.quadrature", self.quadrature, ("cells", "trapezoid"))


@dataclass(frozen=True)
class BasisSettings:
    kind: str
    degree: int
    projection: str
    warm_up: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= finite_number("basis.warm_up", self.warm_up) <= 1:
            raise InputError(f"basis.warm_up must be from 0 to 1, not {self.warm_up}.")
        one_of("basis.kind", self.kind, ("trig", "chebyshev", "legendre"))
        _keep_whole(self, "basis.degree", 1, 1024)
        one_of("basis.projection", self.projection, PROJECTIONS)


@dataclass(frozen=True)
class WeightingSettings:
    form: str
    damping: float = 0.0
    weight: float = 1.0

    def __post_init__(self) -> None:
        _check_weight("weighting.weight", self.weight)
        one_of("weighting.form", self.form, ("damped", "mean_norm", "mean_square"))
        finite_number("weighting.damping", self.damping)


@dataclass(frozen=True)
class EntropySettings:
    tests: str
    weight: float

    def __post_init__(self) -> None:
        one_of("entropy.tests", self.tests, ("bumps", "basis"))
        _check_weight("entropy.weight", self.weight)


@dataclass(frozen=True)
class LossWeights:
    initial: float
    data: float
    pointwise: float
    variance: float
    mixing: float
    separation: float
    steepness: float
    # A user's own file of loss weights may leave these out.
    misfit: float = 0.3
    bending: float = 1e-4
    guess: float = 5.0
    diagram: float = 0.01
    pointwise_every: int = 1
    local: float = 0.0

    def __post_init__(self) -> None:
        _keep_whole(self, "loss.pointwise_every", 1, MAX_AXIS_CELLS)
        for name, weight in vars(self).items():
            _check_weight(f"loss.{name}", weight)


@dataclass(frozen=True)
class OptimizerSettings:
    kind: str
    lr: float
    betas: tuple[float, float]
    schedule: str
    own: Callable[..., Any] | None = field(default=None, compare=False)
    """Makes the user's optimiser from parameters, in place of ``kind``, ``lr`` and ``betas``."""

    def __post_init__(self) -> None:
        one_of("optimizer.kind", self.kind, ("soap", "adam"))
        finite_number("optimizer.lr", self.lr, above=0)
        one_of("optimizer.schedule", self.schedule, ("cosine", "steps", "constant"))
        if len(self.betas) != 2 or not all(0 <= beta < 1 for beta in self.betas):
            raise InputError(f"optimizer.betas must be two numbers in [0, 1), not {self.betas}.")


@dataclass(frozen=True)
class Recipe:
    seed: int
    steps: int
    network: dict[str, Any]
    grid: GridSettings
    basis: BasisSettings
    weighting: WeightingSettings
    entropy: EntropySettings
    loss: LossWeights
    optimizer: OptimizerSettings
    effort: float = 1.0
    finish: str = "auto"
    steps_are_total: bool = False
    """Whether the user gave ``steps``, for the whole run. A default is for one window."""
    fronts: bool = field(default=True, compare=False)
    """Whether the network has the fronts as inputs. The method or ``method.fronts`` decides."""
    own_network: OwnNetwork | None = field(default=None, compare=False)
    typed: frozenset[str] = field(default=frozenset(), compare=False)
    """The keys that the user has set. They are used as they are, where a default may adapt."""
    config: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)
    """All the resolved settings, with those of the method, the trainer and the reference."""

    @property
    def is_tuned(self) -> bool:
        """Whether the quadrature and the test functions are ours, and not the paper's."""
        return self.grid.quadrature == "cells" and self.weighting.form == "damped"

    @property
    def has_papers_test_functions(self) -> bool:
        """Whether the weak or the entropy loss tests with (1 - t) times sinusoids in time."""
        return self.weighting.form != "damped" or self.entropy.tests == "basis"

    def fingerprint(self) -> str:
        """Equal for two recipes only if a checkpoint of one resumes exactly under the other."""
        others = [self.config.get(group) for group in ("method", "optimizer")]
        text = json.dumps([REVISION, self, others], sort_keys=True, default=_compared_fields)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @classmethod
    def from_config(
        cls,
        config: dict[str, Any],
        typed: Collection[str] = (),
        own_network: OwnNetwork | None = None,
        optimizer: OptimizerSettings | None = None,
    ) -> "Recipe":
        try:
            return cls(
                whole_number("seed", config["seed"], 0, 2**32 - 1),
                whole_number("trainer.max_steps", config["trainer"]["max_steps"], 1),
                config["network"],
                GridSettings(**config["grid"]),
                BasisSettings(**config["basis"]),
                WeightingSettings(**config["weighting"]),
                EntropySettings(**config["entropy"]),
                LossWeights(**config["loss"]),
                optimizer or OptimizerSettings(**config["optimizer"]),
                _effort(config),
                one_of("finish", config.get("finish", "auto"), FINISHES),
                "trainer.max_steps" in typed,
                own_network=own_network,
                typed=frozenset(typed),
                config=config,
            )
        except TypeError as error:
            raise InputError(
                f"A training setting is unknown or of the wrong type: {error}."
            ) from None


def _effort(config: dict[str, Any]) -> float:
    effort = finite_number("effort", config.get("effort", 1), above=0)
    if not 1 / MAX_EFFORT <= effort <= MAX_EFFORT:
        raise InputError(f"effort must be from {1 / MAX_EFFORT:g} to {MAX_EFFORT}, not {effort:g}.")
    return effort


def _compared_fields(value: Any) -> Any:
    if is_dataclass(value):
        return {part.name: getattr(value, part.name) for part in fields(value) if part.compare}
    return type(value).__name__


def _keep_whole(settings: object, key: str, least: int, most: int) -> None:
    """Check a count, and store it as an int even if it was typed as 1e3."""
    name = key.rpartition(".")[2]
    object.__setattr__(settings, name, whole_number(key, getattr(settings, name), least, most))


def _check_weight(name: str, weight: float) -> None:
    if finite_number(name, weight) < 0:
        raise InputError(f"{name} must not be negative, and is {weight}.")
