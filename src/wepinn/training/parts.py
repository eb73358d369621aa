"""What a user adds to the settings: parts named by ``_target_``, and keys that nothing reads."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import fields, is_dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from lightning import Callback, Trainer
from lightning.pytorch.loggers import Logger
from torch import nn
from torch.optim import Optimizer

from wepinn.errors import InputError
from wepinn.networks.field import NETWORKS
from wepinn.networks.own import OwnNetwork
from wepinn.problems.problem import Problem
from wepinn.recipe import Recipe
from wepinn.training.settings import Config, default_settings, flatten
from wepinn.training.targets import arguments_for, has_target, keywords_of, locate, prepare

# The class whose arguments are the keys of a group, unless the group has a ``_target_``.
READERS: Config = {part.name: part.type for part in fields(Recipe) if is_dataclass(part.type)}
READERS |= {"domain": Problem, "trainer": Trainer}
# Arguments that we pass ourselves, and that no key can set.
SUPPLIED = {
    "domain": {"law", "initial", "boundary", "family"},
    "method": {"setup"},
    "network": {
        "dimension",
        "variables",
        "periodic",
        "fronts",
        "parameters",
        "drifts",
        "junctions",
    },
    "optimizer": {"own", "params"},
}
# Keys that we read ourselves, and do not pass to the group's class.
READ_BY_US = {"method": {"fronts"}, "optimizer": {"schedule"}}


def own_network_and_optimizer(config: Config, asked: Collection[str]) -> Config:
    """Return the fields of a `Recipe` that hold the user's network and optimiser, if any."""
    parts: Config = {}
    if isinstance(maker := config["network"].get("_target_"), nn.Module):
        parts["own_network"] = OwnNetwork(maker)
    elif maker is not None:
        maker, settings = _own_part(config, "network", nn.Module, asked)
        parts["own_network"] = OwnNetwork(maker, arguments_for(maker, settings))
    if isinstance(maker := config["optimizer"].get("_target_"), Optimizer):
        raise InputError(
            "Pass the optimiser's class, or a function of the parameters such as "
            "functools.partial(torch.optim.Adam, lr=1e-3): the parameters do not exist yet."
        )
    if maker is not None:
        maker, settings = _own_part(config, "optimizer", Optimizer, asked)
        unused = {"kind": "adam", "lr": 1.0, "betas": (0, 0)}
        schedule = settings.pop("schedule", "constant")
        parts["optimizer"] = unused | {"schedule": schedule, "own": prepare(maker, settings)}
    return parts


def own_callbacks(config: Config, folder: Path | None = None) -> list[Callback]:
    """Return each ``callbacks.NAME._target_``. By default it saves into the run's ``folder``."""
    nodes = config.get("callbacks") or {}
    if not isinstance(nodes, dict):
        raise InputError("Give each callback a name: +callbacks.NAME._target_=module.Class.")
    places = {"dirpath": str(folder / "checkpoints")} if folder else {}
    return [_placed(node, Callback, places)() for node in nodes.values() if has_target(node)]


def own_loggers(config: Config, asked: Collection[str], folder: Path) -> list[Callable[[], Logger]]:
    """Return functions that make ``logger._target_``, or else each ``logger.NAME._target_``."""
    nodes = list(filter(has_target, config["logger"].values()))
    if has_target(config["logger"]):
        kind, settings = _own_part(config, "logger", Logger, asked)
        nodes = [settings | {"_target_": kind}]
    return [_placed(node, Logger, {"save_dir": str(folder)}) for node in nodes]


def _placed(node: Config, base: type, places: dict[str, str]) -> Callable[[], Any]:
    kind = locate(node["_target_"], base)
    named = inspect.signature(kind).parameters
    return prepare(kind, {key: place for key, place in places.items() if key in named} | node)


def _own_part(config: Config, group: str, base: type, asked: Collection[str]) -> tuple[Any, Config]:
    """Return the class that replaces ours in ``group``, and the settings that it is given.

    Our defaults were tuned for our own part, so they fill only arguments that have no default.
    """
    node = config[group]
    maker = locate(node["_target_"], base, functions=True)
    parameters = inspect.signature(maker).parameters.values()
    wanted = {part.name for part in parameters if part.default is part.empty}
    is_own_file = "kind" not in node
    return maker, {
        key: value
        for key, value in node.items()
        if is_own_file or key in wanted or _is_asked(f"{group}.{key}", asked)
    }


def without_unread(
    config: Config, defaults: Config, asked: Collection[str]
) -> tuple[Config, dict[str, str]]:
    """Return ``config`` less the ``asked`` keys that nothing reads, and each one's nearest key."""
    unread: list[str] = []
    known = set(flatten(defaults))

    def pruned(node: Config, prefix: str, names: set[str] | None) -> Config:
        known.update(prefix + name for name in names or ())
        kept = {}
        for name, value in node.items():
            key = f"{prefix}{name}"
            if names is not None and name not in names and _is_asked(key, asked):
                unread.append(key)
            elif isinstance(value, dict):
                kept[name] = pruned(value, f"{key}.", _names_read(key, value, defaults))
            else:
                kept[name] = value
        return kept

    return pruned(config, "", set(defaults)), {key: _nearest(key, known) for key in unread}


def _names_read(key: str, node: Config, defaults: Config) -> set[str] | None:
    """Return the names that are read in the ``node`` at ``key``, or None if any may be."""
    ours = set(defaults[key]) if isinstance(defaults.get(key), dict) else set()
    if has_target(node) and key not in ("trainer", "callbacks"):
        target = node["_target_"]
        is_built = isinstance(target, nn.Module | Optimizer)
        names = set() if is_built else keywords_of(locate(target, functions=True))
        ours = {"_target_"} if key in ("network", "optimizer", "logger") else {"_target_", *ours}
    elif key in ("callbacks", "logger", "size"):
        names = {name for name, part in node.items() if part is None or has_target(part)}
    elif key == "reference":
        names = set(default_settings({key: node.get("kind")}).get(key, node))
    else:
        reader = NETWORKS.get(str(node.get("kind"))) if key == "network" else READERS.get(key)
        names = keywords_of(reader) if reader else None
    if names is None:
        return None
    return (names | ours | READ_BY_US.get(key, set())) - SUPPLIED.get(key, set())


def _is_asked(key: str, asked: Collection[str]) -> bool:
    """Return whether the user has set ``key``, or a key under it."""
    return any(f"{name}.".startswith(f"{key}.") for name in asked)


def _nearest(key: str, known: set[str]) -> str:
    """Return the same name in another group, if there is one, and else the closest spelling."""
    namesakes = [name for name in known if name.split(".")[-1] == key.split(".")[-1]]
    return get_close_matches(key, sorted(namesakes or known), n=1, cutoff=0)[0]
