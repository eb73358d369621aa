"""What tells runs apart. Two are seeds of one another only if all else is equal."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from wepinn.training.settings import CONF, TRAINING_GROUPS, flatten

Labels = dict[str, Any]
SEEDS = ("seed", "ic.seed")
NAMES = ("problem", "case")  # of a whole problem
PROBLEM_GROUPS = (*NAMES, "pde", "ic", "bc", "domain", "sensors", "learn", "reference")
TRAINING_ROOTS = (*TRAINING_GROUPS, "grid", "effort", "finish", "tolerance", "init_from", "code")
OUR_METHODS = sorted(path.stem for path in (CONF / "method").glob("*.yaml"))


def states_problem(key: str) -> bool:
    return key.lstrip("~").split(".")[0] in PROBLEM_GROUPS


def shapes_training(key: str) -> bool:
    """The trainer's other keys say where a run trains, or are typed and so are labels already."""
    group = key.split(".")[0]
    return key == "trainer.max_steps" or (group in TRAINING_ROOTS and group != "trainer")


def tell_apart(runs: dict[Path, Labels]) -> None:
    """Add to the runs' labels, until equal labels mean equal settings.

    A run labels itself by its classes and by what was typed. That misses what config files set,
    and data or code that have changed.
    """
    settings = {run: _settings(run) for run in runs}
    for run, labels in runs.items():
        option = settings[run].get("method")
        if labels.get("method") in OUR_METHODS and option and option not in OUR_METHODS:
            labels["method"] = option  # the user's settings of our class
    jobs = [(runs[run], settings[run]) for run in runs if settings[run]]
    _separate(jobs, states_problem)
    _separate(jobs, lambda key: key not in (*SEEDS, "experiment"))


def _separate(jobs: list[tuple[Labels, Labels]], counts: Callable[[str], bool]) -> None:
    """Among the keys that count, label by the first setting in which like jobs differ; repeat."""
    keys = dict.fromkeys(key for _, settings in jobs for key in settings if counts(key))
    alike = _alike(jobs, counts)
    for key in keys:
        clashes = [group for group in alike if len({found.get(key) for _, found in group}) > 1]
        # An option keeps one name throughout, also where it ran alone.
        renamed = {(old.get(key), found.get(key)) for group in clashes for old, found in group}
        for labels, found in [job for group in clashes for job in group]:
            labels[key] = found.get(key)
        for labels, found in jobs:
            if key in labels and (labels[key], found.get(key)) in renamed:
                labels[key] = found.get(key)
        if clashes:
            alike = _alike(jobs, counts)


def _alike(
    jobs: list[tuple[Labels, Labels]], counts: Callable[[str], bool]
) -> list[list[tuple[Labels, Labels]]]:
    groups = defaultdict(list)
    for labels, settings in jobs:
        given = {(k, str(v)) for k, v in labels.items() if counts(k) and v is not None}
        groups[frozenset(given)].append((labels, settings))
    return list(groups.values())


def _settings(run: Path) -> Labels:
    """As text: the options, the keys, and digests of data and code. Old runs have only the keys."""
    identity: dict[str, Any] = {}
    config: Labels = {}
    with suppress(OSError, ValueError):
        identity = json.loads((run / ".hydra" / "identity.json").read_bytes())
    with suppress(OSError, AttributeError, yaml.YAMLError):
        config = flatten(yaml.load((run / ".hydra" / "config.yaml").read_bytes(), yaml.BaseLoader))
    options = {group: name for group, name in identity.get("choices", {}).items() if name}
    digests = {f"{key}.content": digest[:8] for key, digest in identity.get("files", {}).items()}
    if code := identity.get("code"):
        digests["code"] = hashlib.sha256(repr(sorted(code.items())).encode()).hexdigest()[:8]
    # A group that is one value, such as bc: wall, is named by its option if it has one.
    found = options | {key: value for key, value in config.items() if key not in options} | digests
    return {k: str(v) for k, v in found.items() if states_problem(k) or shapes_training(k)}
