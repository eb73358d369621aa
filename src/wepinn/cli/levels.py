"""A job with a tolerance: each level of effort is a job of its own, in a folder within."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from wepinn.cli.folder import RunFolder
from wepinn.cli.request import Outcome, Request
from wepinn.cli.resuming import write_results
from wepinn.console import log
from wepinn.files import atomic_path
from wepinn.report.record import LEVELS
from wepinn.report.summary import summarise
from wepinn.solution.solution import Solution
from wepinn.training.tolerance import converge, seed_at


def run_levels(
    request: Request,
    efforts: list[float],
    labels: dict[str, Any],
    run_job: Callable[[Request], Outcome],
) -> Outcome:
    """Finished levels are skipped, so the same command resumes. The best becomes the result."""
    folder, outcomes, records = RunFolder(request.folder), [], {}

    def solve_at(effort: float) -> Solution | None:
        level = RunFolder(_folder_of(request, effort))
        level.path.mkdir(parents=True, exist_ok=True)
        seed = seed_at(effort, efforts, int(request.config["seed"]))
        config = request.config | {"effort": effort, "seed": seed, "tolerance": None}
        config |= {"optimized_metric": None, "animation": False}  # these are the result's alone
        overrides = {k: v for k, v in request.overrides.items() if k != "tolerance"}
        overrides["effort"] = f"{effort:g}"
        outcomes.append(
            run_job(replace(request, folder=level.path, config=config, overrides=overrides))
        )
        if outcomes[-1].status != "finished":
            return None
        records[effort] = level.read_record()
        return Solution.load(level.solution)

    best = converge(efforts, request.config["tolerance"], solve_at)
    if best is None or outcomes[-1].status != "finished":
        status = "failed" if outcomes[-1].status == "failed" else "interrupted"
        folder.write_record(status, labels, reason=outcomes[-1].reason)
        return outcomes[-1]
    level, solution = RunFolder(_folder_of(request, best.effort)), best.solution
    for source in filter(Path.exists, [level.checkpoint, level.history]):
        with atomic_path(folder.path / source.name) as partial:
            shutil.copyfile(source, partial)
    write_results(folder, solution, request.config["animation"])
    record: dict[str, Any] = records[best.effort] | {
        "labels": labels,
        "effort": best.effort,
        "train_seconds": sum(record["train_seconds"] for record in records.values()),
        "estimated_error": solution.estimated_error,
        "diagnostics": solution.diagnostics,
        "failed_checks": solution.failed_checks,
        "advice": solution.advice,
    }
    log.info(summarise(folder.write_record(**record), folder.path))
    return Outcome("finished")


def _folder_of(request: Request, effort: float) -> Path:
    return request.folder / LEVELS / f"effort_{effort:g}"
