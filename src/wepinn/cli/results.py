"""Writes a finished run's files, makes damaged ones again, and reads ``optimized_metric``."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
import torch

from wepinn.cli.folder import RunFolder
from wepinn.console import log, shown
from wepinn.errors import InputError, did_you_mean
from wepinn.files import write_text
from wepinn.inverse.problem import SensorProblem
from wepinn.methods.base import Method
from wepinn.solution.files import read_checkpoint
from wepinn.solution.metrics import mean_over_variables, smooth_share
from wepinn.solution.solution import Solution, field_of
from wepinn.training.loggers import HistoryLogger
from wepinn.training.monitors import SCORES, logged_scores
from wepinn.training.scoring import scorer_of

PNG_END = b"IEND\xaeB`\x82"


def write_results(
    folder: RunFolder, solution: Solution, method: Method, mend: bool = False
) -> None:
    """Write the files that show a solution, or to ``mend`` a folder only those that it lacks."""
    writers: dict[Any, Any] = {folder.solution: solution.save, folder.picture: solution.plot}
    if solution.is_road:
        writers |= dict.fromkeys(folder.traffic, solution.save_traffic)
    if method.recipe.config["animation"]:
        writers[folder.animation] = solution.animate
    for path, write in writers.items():
        is_whole = path.exists() and (path.suffix != ".png" or path.read_bytes().endswith(PNG_END))
        if not (mend and is_whole):
            write(path)
        if mend and not is_whole:
            log.info("%s was missing or damaged, and has been made again.", shown(path))
    problem = method.user_problem
    if isinstance(problem, SensorProblem) and problem.truth and not mend:
        # The readings were made up. Keep them as a table that sensors=file reads.
        columns = problem.readings.columns()
        rows = (",".join(map(repr, row)) for row in np.stack(list(columns.values()), 1).tolist())
        write_text(folder.path / "readings.csv", "\n".join([",".join(columns), *rows, ""]))


def restore_results(folder: RunFolder, method: Method, record: dict[str, Any]) -> bool:
    """Make a finished run's missing or damaged files again, and return False if none can be."""
    try:
        solution = Solution.load(folder.solution, method.field.own_network())
    except InputError as error:
        if not folder.checkpoint.exists():
            log.warning("Warning: %s There is no checkpoint either, so training again.", error)
            return False
        solution = _from_checkpoint(folder, method, record)
        folder.solution.unlink(missing_ok=True)
    write_results(folder, solution, method, mend=True)
    return True


def _from_checkpoint(folder: RunFolder, method: Method, record: dict[str, Any]) -> Solution:
    field = field_of(Solution.load(folder.checkpoint, method.field.own_network()))
    scorer, history = scorer_of(method), HistoryLogger(folder.history).numbers()
    if method.user_problem.has_sensors:  # its band, forecast and report are in no checkpoint
        checkpoint = read_checkpoint(folder.checkpoint)
        method.on_load_checkpoint(checkpoint)
        method.load_state_dict(checkpoint["state_dict"])
        if len(method.field.pieces) < len(field.pieces):  # it gave only a warm start
            method.marcher.move_to(method.planned_steps - 1)
        return scorer.final(method, history)
    diagnostics, noise = record.get("diagnostics"), scorer.noise(field)
    solution = Solution(field, scorer.layout, scorer.reference, diagnostics, history, noise=noise)
    solution.advice = record.get("advice", "")
    solution.estimated_error = record.get("estimated_error", {})
    solution.scored_members = record.get("scored_members", [])
    return solution


def findings(solution: Solution) -> dict[str, Any]:
    """Return the entries of ``metrics.json`` that a solution gives."""
    names = ["metrics", "diagnostics", "failed_checks", "advice"]
    found = {
        name: getattr(solution, name) for name in [*names, "parameters", "parameter_intervals"]
    }
    found["smooth_peaks"] = {
        name: smooth_share(solution.reference[..., index], solution.periodic)
        for index, name in enumerate(solution.names)
        if solution.reference is not None and solution.y is None
    }
    if solution.estimated_error:
        found["estimated_error"] = solution.estimated_error
    if solution.family:
        found |= {"family": solution.family, "scored_members": solution.scored_members}
    if solution.sensors:
        found["sensors"] = solution.sensors.record()
    return found


def check_metrics(names: Collection[str], method: Method) -> None:
    """Refuse before training a name that the run will not have.

    Names under ``loss/`` pass, since the terms of the loss show only once it is computed.
    """
    scorer, known = scorer_of(method), {"loss/total", "steps", "train_seconds", "trusted"}
    if scorer.reference is not None:
        variables = method.user_problem.law.variables
        known |= {*SCORES, *(f"{variable}/{name}" for variable in variables for name in SCORES)}
    if doubtful := [name for name in names if name not in known and not name.startswith("loss/")]:
        with torch.random.fork_rng(devices=[]):
            _require(doubtful, known | logged_scores(scorer.final(method)).keys())


def read_metrics(names: Collection[str], folder: RunFolder) -> list[float | None]:
    """Return a finished run's figures. One is None if undefined, as S-Acc is without a shock."""
    record, rows = folder.read_record(), HistoryLogger(folder.history).numbers()
    metrics = record["metrics"]
    figures = {key: value for row in rows for key, value in row.items() if key != "step"}
    figures |= mean_over_variables(metrics) | record.get("diagnostics", {})
    figures |= {f"{v}/{name}": value for v in metrics for name, value in metrics[v].items()}
    figures |= {"steps": record["steps"], "train_seconds": record["train_seconds"]}
    figures["trusted"] = not record.get("failed_checks")
    _require(names, figures)
    scores: list[float | None] = []
    for name in names:
        defined = figures[name] is not None and math.isfinite(figures[name])
        scores.append(float(figures[name]) if defined else None)
        text = f"{scores[-1]:.4g}" if defined else "undefined"
        log.info("optimized_metric: %s is %s", name, text)
    return scores


def _require(names: Collection[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            hint = " Scores need a reference." if name in SCORES else did_you_mean(name, known)
            listed = ", ".join(sorted(known))
            raise InputError(f"optimized_metric cannot be {name!r}: this run has {listed}.{hint}")
