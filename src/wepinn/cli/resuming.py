"""Writes a run's result, and picks up what its folder holds: a checkpoint, or a result."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wepinn.cli.folder import RunFolder
from wepinn.console import log, shown
from wepinn.errors import InputError
from wepinn.methods.base import Method
from wepinn.solution.files import read_checkpoint
from wepinn.solution.layout import Layout
from wepinn.solution.solution import Solution, field_of
from wepinn.training.history import HistoryLogger
from wepinn.training.scoring import scorer_of
from wepinn.training.starting import Weights

PNG_END = b"IEND\xaeB`\x82"


@dataclass(frozen=True)
class Start:
    """A checkpoint to resume exactly, or weights to start from, or neither."""

    checkpoint: Path | None = None
    weights: Weights | None = None


def pick_up(path: Path, method: Method, planned: int, more_steps: bool) -> Start:
    """Go on from the checkpoint of a run of ``planned`` steps, exactly if its recipe is ours."""
    try:
        Solution.load(path)
        checkpoint = read_checkpoint(path)
        run, done = checkpoint.get("run", {}), checkpoint["global_step"]
        if run.get("fingerprint") == method.recipe.fingerprint():
            log.info("Resuming from %s", shown(path))
            return Start(checkpoint=path)
        weights = Weights(path, done, min(done / run.get("steps", planned), 1))
        weights.load_into(method)
    except InputError as error:
        raise InputError(f"Cannot resume from the checkpoint. {error}") from None
    reason = "The recipe has changed since it was saved"
    if more_steps:
        reason = "trainer.max_steps has been raised"
    log.info(
        "Resuming from the weights in %s, at step %s of %s. %s, so the optimiser starts afresh.",
        shown(path),
        f"{method.marcher.head_start.step:,}",
        f"{method.planned_steps:,}",
        reason,
    )
    return Start(weights=weights)


def write_results(folder: RunFolder, solution: Solution, animated: bool) -> None:
    """Write every file that shows a finished run's solution."""
    solution.save(folder.solution)
    solution.plot(folder.picture)
    for path in folder.traffic if solution.is_road else ():
        solution.save_traffic(path)
    if animated:
        solution.animate(folder.animation)


def restore_results(folder: RunFolder, method: Method, record: dict[str, Any]) -> bool:
    """Whether a finished run has its files, once any that is missing or damaged is made again."""
    own = method.field.own_network()
    try:
        solution = Solution.load(folder.solution, own)
    except InputError as error:
        if not folder.checkpoint.exists():
            log.warning("Warning: %s There is no checkpoint either, so training again.", error)
            return False
        solution = _from_checkpoint(folder, method, record)
        solution.save(folder.solution)
        _say_restored(folder.solution)
    if not (folder.picture.exists() and folder.picture.read_bytes().endswith(PNG_END)):
        solution.plot(folder.picture)
        _say_restored(folder.picture)
    for path in folder.traffic if solution.is_road else ():
        if not path.exists():
            solution.save_traffic(path)
            _say_restored(path)
    if method.recipe.config["animation"] and not folder.animation.exists():
        solution.animate(folder.animation)
        log.info("Wrote %s", shown(folder.animation))
    return True


def _from_checkpoint(folder: RunFolder, method: Method, record: dict[str, Any]) -> Solution:
    field = field_of(Solution.load(folder.checkpoint, method.field.own_network()))
    scorer, history = scorer_of(method), HistoryLogger(folder.history).numbers()
    if method.user_problem.has_sensors:  # its band, forecast and report are in no checkpoint
        checkpoint = read_checkpoint(folder.checkpoint)
        method.on_load_checkpoint(checkpoint)
        method.load_state_dict(checkpoint["state_dict"])
        return scorer.final(method, history)
    layout = Layout.of(method.user_problem)
    solution = Solution(field, layout, scorer.reference, record.get("diagnostics"), history)
    solution.advice = record.get("advice", "")
    solution.estimated_error = record.get("estimated_error", {})
    return solution


def _say_restored(path: Path) -> None:
    log.warning("Warning: %s was missing or damaged, and has been made again.", shown(path))
