"""What a job is asked to do, and how it ended. Light to import."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wepinn.training.settings import Config


@dataclass(frozen=True)
class Request:
    folder: Path
    config: Config  # as Hydra composed it, not yet resolved
    choices: dict[str, str]
    overrides: dict[str, str]
    hydra_yaml: str
    sweep: str | None = None
    varied: tuple[str, ...] = ()
    side_by_side: bool = False

    def title(self) -> str:
        """What sets this job apart from the rest of its sweep."""
        if self.varied:
            return " ".join(
                f"{key}={self.overrides[key]}" for key in self.varied if key in self.overrides
            )
        return " ".join(f"{group}={self.choices[group]}" for group in ("pde", "ic", "method"))

    def labels(self) -> dict[str, Any]:
        """The job's row in a table, as far as it is known before anything is built."""
        degree = self.config["basis"]["degree"]
        return {
            **{k: v for k, v in self.overrides.items() if k in self.varied or decides_result(k)},
            **{group: self.choices[group] for group in ("pde", "ic", "method", "recipe")},
            "ic.seed": self.config["ic"].get("seed"),
            "bc": self.config["bc"],
            "basis.degree": degree if isinstance(degree, int) else None,
            "seed": self.config["seed"],
        }


@dataclass(frozen=True)
class Outcome:
    """``status`` is finished, failed, interrupted, or refused: the folder was not ours to write."""

    status: str
    reason: str = ""
    exit_code: int = 0


def decides_result(key: str) -> bool:
    """Devices and logging do not, so they may change on resume."""
    return key == "trainer.max_steps" or key.split(".")[0] not in ("trainer", "logger", "size")
