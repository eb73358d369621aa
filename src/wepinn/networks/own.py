"""A network that the user wrote: how it is built, named in a file, and found again."""

import inspect
import json
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from wepinn.errors import InputError
from wepinn.networks.base import Branches, Network

Maker = nn.Module | Callable[..., nn.Module]
SIZES = ("dimension", "variables", "parameters")  # only a family has the last


class OneBranch(Network):
    """A plain module from unit points (n, 1 + d), time first, to scaled states (n, m)."""

    def __init__(self, module: nn.Module, variables: int) -> None:
        super().__init__()
        self.module, self.variables = module, variables

    def encode(self, points: Tensor) -> Tensor:
        return points

    def forward(self, inputs: Tensor) -> Branches:
        rows = inputs.flatten(1).T
        outputs = self.module(rows)
        shape = tuple(outputs.shape) if isinstance(outputs, Tensor) else type(outputs).__name__
        if self.variables == 1 and shape == (len(rows),):
            outputs = outputs[:, None]
        elif shape != (len(rows), self.variables):
            raise InputError(
                f"{type(self.module).__name__} returned {shape} for points of shape "
                f"{tuple(rows.shape)}. Return shape {(len(rows), self.variables)}: "
                "a column for each variable."
            )
        return Branches.single(outputs.T.unflatten(1, inputs.shape[1:]))


class AbsentNetwork(Network):
    """Keeps the weights of a network whose class is not at hand, so that its file still opens."""

    def __init__(self, architecture: dict[str, Any], weights: dict[str, Tensor]) -> None:
        super().__init__()
        self.target, self.weights = architecture["target"], weights
        self.rebuildable = architecture["arguments"] is not None

    def state_dict(self, *_: Any, **__: Any) -> Any:
        return self.weights

    def encode(self, points: Tensor) -> Tensor:
        advice = "Pass one built as for training: Solution.load(path, network=...)."
        if self.rebuildable:
            advice = "Import its module before Solution.load, or pass network=TheClass."
        raise InputError(
            f"This solution needs your network {self.target}, and opening a file imports nothing. "
            + advice
        )


@dataclass(frozen=True)
class OwnNetwork:
    """A module, or a class or function that makes one from ``arguments``."""

    maker: Maker
    arguments: dict[str, Any] = field(default_factory=dict)

    def build(self, facts: dict[str, Any]) -> tuple[Network, dict[str, Any]]:
        """Return the network, and its architecture for a file. ``facts`` describe the problem."""
        maker, arguments = self.maker, self.arguments
        if isinstance(maker, partial) and not maker.args:
            arguments = maker.keywords | arguments
            maker = maker.func
        if isinstance(maker, nn.Module):
            module, stored = maker, None
        else:
            arguments = _asked_for(maker, facts) | arguments
            try:
                inspect.signature(maker).bind(**arguments)
            except TypeError as error:
                raise InputError(f"The network settings do not fit {maker}: {error}.") from None
            module = maker(**arguments)
            stored = _plain(arguments) if type(module) is maker else None
        if not isinstance(module, nn.Module):
            raise InputError(f"The network must be a torch.nn.Module, not {module!r}.")
        target = f"{type(module).__module__}.{type(module).__qualname__}"
        sizes = {key: facts[key] for key in SIZES if key in facts}
        network = module if isinstance(module, Network) else OneBranch(module, facts["variables"])
        return network, {"kind": "own", "target": target, "arguments": stored, **sizes}


def rebuild(
    architecture: dict[str, Any], weights: dict[str, Tensor], given: Maker | None
) -> Network:
    """Return a file's network, from ``given`` or from a class that the program has imported."""
    arguments = architecture["arguments"]
    if given is None and arguments is not None:
        given = _imported_class(architecture["target"])
    if given is None:
        return AbsentNetwork(architecture, weights)
    facts = {key: architecture[key] for key in SIZES if key in architecture}
    return OwnNetwork(given, arguments or {}).build(facts)[0]


def check_network(network: Network, inputs: int) -> None:
    """Try a few points, so that a network of the wrong sizes is refused before training."""
    name = type(network.module if isinstance(network, OneBranch) else network).__name__
    weight = next(network.parameters(), None)
    if weight is None:
        raise InputError(f"{name} has no parameters to train.")
    points = torch.linspace(0, 1, 7).expand(inputs, -1).to(weight)
    try:
        with torch.no_grad(), network.evaluating():
            network(network.encode(points))
    except (RuntimeError, TypeError, IndexError) as error:
        raise InputError(
            f"{name} cannot take points of shape (n, {inputs}), time first: {error}"
        ) from error


def _asked_for(maker: Callable[..., Any], facts: dict[str, Any]) -> dict[str, Any]:
    """Return the facts that the maker's signature names."""
    inputs, outputs = 1 + facts["dimension"] + facts.get("parameters", 0), facts["variables"]
    offered = facts | {"inputs": inputs, "outputs": outputs}
    offered |= {"in_features": inputs, "out_features": outputs}
    return {key: offered[key] for key in inspect.signature(maker).parameters if key in offered}


def _plain(arguments: dict[str, Any]) -> dict[str, Any] | None:
    try:
        return json.loads(json.dumps(arguments))
    except TypeError:
        return None


def _imported_class(target: str) -> type[nn.Module] | None:
    module, _, name = target.rpartition(".")
    # Not getattr, which would let a lazy package import on the file's word.
    found = vars(sys.modules[module]).get(name) if module in sys.modules else None
    return found if isinstance(found, type) and issubclass(found, nn.Module) else None
