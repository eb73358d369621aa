"""What a job is asked to do, and how it ended. Light to import."""

import ast
import glob
import hashlib
import inspect
import sys
import sysconfig
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, cast

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from wepinn.report.record import Identity, decides_result, deciding
from wepinn.training.settings import GROUPS, Config, default_choices, default_settings, flatten


@dataclass(frozen=True)
class Request:
    """A job as plain data. In a sweep, it has the sweep's name and the keys that are ``varied``."""

    folder: Path
    config: Config  # as Hydra composed it, not yet resolved
    choices: dict[str, str]
    overrides: dict[str, str]
    hydra_yaml: str
    sweep: str | None = None
    varied: tuple[str, ...] = ()

    @classmethod
    def current(cls, config: DictConfig) -> "Request":
        """Return the job that Hydra is running with ``config``."""
        state = cast(DictConfig, HydraConfig.get())
        typed = (override.lstrip("+").partition("=") for override in state.overrides.task)
        return cls(
            folder=Path(state.runtime.output_dir),
            config=cast(Config, OmegaConf.to_container(config)),
            choices=dict(state.runtime.choices),
            overrides={key: _unquoted(value) for key, _, value in typed},
            hydra_yaml=OmegaConf.to_yaml({"hydra": OmegaConf.to_container(state)}),
        )

    def title(self) -> str:
        """Return what sets this job apart from the rest of its sweep."""
        if self.varied:
            return " ".join(
                f"{key}={self.overrides[key]}" for key in self.varied if key in self.overrides
            )
        return " ".join(f"{group}={self.choices[group]}" for group in ("pde", "ic", "method"))

    def asked(self) -> set[str]:
        """Return the keys that the user has set: by typing, or in their own config file."""
        defaults, settings = flatten(default_settings(self.choices)), flatten(self.config)
        changed = {key for key in settings if key not in defaults or defaults[key] != settings[key]}
        # An override names all the keys under it, as bc.left={q:1} names bc.left.q.
        names = tuple(f"{name.lstrip('~')}." for name in self.overrides if name not in GROUPS)
        return changed | {key for key in settings if f"{key}.".startswith(names)}

    def identity(self, config: Config, parts: Iterable[Any]) -> Identity:
        """Return the run's identity, given its resolved config and its classes and functions."""
        defaults, files = default_choices(), {}
        choices = {k: v for k, v in self.choices.items() if not k.startswith("hydra/")}
        chosen = [k for k in choices if k in self.overrides or choices[k] != defaults.get(k)]
        for key, value in deciding(config).items():
            names_file = key == "method.load" or key.split(".")[-1] in ("path", "stations")
            if names_file and (digest := _file_digest(str(value))):
                files[key] = digest
        return Identity(config, sorted(self.asked()), choices, chosen, files, _code_digests(parts))

    def labels(self) -> dict[str, Any]:
        """Return the job's labels in a table, as far as they are known before anything is built."""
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
    """How a job ended: finished, failed, interrupted, planned (by a dry run), or refused.

    The last means that the folder was not ours to write. ``scores`` are the values of
    ``optimized_metric``, and ``job`` is the job's title in its sweep.
    """

    status: str
    reason: str = ""
    exit_code: int = 0
    diverged: bool = False
    scores: Sequence[float | None] = ()
    job: str = ""


def _unquoted(value: str) -> str:
    return value[1:-1] if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"" else value


def _file_digest(name: str) -> str:
    """Return the digest of a file, of those that a pattern names, or of a run's solution."""
    path = Path(name).expanduser()
    path = path / "solution.npz" if path.is_dir() else path
    digests = []
    for match in [path] if path.is_file() else sorted(map(Path, glob.glob(str(path)))):
        if match.is_file():
            with match.open("rb") as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return " ".join(digests)


def _code_digests(parts: Iterable[Any]) -> dict[str, str]:
    """Return digests of the user's modules that define ``parts``, and of those that they import.

    A digest is of the syntax tree, so comments may change.
    """
    digests: dict[str, str] = {}
    pending = [base for part in parts for base in getattr(part, "__mro__", [part])]
    while pending:
        item = pending.pop()
        name = item.__name__ if inspect.ismodule(item) else getattr(item, "__module__", None)
        module = sys.modules.get(name) if isinstance(name, str) else None
        if module is None or module.__name__ in digests or not _is_the_users(module):
            continue
        with suppress(OSError, SyntaxError):
            tree = ast.parse(Path(str(module.__file__)).read_bytes())
            digests[module.__name__] = hashlib.sha256(ast.unparse(tree).encode()).hexdigest()
            pending += vars(module).values()
            # An imported constant does not say where it came from, but the statement does.
            imports = (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom))
            pending += [sys.modules.get(node.module or "") for node in imports]
    return digests


def _is_the_users(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None)
    if not file or not file.endswith(".py") or module.__name__.split(".")[0] == "wepinn":
        return False
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return not installed and not Path(file).is_relative_to(sysconfig.get_path("stdlib"))
