"""Whether a solution can be trusted. Light to import."""

from collections.abc import Mapping

from wepinn.inverse.report import SENSOR_LIMITS
from wepinn.upgrade import LIMITS_OF_FORMAT_3

# The L1 error over a variable's own variation: against a reference, and as estimated without one.
ERROR, ESTIMATE, ERROR_LIMIT = "variation_l1", "estimated_variation_l1", 0.05
# These hold whatever a reference says.
FIRM_LIMITS = {"unsolved_time": 0.0, "error_over_tolerance": 1.0, **SENSOR_LIMITS}

Metrics = Mapping[str, Mapping[str, float | None]]


def failures(diagnostics: Mapping[str, float], metrics: Metrics | None = None) -> list[str]:
    """Return the names of the checks that fail, such as ``u/variation_l1`` or ``unsolved_time``.

    The estimate only stands in for the error, so it cannot overrule a reference. A family goes
    by its worst member.
    """
    errors = {
        f"{name}/{ERROR}": scores.get(f"worst_{ERROR}", scores.get(ERROR))
        for name, scores in (metrics or {}).items()
    }
    known = {name: error for name, error in errors.items() if error is not None}
    wrong = [name for name, error in known.items() if not error <= ERROR_LIMIT]
    estimates = {name: ERROR_LIMIT for name in diagnostics if name.endswith(ESTIMATE)}
    limits = FIRM_LIMITS if known and not wrong else (estimates or LIMITS_OF_FORMAT_3) | FIRM_LIMITS
    limited = (name for name in diagnostics if name in limits)
    return wrong + [name for name in limited if not diagnostics[name] <= limits[name]]


def statement(failed: list[str]) -> str:
    """Return one sentence for a summary, a picture or a warning."""
    return f"Do not trust this solution: it fails {', '.join(failed)}."
