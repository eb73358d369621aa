"""Whether a solution can be trusted and, if not, what is likely to help. Light to import."""

from collections.abc import Mapping
from typing import Any

# With a reference: the L1 error over the reference's own variation, for each variable.
ERROR, ERROR_LIMIT = "variation_l1", 0.05
# Without one: the figures of `diagnostics`.
LIMITS = {
    "conservation_drift": 0.02,
    "weak_residual": 0.02,
    "entropy_violation": 0.005,
    "relative_residual": 0.1,
    "relative_entropy_violation": 0.1,
    "data_misfit": 0.1,
    "range_excess": 0.05,
    "unsolved_time": 0.0,
}
STRONG_FORM = ("diffpinn", "vpinn", "wpinn")

Metrics = Mapping[str, Mapping[str, float | None]]


def failures(diagnostics: Mapping[str, float], metrics: Metrics | None = None) -> list[str]:
    """The names of the checks that fail, such as ``u/variation_l1`` or ``weak_residual``.

    The diagnostics only stand in for the error, so they cannot overrule a reference.
    """
    errors = {f"{name}/{ERROR}": scores.get(ERROR) for name, scores in (metrics or {}).items()}
    known = {name: error for name, error in errors.items() if error is not None}
    wrong = [name for name, error in known.items() if not error <= ERROR_LIMIT]
    if known and not wrong and not diagnostics.get("unsolved_time"):
        return []
    limited = (name for name in diagnostics if name in LIMITS)
    return wrong + [name for name in limited if not diagnostics[name] <= LIMITS[name]]


def advice(failed: list[str], facts: Mapping[str, Any]) -> str:
    """The likeliest cause. ``facts`` are those of `tracking.scoring.facts_of`."""
    windows, steps = facts["windows"], facts["steps"]
    if steps < facts["planned_steps"]:
        return "Training stopped before its end. Let it finish, or train on from it with init_from."
    if facts["method"] in STRONG_FORM:
        return f"{facts['method']} differentiates its network, which smears jumps. Try method=wepinn."
    if facts["method"] == "wepinn_no_entropy" and any("entropy" in name for name in failed):
        return "Without the entropy loss, a jump can stand where a fan belongs. Try method=wepinn."
    if steps < windows * facts["sound_steps"]:
        return (
            f"{steps:,} steps are few for {windows} window(s) of time. Use recipe=fast and leave "
            "trainer.max_steps out, or raise it."
        )
    if windows < facts["natural_windows"]:
        return (
            f"The data call for {facts['natural_windows']} windows of time, and this run had "
            f"{windows}. Set grid.windows=auto."
        )
    if facts["branches"] == 1 and not facts["smooth"]:
        return "A network with one branch cannot jump. Try network=branching."
    if facts["degree"] < facts["sound_degree"]:
        return f"basis.degree={facts['degree']} sees only long waves. Raise it, or leave it out."
    return (
        "Some waves are too fine, or too weak beside others, for this recipe. Try recipe=accurate, "
        f"or shorter windows with grid.windows={2 * windows}."
    )


def statement(failed: list[str]) -> str:
    """One sentence for a summary, a picture or a warning."""
    return f"Do not trust this solution: it fails {', '.join(failed)}."
