"""Composes the files of ``conf/``, and resolves them to plain data. Light to import.

The command line composes the same files with Hydra, and a test holds the two to the same result.
Hydra's loader cannot serve here, since `solve` may run inside another Hydra program.
"""

from collections.abc import Mapping
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from wepinn.errors import InputError, one_of

Config = dict[str, Any]

_PACKAGE = Path(__file__).resolve().parents[1]
# Inside the package once installed from a wheel, and at the top of a checkout.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
GROUPS = {path.name for path in CONF.iterdir() if path.is_dir()}
TRAINING_GROUPS = (
    *("method", "basis", "quadrature", "weighting", "entropy", "loss"),
    *("optimizer", "network", "trainer", "recipe", "reference", "callbacks"),
)
TRAINING_KEYS = (*TRAINING_GROUPS, "seed", "effort", "finish", "tolerance", "dry_run", "grid")


def read_config(path: Path) -> Any:
    """Return a YAML file as plain data, with nothing in it resolved."""
    return OmegaConf.to_container(OmegaConf.load(path))


def flatten(config: Config, prefix: str = "") -> Config:
    """Return nested settings under dotted keys."""
    flat = {}
    for key, value in config.items():
        if isinstance(value, dict):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def default_choices() -> Config:
    """Return the option that each group has unless something chooses another."""
    entries = [entry for entry in _file("config")[0] if isinstance(entry, dict)]
    return {k: v for entry in entries for k, v in entry.items() if not k.startswith("override ")}


def default_settings(chosen: Mapping[str, Any]) -> Config:
    """Return what ``conf/`` says, unresolved, with the option that is ``chosen`` for each group.

    An experiment is passed over, as is an option that is a user's own file.
    """
    choices = dict(chosen)
    layers: list[Config] = []
    for group, default in reversed(default_choices().items()):
        option = choices.get(group, default)
        if group != "experiment" and (CONF / group / f"{option}.yaml").is_file():
            layers = _layers(group, str(option), choices) + layers
    settings: Config = {}
    for layer in [_file("config")[1], *layers]:
        _merge_into(settings, layer)
    del settings["hydra"]
    return settings


def training_settings(overrides: Mapping[str, Any]) -> Config:
    """Return the training part of ``conf/``, with the options that ``overrides`` chooses."""
    chosen = {
        group: one_of(group, overrides[group], sorted(p.stem for p in (CONF / group).iterdir()))
        for group in TRAINING_GROUPS
        if group in overrides
    }
    return {key: value for key, value in default_settings(chosen).items() if key in TRAINING_KEYS}


def compose_training(overrides: Mapping[str, Any]) -> DictConfig:
    """Return the training settings. A key of ``overrides`` is a group or a dotted setting."""
    config = OmegaConf.create(training_settings(overrides))
    for key, value in overrides.items():
        try:
            if key not in TRAINING_GROUPS:
                OmegaConf.update(config, key, value.item() if hasattr(value, "item") else value)
        except OmegaConfBaseException:
            raise InputError(f"Cannot set {key!r} to {value!r}. See docs/keys.md.") from None
    return config


@cache
def _file(name: str) -> tuple[list[Any], Config]:
    """Return a file's defaults list, and its settings at the place that its package gives."""
    path = CONF / f"{name}.yaml"
    node = read_config(path)
    defaults = node.pop("defaults", [])
    is_global = path.parent == CONF or path.read_bytes().startswith(b"# @package _global_")
    return defaults, node if is_global else {path.parent.name: node}


def _layers(group: str, option: str, choices: Config) -> list[Config]:
    """Return an option's settings after those it extends, and note what it chooses for others."""
    defaults, settings = _file(f"{group}/{option}")
    bases = []
    for entry in defaults:
        if isinstance(entry, dict):
            for key, name in entry.items():  # what was typed, or a later group, comes first
                choices.setdefault(key.removeprefix("override /"), name)
        elif entry != "_self_":
            bases += _layers(group, entry, choices)
    return [*bases, settings]


def _merge_into(settings: Config, layer: Config) -> None:
    for key, value in layer.items():
        if isinstance(value, dict) and isinstance(settings.get(key), dict):
            _merge_into(settings[key], value)
        else:
            settings[key] = deepcopy(value)


def lineage(method: type) -> list[str]:
    """Return the names of our methods that ``method`` is or derives from, the nearest first."""
    ours = [kind for kind in method.__mro__ if kind.__module__.startswith("wepinn.")]
    return [vars(kind)["name"] for kind in ours if "name" in vars(kind)]


def by_law(options: DictConfig, law: Any, sensors: bool, method: type) -> Any:
    """Return the value in ``options`` for the narrowest class that the run belongs to.

    A method's own value comes first, and then those of its parents.
    """
    classes = {
        **dict.fromkeys(lineage(method), True),
        "road": law.needs_sensors,
        "sensors": sensors,
        "plane_system": law.dimension > 1 and len(law.variables) > 1,
        "plane": law.dimension > 1,
        "system": len(law.variables) > 1,
        "scalar": True,
    }
    given = [name for name in classes if classes[name] and name in options]
    if not given:
        raise InputError(f"by_law needs values for scalar, system and plane, not only {options}.")
    return options[given[0]]


def resolve(config: DictConfig, law: Any, sensors: bool, method: type) -> Config:
    """Return plain data, with each ``${by_law:...}`` settled. ``law`` is a law or its type."""
    OmegaConf.register_new_resolver(
        "by_law", lambda options: by_law(options, law, sensors, method), replace=True
    )
    try:
        return cast(Config, OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    except MissingMandatoryValue as error:
        raise InputError(f"{error.full_key} has no value. Set it: {error.full_key}=...") from None
    except OmegaConfBaseException as error:
        raise InputError(f"Cannot read {error.full_key}: {str(error).splitlines()[0]}") from None
