"""The parts that a user may bring by ``_target_``: networks, optimisers, callbacks and loggers."""

import inspect
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any

from lightning import Callback
from lightning.pytorch.loggers import Logger
from torch import nn
from torch.optim import Optimizer

from wepinn.errors import InputError
from wepinn.networks.own import OwnNetwork
from wepinn.recipe import OptimizerSettings
from wepinn.training.settings import Config
from wepinn.training.targets import arguments_for, locate, prepare


def own_network(config: Config, asked: Collection[str]) -> OwnNetwork | None:
    if "_target_" not in config["network"]:
        return None
    maker = config["network"]["_target_"]
    if isinstance(maker, nn.Module):
        return OwnNetwork(maker)
    maker = locate(maker, nn.Module, functions=True)
    return OwnNetwork(maker, arguments_for(maker, _own_settings(config, "network", maker, asked)))


def own_optimizer(config: Config, asked: Collection[str]) -> OptimizerSettings | None:
    """Its rate is its own too: it follows a schedule only if the user names one."""
    node = config["optimizer"]
    if "_target_" not in node:
        return None
    if isinstance(node["_target_"], Optimizer):
        raise InputError(
            "Pass the optimiser's class, or a function of the parameters such as "
            "functools.partial(torch.optim.Adam, lr=1e-3): the parameters do not exist yet."
        )
    maker = locate(node["_target_"], Optimizer, functions=True)
    settings = _own_settings(config, "optimizer", maker, asked)
    settings.pop("schedule", None)
    named = "optimizer.schedule" in asked or "kind" not in node
    schedule = node.get("schedule", "constant") if named else "constant"
    # The built-in kind, rate and betas are unused beside ``own``.
    return OptimizerSettings("adam", 1.0, (0, 0), schedule, own=prepare(maker, settings, later=1))


def own_callbacks(config: Config, folder: Path | None = None) -> list[Callback]:
    nodes = config.get("callbacks") or {}
    if not isinstance(nodes, dict):
        raise InputError("Give each callback a name: +callbacks.NAME._target_=module.Class.")
    places = {"dirpath": str(folder / "checkpoints")} if folder else {}
    return [_placed(node, Callback, places)() for node in _parts_in(nodes)]


def own_loggers(config: Config, asked: Collection[str], folder: Path) -> list[partial[Logger]]:
    """What makes ``logger._target_``, and each ``logger.NAME._target_`` beside it."""
    node = config["logger"]
    if "_target_" not in node:
        nodes = _parts_in(node)
    else:
        kind = locate(node["_target_"], Logger)
        nodes = [_own_settings(config, "logger", kind, asked) | {"_target_": kind}]
    return [_placed(node, Logger, {"save_dir": str(folder)}) for node in nodes]


def _parts_in(nodes: Config) -> list[Config]:
    return [node for node in nodes.values() if isinstance(node, dict) and "_target_" in node]


def _placed(node: Config, base: type, places: dict[str, str]) -> partial[Any]:
    """A part that writes into the run folder, unless it is told another."""
    kind = locate(node["_target_"], base)
    named = inspect.signature(kind).parameters
    return prepare(kind, {key: place for key, place in places.items() if key in named} | node)


def _own_settings(config: Config, group: str, maker: Any, asked: Collection[str]) -> Config:
    """What the user set. Defaults tuned for our own part fill only arguments that have none."""
    node = config[group]
    if "kind" not in node:  # the user's own file of settings
        return dict(node)
    parameters = inspect.signature(maker).parameters.values()
    required = [part.name for part in parameters if part.default is part.empty]
    return {
        key: value
        for key, value in node.items()
        if key in required or any(f"{name}.".startswith(f"{group}.{key}.") for name in asked)
    }
