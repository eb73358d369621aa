"""What a run's folder records: how the run ended, and which run it is. Light to import.

A folder refuses a job, and a report tells two runs apart, by the same `Identity`.
"""

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from wepinn.errors import InputError
from wepinn.files import check_format_version
from wepinn.training.settings import TRAINING_GROUPS, Config, default_choices, flatten
from wepinn.upgrade import identity_of_format_1, upgraded_config

LEVELS = "levels"  # the folder, within a run's own, of the runs by which it met a tolerance
STEPS = "trainer.max_steps"
# The other keys under ``trainer`` say where a run trains, and what it shows.
DECIDING_TRAINER_KEYS = (
    *("max_steps", "min_steps", "max_epochs", "min_epochs", "max_time"),
    *("precision", "gradient_clip_val", "gradient_clip_algorithm"),
)


def read_record(path: Path) -> dict[str, Any]:
    """Return the content of a ``metrics.json``, which is empty if there is no such file."""
    if not path.exists():
        return {}
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        version, _ = int(record["format_version"]), record["status"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Delete it and run the job again.") from None
    check_format_version(path, version)
    return record


def decides_result(key: str) -> bool:
    """Return whether a key or group can change a run's result. Devices and logging cannot."""
    group, _, rest = key.partition(".")
    if group == "trainer":
        return rest.split(".")[0] in DECIDING_TRAINER_KEYS
    return group not in ("logger", "size", "animation", "dry_run", "optimized_metric")


def deciding(config: Config) -> Config:
    """Return the settings that can change a run's result, under dotted keys."""
    return {key: value for key, value in flatten(config).items() if decides_result(key)}


@dataclass(frozen=True)
class Identity:
    """Everything that decides a run's result, and which part of it the user asked for.

    ``asked`` are the keys that the user set. ``choices`` gives the option of each group, and
    ``chosen`` are the groups in which the user picked it. ``files`` holds a digest of each data
    file under its key, and ``code`` a digest of each of the user's modules under its name.
    """

    config: Config
    asked: list[str]
    choices: dict[str, Any]
    chosen: list[str]
    files: dict[str, str] = field(default_factory=dict)
    code: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, run: Path) -> "Identity":
        """Return the identity that a run's folder holds, or raise `InputError`."""
        saved = run / ".hydra"
        try:
            config = upgraded_config(_read_yaml(saved / "config.yaml"))
            _ = config["trainer"]["max_steps"] + 0
            if (saved / "identity.json").exists():
                return cls(config, **json.loads((saved / "identity.json").read_bytes()))
            others = (_read_yaml(saved / name) for name in ("overrides.yaml", "hydra.yaml"))
            return cls(config, **identity_of_format_1(config, *others))
        except (OSError, ValueError, LookupError, TypeError, AttributeError, yaml.YAMLError):
            raise InputError(f"{saved} is missing or damaged. Use another folder.") from None

    def labels(self) -> dict[str, str]:
        """Return the options, settings and digests as text, from which a report takes labels."""
        options = {group: name for group, name in deciding(self.choices).items() if name}
        # A group that is a single value, such as bc: wall, goes by the name of its option.
        found = options | {k: v for k, v in deciding(self.config).items() if k not in options}
        found |= {f"{key}.content": digest[:8] for key, digest in self.files.items()}
        if self.code:
            found["code"] = hashlib.sha256(repr(sorted(self.code.items())).encode()).hexdigest()[:8]
        return {k: v if isinstance(v, str) else json.dumps(v) for k, v in found.items()}

    def difference(self, there: "Identity", done: int, trained: bool) -> str | None:
        """Return why the run ``there``, which has ``done`` steps, is another run; or None.

        A default of training that has changed between releases does not make it another run.
        """
        for key in self.files.keys() & there.files.keys():
            if self.files[key] != there.files[key]:
                return f"the file at {key} has changed"
        for name in self.code.keys() & there.code.keys():
            # Until something is trained, an edit may well be the fix for a crash.
            if trained and self.code[name] != there.code[name]:
                return f"your module {name} has been edited since"
        differing, asked = self.differing_keys(there), {*self.asked, *there.asked}
        in_both = flatten(self.config).keys() & flatten(there.config).keys()
        for key, (theirs, ours) in differing.items():
            counts = key in asked or (key in in_both and _states_the_task(key))
            if counts and not (key == STEPS and self.trains_on(there, done)):
                return f"{key} is {theirs!r} there and {ours!r} here"
        defaults = default_choices()
        for group in sorted({*self.chosen, *there.chosen} - {"case", "experiment"}):
            theirs, ours = (run.choices.get(group, defaults.get(group)) for run in (there, self))
            if differing and theirs != ours and decides_result(group):
                return f"{group} is {theirs!r} there and {ours!r} here"
        return None

    def differing_keys(self, there: "Identity") -> dict[str, tuple[Any, Any]]:
        """Return each setting that differs, with its values there and here. A file may move."""
        theirs, ours = deciding(there.config), deciding(self.config)
        return {
            key: (theirs.get(key), ours.get(key))
            for key in theirs | ours
            if theirs.get(key) != ours.get(key) and not (key in self.files and key in there.files)
        }

    def trains_on(self, there: "Identity", done: int) -> bool:
        """Return whether the user has raised the number of steps."""
        theirs, ours = (run.config["trainer"]["max_steps"] for run in (there, self))
        return STEPS in self.asked and ours > max(theirs, done)


def _states_the_task(key: str) -> bool:
    """Return whether a key is of the problem, the method or the seed, where defaults count too."""
    return key == "method._target_" or key.split(".")[0] not in (*TRAINING_GROUPS, "grid")


def _read_yaml(path: Path) -> Any:
    return yaml.safe_load(path.read_bytes())
