"""Whether a solution can be trusted. Light to import."""

from collections.abc import Mapping

from wepinn.inverse.report import SENSOR_LIMITS

# With a reference: the L1 error over the reference's own variation, for each variable.
ERROR, ERROR_LIMIT = "variation_l1", 0.05
# Without one: the figures of `diagnostics`. `benchmarks.verdicts` calibrates these.
LIMITS = {
    "conservation_drift": 0.02,
    "weak_residual": 0.025,
    "entropy_violation": 0.0075,
    "relative_residual": 0.075,
    "relative_entropy_violation": 0.024,
    "data_misfit": 0.1,
    "range_excess": 0.05,
}
# These hold whatever a reference says.
FIRM_LIMITS = {"unsolved_time": 0.0, "error_over_tolerance": 1.0, **SENSOR_LIMITS}

Metrics = Mapping[str, Mapping[str, float | None]]


def failures(diagnostics: Mapping[str, float], metrics: Metrics | None = None) -> list[str]:
    """The names of the checks that fail, such as ``u/variation_l1`` or ``weak_residual``.

    The diagnostics only stand in for the error, so they cannot overrule a reference.
    """
    errors = {f"{name}/{ERROR}": scores.get(ERROR) for name, scores in (metrics or {}).items()}
    known = {name: error for name, error in errors.items() if error is not None}
    wrong = [name for name, error in known.items() if not error <= ERROR_LIMIT]
    limits = FIRM_LIMITS if known and not wrong else LIMITS | FIRM_LIMITS
    limited = (name for name in diagnostics if name in limits)
    return wrong + [name for name in limited if not diagnostics[name] <= limits[name]]


def statement(failed: list[str]) -> str:
    """One sentence for a summary, a picture or a warning."""
    return f"Do not trust this solution: it fails {', '.join(failed)}."
