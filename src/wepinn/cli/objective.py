"""The figures of a run that ``optimized_metric`` may name."""

import math
from collections.abc import Collection

import torch

from wepinn.cli.folder import RunFolder
from wepinn.console import log
from wepinn.errors import InputError, did_you_mean
from wepinn.methods.base import Method
from wepinn.solution.metrics import mean_over_variables
from wepinn.training.history import HistoryLogger
from wepinn.training.monitors import SCORES, logged_scores
from wepinn.training.scoring import scorer_of

OF_EVERY_RUN = ("loss/total", "steps", "train_seconds", "trusted")


def check_metrics(names: Collection[str], method: Method) -> None:
    """Refuse a name before training. Which terms the loss has shows only once it is computed."""
    scorer, known = scorer_of(method), set(OF_EVERY_RUN)
    if scorer.reference is not None:
        variables = method.user_problem.law.variables
        known |= {*SCORES, *(f"{variable}/{name}" for variable in variables for name in SCORES)}
    doubtful = [name for name in names if name not in known and not name.startswith("loss/")]
    if doubtful:
        with torch.random.fork_rng(devices=[]):
            known |= logged_scores(scorer.final(method)).keys()
    for name in doubtful:
        if name not in known:
            raise _no_such_metric(name, known)


def read_metrics(names: Collection[str], folder: RunFolder) -> list[float | None]:
    """Of a finished run. A value is None if it is undefined, as S-Acc is if no shock was found."""
    record, rows = folder.read_record(), HistoryLogger(folder.history).numbers()
    metrics = record["metrics"]
    figures = {key: value for row in rows for key, value in row.items()}
    figures |= mean_over_variables(metrics) | record.get("diagnostics", {})
    figures |= {f"{v}/{name}": value for v in metrics for name, value in metrics[v].items()}
    figures |= {"steps": record["steps"], "train_seconds": record["train_seconds"]}
    figures["trusted"] = not record.get("failed_checks")
    scores: list[float | None] = []
    for name in names:
        if name not in figures:
            raise _no_such_metric(name, figures.keys() - {"step"})
        defined = figures[name] is not None and math.isfinite(figures[name])
        scores.append(float(figures[name]) if defined else None)
        log.info(
            "optimized_metric: %s is %s", name, f"{scores[-1]:.4g}" if defined else "undefined"
        )
    return scores


def _no_such_metric(name: str, known: Collection[str]) -> InputError:
    hint = " Scores need a reference." if name in SCORES else did_you_mean(name, known)
    return InputError(
        f"optimized_metric cannot be {name!r}: this run has {', '.join(sorted(known))}.{hint}"
    )
