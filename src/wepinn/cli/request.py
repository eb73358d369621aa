"""What a job is asked to do, and how it ended. Light to import."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wepinn.training.settings import GROUPS, Config, default_settings, flatten

# The other keys under ``trainer`` say where a run trains, and what it shows.
DECIDING_TRAINER_KEYS = (
    *("max_steps", "min_steps", "max_epochs", "min_epochs", "max_time"),
    *("precision", "gradient_clip_val", "gradient_clip_algorithm"),
)


@dataclass(frozen=True)
class Request:
    folder: Path
    config: Config  # as Hydra composed it, not yet resolved
    choices: dict[str, str]
    overrides: dict[str, str]
    hydra_yaml: str
    sweep: str | None = None
    varied: tuple[str, ...] = ()

    def title(self) -> str:
        """What sets this job apart from the rest of its sweep."""
        if self.varied:
            return " ".join(
                f"{key}={self.overrides[key]}" for key in self.varied if key in self.overrides
            )
        return " ".join(f"{group}={self.choices[group]}" for group in ("pde", "ic", "method"))

    def asked(self) -> set[str]:
        """The keys that the user has set: by typing them, or in a config file of their own."""
        defaults, settings = flatten(default_settings(self.choices)), flatten(self.config)
        changed = {key for key in settings if key not in defaults or defaults[key] != settings[key]}
        return changed | keys_under(self.overrides, self.config)

    def labels(self) -> dict[str, Any]:
        """The job's row in a table, as far as it is known before anything is built."""
        degree = self.config["basis"]["degree"]
        return {
            **{k: v for k, v in self.overrides.items() if k in self.varied or decides_result(k)},
            **{group: self.choices[group] for group in ("pde", "ic", "method", "recipe")},
            "ic.seed": self.config["ic"].get("seed"),
            "bc": self.config["bc"] if isinstance(self.config["bc"], str) else "sides",
            "basis.degree": degree if isinstance(degree, int) else None,
            "seed": self.config["seed"],
        }


@dataclass(frozen=True)
class Outcome:
    """``status`` is finished, failed, interrupted, planned (by a dry run), or refused.

    The last means that the folder was not ours to write. ``scores`` are the values of
    ``optimized_metric``.
    """

    status: str
    reason: str = ""
    exit_code: int = 0
    diverged: bool = False
    scores: Sequence[float | None] = ()


def decides_result(key: str) -> bool:
    """Devices and logging do not, so they may change on resume."""
    group, _, rest = key.partition(".")
    if group == "trainer":
        return rest.split(".")[0] in DECIDING_TRAINER_KEYS
    return group not in ("logger", "size", "animation", "dry_run", "optimized_metric")


def keys_under(typed: Collection[str], config: Config) -> set[str]:
    """The settings that dotted overrides name, such as bc.left.q for ``bc.left={q:1}``."""
    names = [name.lstrip("~") for name in typed if "." in name or name not in GROUPS]
    return {key for key in flatten(config) if any(f"{key}.".startswith(f"{n}.") for n in names)}
