"""Reads ``conf/`` and resolves it to plain data, with OmegaConf alone.

The command line composes the same files with Hydra; a test holds the two to the same result.
"""

from collections.abc import Collection, Mapping
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from wepinn.errors import InputError, did_you_mean, one_of

Config = dict[str, Any]

_PACKAGE = Path(__file__).resolve().parents[1]
# Inside the package once installed from a wheel, and at the top of a checkout.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
GROUPS = {path.name for path in CONF.iterdir() if path.is_dir()}
TRAINING_GROUPS = (
    *("method", "basis", "quadrature", "weighting", "entropy", "loss"),
    *("optimizer", "network", "trainer", "recipe", "reference", "callbacks"),
)
ROOT_KEYS = ("seed", "effort", "finish", "tolerance", "dry_run", "grid")
# These may take arguments that conf/ cannot know.
OPEN_GROUPS = ("method", "network", "optimizer", "trainer", "reference", "callbacks")


def compose_training(overrides: Mapping[str, Any], added: Collection[str] = ()) -> DictConfig:
    """The training groups of ``conf/``. A key of ``overrides`` is a group or a dotted setting.

    The keys in ``added`` may be new, as with a plus on the command line.
    """
    choices = default_choices()
    parts: list[Any] = []
    for group in reversed(TRAINING_GROUPS):  # a later group may choose an earlier one
        parts.insert(0, _load_option(group, overrides.get(group, choices[group]), choices))
    config = cast(DictConfig, OmegaConf.merge({key: _root()[key] for key in ROOT_KEYS}, *parts))
    OmegaConf.set_struct(config, True)
    for key, value in overrides.items():
        if key not in TRAINING_GROUPS:
            may_be_new = key in added or key.split(".")[0] in OPEN_GROUPS
            try:
                plain = value.item() if hasattr(value, "item") else value
                OmegaConf.update(config, key, plain, force_add=may_be_new)
            except OmegaConfBaseException:
                known = flatten(cast(Config, OmegaConf.to_container(config))).keys() - {key}
                raise InputError(
                    f"Cannot set {key!r} to {value!r}.{did_you_mean(key, known)} "
                    "See docs/configuration.md for the keys."
                ) from None
    return config


def default_choices() -> dict[str, Any]:
    """The option that each group has unless something chooses another."""
    entries = [entry for entry in _root().defaults if not isinstance(entry, str)]
    return {k: v for entry in entries for k, v in entry.items() if not k.startswith("override ")}


def default_settings(chosen: Mapping[str, Any]) -> Config:
    """What the files of ``conf/`` say, unresolved, when these options are chosen."""
    groups = [(group, str(chosen[group])) for group in default_choices() if group in chosen]
    return deepcopy(_settings_of(tuple(groups)))


@cache
def _settings_of(chosen: tuple[tuple[str, str], ...]) -> Config:
    choices, parts = default_choices(), []
    for group in reversed(list(choices)):
        option = dict(chosen).get(group, choices[group])
        if group != "experiment" and (CONF / group / f"{option}.yaml").is_file():
            parts.append(_load_option(group, option, choices))
    merged = cast(Config, OmegaConf.to_container(OmegaConf.merge(_root(), *reversed(parts))))
    return {key: value for key, value in merged.items() if key not in ("defaults", "hydra")}


def named_settings(name: str) -> Config:
    """Return the settings of a named case, such as ``sod``, or of ``v1/tube`` in the suite."""
    files = {path.stem: path for path in (CONF / "case").glob("*.yaml")}
    files |= {f"{path.parent.name}/{path.stem}": path for path in CONF.glob("problem/*/*.yaml")}
    if name not in files:
        raise InputError(
            f"No problem is named {name!r}.{did_you_mean(str(name), files)} The names are those "
            "of case=NAME, such as sod, and of problem=NAME, such as v1/tube."
        )
    node = read_config(files[name])
    chosen = {
        key.removeprefix("override /"): option
        for entry in node.pop("defaults")
        for key, option in entry.items()
    }
    return cast(Config, OmegaConf.to_container(OmegaConf.merge(default_settings(chosen), node)))


def read_config(path: Path) -> Any:
    """A YAML file as plain data, with nothing in it resolved."""
    return OmegaConf.to_container(OmegaConf.load(path))


def flatten(config: Config, prefix: str = "") -> Config:
    """Nested settings under dotted keys."""
    flat = {}
    for key, value in config.items():
        if isinstance(value, dict):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


@cache
def _root() -> DictConfig:
    return cast(DictConfig, OmegaConf.load(CONF / "config.yaml"))


@cache
def _parsed(text: str) -> Any:
    """Parsing YAML is slow, and a job reads each file several times."""
    return OmegaConf.to_container(OmegaConf.create(text))


def _load_option(group: str, option: str, choices: dict[str, str]) -> Any:
    options = sorted(path.stem for path in (CONF / group).glob("*.yaml"))
    text = (CONF / group / f"{one_of(group, option, options)}.yaml").read_text(encoding="utf-8")
    node = cast(DictConfig, OmegaConf.create(_parsed(text)))
    bases = []
    for entry in node.pop("defaults", []):
        if not isinstance(entry, str):
            choices.update({key.removeprefix("override /"): name for key, name in entry.items()})
        elif entry != "_self_":
            bases.append(_load_option(group, entry, choices))
    return OmegaConf.merge(
        *bases, node if text.startswith("# @package _global_") else {group: node}
    )


def lineage(method: type) -> list[str]:
    """The names of our methods that ``method`` is or derives from, the nearest first."""
    ours = [kind for kind in method.__mro__ if kind.__module__.startswith("wepinn.")]
    return [vars(kind)["name"] for kind in ours if "name" in vars(kind)]


def by_law(options: DictConfig, law: Any, sensors: bool, method: type) -> Any:
    """The option for the narrowest class that the run belongs to, among those that have one.

    A method's own option comes first, and then those of its parents.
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
    """Plain data, with each ``${by_law:...}`` settled. ``law`` is a law or its type."""
    OmegaConf.register_new_resolver(
        "by_law", lambda options: by_law(options, law, sensors, method), replace=True
    )
    try:
        return cast(Config, OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    except MissingMandatoryValue as error:
        raise InputError(f"{error.full_key} has no value. Set it: {error.full_key}=...") from None
    except OmegaConfBaseException as error:
        raise InputError(f"Cannot read {error.full_key}: {str(error).splitlines()[0]}") from None
