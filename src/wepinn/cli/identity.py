"""What makes two runs the same: what the user asked for, and not a release's defaults."""

import ast
import glob
import hashlib
import inspect
import sys
import sysconfig
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from wepinn.cli.request import Request, decides_result
from wepinn.training.settings import TRAINING_GROUPS, Config, default_choices, flatten

STEPS = "trainer.max_steps"


@dataclass(frozen=True)
class Identity:
    """``files`` and ``code`` hold digests: of data by their key, and of modules by their name."""

    config: Config
    asked: list[str]
    choices: dict[str, Any]
    chosen: list[str]
    files: dict[str, str] = field(default_factory=dict)
    code: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, request: Request, config: Config, parts: Iterable[Any] = ()) -> "Identity":
        """``parts`` are the classes and functions that the run is made of."""
        defaults = default_choices()
        choices = {k: v for k, v in request.choices.items() if not k.startswith("hydra/")}
        chosen = [k for k in choices if k in request.overrides or choices[k] != defaults.get(k)]
        files: dict[str, str] = {}
        for key, value in _deciding(config).items():
            if key == "method.load" or key.split(".")[-1] in ("path", "stations"):
                files |= {key: digest} if (digest := _digest(str(value))) else {}
        return cls(config, sorted(request.asked()), choices, chosen, files, _own_code(parts))

    def difference(self, there: "Identity", done: int, trained: bool) -> str | None:
        """Why the run ``there``, which has ``done`` steps, is another one; or None."""
        for key in self.files.keys() & there.files.keys():
            if self.files[key] != there.files[key]:
                return f"the file at {key} has changed"
        for name in self.code.keys() & there.code.keys():
            # Until something is trained, an edit may well be the fix for a crash.
            if trained and self.code[name] != there.code[name]:
                return f"your module {name} has been edited since"
        differing = self.differing_keys(there)
        for key, (theirs, ours) in differing.items():
            if key == STEPS and self.trains_on(there, done):
                continue
            in_both = key in flatten(self.config) and key in flatten(there.config)
            if key in self.asked or key in there.asked or (in_both and _states_the_task(key)):
                return f"{key} is {theirs!r} there and {ours!r} here"
        defaults = default_choices()
        for group in sorted({*self.chosen, *there.chosen} - {"case", "experiment"}):
            theirs, ours = (run.choices.get(group, defaults.get(group)) for run in (there, self))
            if differing and theirs != ours and decides_result(group):
                return f"{group} is {theirs!r} there and {ours!r} here"
        return None

    def differing_keys(self, there: "Identity") -> dict[str, tuple[Any, Any]]:
        """Each setting that differs, with its values there and here. A file may have moved."""
        theirs, ours = _deciding(there.config), _deciding(self.config)
        return {
            key: (theirs.get(key), ours.get(key))
            for key in theirs | ours
            if theirs.get(key) != ours.get(key) and not (key in self.files and key in there.files)
        }

    def trains_on(self, there: "Identity", done: int) -> bool:
        """Whether the user has raised the number of steps."""
        theirs, ours = (run.config["trainer"]["max_steps"] for run in (there, self))
        return STEPS in self.asked and ours > max(theirs, done)


def _digest(name: str) -> str:
    """Of a file, of those that a pattern names, or of the weights in an operator's folder."""
    path = Path(name).expanduser()
    path = path / "solution.npz" if path.is_dir() else path
    digests = []
    for match in [path] if path.is_file() else sorted(map(Path, glob.glob(str(path)))):
        if match.is_file():
            with match.open("rb") as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return " ".join(digests)


def _deciding(config: Config) -> Config:
    return {key: value for key, value in flatten(config).items() if decides_result(key)}


def _states_the_task(key: str) -> bool:
    """The problem, the method and the seed count even where they are a default."""
    return key == "method._target_" or key.split(".")[0] not in (*TRAINING_GROUPS, "grid")


def _own_code(parts: Iterable[Any]) -> dict[str, str]:
    """The user's modules that define ``parts``, and those that they import. Comments may change."""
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
