"""Finds the keys that a user has added and that nothing reads."""

from collections.abc import Collection, Iterator
from copy import copy
from dataclasses import fields, is_dataclass
from difflib import get_close_matches
from typing import Any

from lightning import Trainer
from torch import nn

from wepinn.networks.field import NETWORKS
from wepinn.problems.problem import Problem
from wepinn.recipe import Recipe
from wepinn.training.settings import GROUPS, Config, default_settings, flatten
from wepinn.training.targets import keywords_of, locate

# Groups whose own class replaces one of ours, and so leaves our keys unread too.
REPLACEABLE = ("network", "optimizer", "logger")
# What we pass ourselves.
SUPPLIED = {
    "domain": {"law", "initial", "boundary"},
    "method": {"setup"},
    "network": {"dimension", "variables", "periodic", "fronts"},
    "optimizer": {"own", "params"},
}
# What we read ourselves, and do not pass to the group's class.
READ_BY_US = {"method": {"fronts"}, "optimizer": {"schedule"}}


def without_unread(
    config: Config, defaults: Config, asked: Collection[str]
) -> tuple[Config, dict[str, str]]:
    """``config`` less the ``asked`` keys that nothing reads, and for each the nearest real key."""
    kept = {key: value for key, value in config.items() if key in defaults or key in GROUPS}
    unread = [key for key in config if key not in kept]
    known = {*flatten(defaults), *GROUPS}
    for path, node, names in _readers(kept, defaults):
        known |= {f"{path}.{name}" for name in names}
        typed = {key[len(path) + 1 :].split(".")[0] for key in asked if key.startswith(f"{path}.")}
        for name in [name for name in node if name in typed and name not in names]:
            unread.append(f"{path}.{name}")
            del node[name]
    return kept, {key: _nearest(key, known - set(unread)) for key in unread}


def _readers(config: Config, defaults: Config) -> Iterator[tuple[str, Config, set[str]]]:
    """Each node whose reader is known, replaced by a copy, with the names that are read in it."""
    for group in [group for group in config if isinstance(config[group], dict)]:
        node = config[group] = copy(config[group])
        parts = []
        if group in ("callbacks", "logger") and "_target_" not in node:
            parts = [key for key, part in node.items() if _is_part(part) or part is None]
        for name in filter(node.get, parts):
            node[name] = copy(node[name])
            if (names := _taken_by(node[name]["_target_"])) is not None:
                yield f"{group}.{name}", node[name], names
        if (names := _names_read(group, node)) is not None:
            if not (group in REPLACEABLE and "_target_" in node):
                names |= set(defaults.get(group) or {})
            yield group, node, (names | set(parts)) - SUPPLIED.get(group, set())


def _names_read(group: str, node: Config) -> set[str] | None:
    """None if the reader takes any key, or checks its keys itself."""
    if "_target_" in node and group not in ("trainer", "callbacks"):
        names = _taken_by(node["_target_"])
        return names and names | READ_BY_US.get(group, set())
    if group in ("callbacks", "logger", "size"):
        return set()
    if group == "reference":
        return set(default_settings({group: node.get("kind")}).get(group, node))
    readers: dict[str, Any] = {p.name: p.type for p in fields(Recipe) if is_dataclass(p.type)}
    readers |= {"domain": Problem, "trainer": Trainer}
    readers["network"] = NETWORKS.get(str(node.get("kind")))
    return keywords_of(readers[group]) if readers.get(group) else None


def _taken_by(target: Any) -> set[str] | None:
    if isinstance(target, nn.Module) or not (isinstance(target, str) or callable(target)):
        return {"_target_"}  # already built
    names = keywords_of(locate(target, functions=True))
    return None if names is None else names | {"_target_"}


def _is_part(node: Any) -> bool:
    return isinstance(node, dict) and "_target_" in node


def _nearest(key: str, known: set[str]) -> str:
    """The same name in another group, if there is one, and else the closest spelling."""
    namesakes = [name for name in known if name.split(".")[-1] == key.split(".")[-1]]
    return get_close_matches(key, sorted(namesakes or known), n=1, cutoff=0)[0]
