"""The checked settings of training. Each class is a group of ``conf/``, which has the values."""

from dataclasses import dataclass
from typing import Any

from wepinn.errors import InputError, finite_number, one_of, whole_number
from wepinn.weakform.projection import PROJECTIONS

MAX_AXIS_CELLS = 8192
MAX_GRID_POINTS = 1_000_000


@dataclass(frozen=True)
class GridSettings:
    t: int
    x: int
    quadrature: str
    follow_waves: bool

    def __post_init__(self) -> None:
        whole_number("grid.t", self.t, 4, MAX_AXIS_CELLS)
        whole_number("grid.x", self.x, 4, MAX_AXIS_CELLS)
        one_of("grid.quadrature", self.quadrature, ("cells", "trapezoid"))


@dataclass(frozen=True)
class BasisSettings:
    kind: str
    degree: int
    projection: str

    def __post_init__(self) -> None:
        one_of("basis.kind", self.kind, ("trig", "chebyshev", "legendre"))
        whole_number("basis.degree", self.degree, 1, 1024)
        one_of("basis.projection", self.projection, PROJECTIONS)


@dataclass(frozen=True)
class WeightingSettings:
    form: str
    damping: float = 0.0

    def __post_init__(self) -> None:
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

    def __post_init__(self) -> None:
        for name, weight in vars(self).items():
            _check_weight(f"loss.{name}", weight)


@dataclass(frozen=True)
class OptimizerSettings:
    kind: str
    lr: float
    betas: tuple[float, float]
    schedule: str

    def __post_init__(self) -> None:
        one_of("optimizer.kind", self.kind, ("soap", "adam"))
        finite_number("optimizer.lr", self.lr, above=0)
        one_of("optimizer.schedule", self.schedule, ("cosine", "steps"))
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

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "Recipe":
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
                OptimizerSettings(**config["optimizer"]),
            )
        except TypeError as error:
            raise InputError(
                f"A training setting is unknown or of the wrong type: {error}."
            ) from None


def _check_weight(name: str, weight: float) -> None:
    if finite_number(name, weight) < 0:
        raise InputError(f"{name} must not be negative, and is {weight}.")
