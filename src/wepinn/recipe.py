"""The schema of the training settings. Each class is a group of ``conf/``, which has the values."""

import hashlib
import json
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cache
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Field, InstanceOf, TypeAdapter, ValidationError, with_config

from wepinn.errors import InputError, as_whole
from wepinn.networks.own import OwnNetwork

# Raise this whenever the same settings come to train differently, or a checkpoint holds other
# state. Older checkpoints then carry on from their weights, instead of resuming exactly.
REVISION = 8
MAX_WINDOWS = 1000
MAX_GRID_POINTS = 1_000_000
STEPS = "trainer.max_steps"

Schema = TypeVar("Schema")
Whole = Annotated[int, Field(strict=True, ge=0, lt=2**32), BeforeValidator(as_whole)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Switch = Annotated[bool, Field(strict=True)]
Weight = Annotated[Number, Field(ge=0)]
DecayRate = Annotated[Number, Field(ge=0, lt=1)]


@dataclass(frozen=True)
class GridSettings:
    t: Annotated[Whole, Field(ge=4, le=8192)]
    x: Annotated[Whole, Field(ge=4, le=8192)]
    quadrature: Literal["cells", "trapezoid"]
    follow_waves: Switch
    windows: Annotated[Whole, Field(ge=1, le=MAX_WINDOWS)] | Literal["auto"] = "auto"
    fixed: Switch = False


@dataclass(frozen=True)
class BasisSettings:
    kind: Literal["trig", "chebyshev", "legendre"]
    degree: Annotated[Whole, Field(ge=1, le=1024)]
    projection: Literal["matrix", "fft"]
    warm_up: Annotated[Number, Field(ge=0, le=1)] = 0.0


@dataclass(frozen=True)
class WeightingSettings:
    form: Literal["damped", "mean_norm", "mean_square"]
    damping: Number = 0.0
    weight: Weight = 1.0


@dataclass(frozen=True)
class EntropySettings:
    tests: Literal["bumps", "basis"]
    weight: Weight


@dataclass(frozen=True)
class LossWeights:
    initial: Weight
    data: Weight
    pointwise: Weight
    variance: Weight
    mixing: Weight
    separation: Weight
    steepness: Weight
    # A user's own file of loss weights may leave these out.
    misfit: Weight = 0.3
    bending: Weight = 1e-4
    guess: Weight = 5.0
    diagram: Weight = 0.01
    pointwise_every: Annotated[Whole, Field(ge=1, le=8192)] = 1
    local: Weight = 0.0


@dataclass(frozen=True)
class OptimizerSettings:
    kind: Literal["soap", "adam"]
    lr: Annotated[Number, Field(gt=0)]
    betas: tuple[DecayRate, DecayRate]
    schedule: Literal["cosine", "steps", "constant"]
    own: Callable[..., Any] | None = field(default=None, compare=False)
    """Makes the user's optimiser from parameters, in place of ``kind``, ``lr`` and ``betas``."""


@with_config({"extra": "forbid"})
@dataclass(frozen=True)
class Recipe:
    """The checked settings that decide how a run trains."""

    seed: Whole
    steps: Annotated[Whole, Field(ge=1, validation_alias=STEPS)]
    network: dict[str, Any]
    grid: GridSettings
    basis: BasisSettings
    weighting: WeightingSettings
    entropy: EntropySettings
    loss: LossWeights
    optimizer: OptimizerSettings
    effort: Annotated[Number, Field(gt=0.001, le=1000)] = 1.0
    finish: Literal["auto", "none", "lbfgs", "gauss_newton"] = "auto"
    tolerance: Annotated[Number, Field(gt=0)] | None = None
    dry_run: Switch = field(default=False, compare=False)
    steps_are_total: bool = False
    """Whether the user gave ``steps``, for the whole run. A default is for one window."""
    fronts: bool = field(default=True, compare=False)
    """Whether the network has the fronts as inputs. The method or ``method.fronts`` decides."""
    own_network: InstanceOf[OwnNetwork] | None = field(default=None, compare=False)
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
        """Return a hash that two recipes share only if one resumes the other's run exactly."""
        others = [self.config.get(group) for group in ("method", "optimizer")]
        text = json.dumps([REVISION, self, others], sort_keys=True, default=_compared_fields)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @classmethod
    def from_config(
        cls, config: dict[str, Any], typed: Collection[str] = (), **replaced: Any
    ) -> "Recipe":
        """Check a resolved ``config``. The fields in ``replaced`` take the place of its groups."""
        values = {part.name: config[part.name] for part in fields(cls) if part.name in config}
        recipe = checked(cls, {**values, STEPS: config["trainer"]["max_steps"], **replaced})
        return replace(
            recipe, steps_are_total=STEPS in typed, typed=frozenset(typed), config=config
        )


_validator: Any = cache(TypeAdapter)
WANTED = {"int_type": "a whole number", "float_type": "a finite number", "tuple_type": "a list"}


def checked(schema: type[Schema], values: Any, prefix: str = "") -> Schema:
    """Return ``values`` as the dataclass ``schema``, or raise an `InputError` that names the key.

    ``prefix`` is what stands before the schema's fields in a key, such as ``trainer.``.
    """
    try:
        return _validator(schema).validate_python(values)
    except ValidationError as error:
        fault = error.errors()[0]
    # The location also holds places in a list and members of a union, which are no part of a key.
    key = prefix + ".".join(p for p in map(str, fault["loc"]) if re.fullmatch(r"[a-z_][\w.]*", p))
    if fault["type"] == "literal_error":
        wanted = "one of " + ", ".join(re.findall(r"'(\w+)'", fault["msg"]))
    elif fault["msg"].startswith("Input should be "):
        wanted = WANTED.get(fault["type"], fault["msg"].removeprefix("Input should be "))
    else:
        raise InputError(f"Cannot set {key!r} to {fault['input']!r}: {fault['msg'].lower()}.")
    raise InputError(f"{key} must be {wanted}, not {fault['input']!r}.")


def _compared_fields(value: Any) -> Any:
    if is_dataclass(value):
        return {part.name: getattr(value, part.name) for part in fields(value) if part.compare}
    return type(value).__name__
