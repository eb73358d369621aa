"""What a run's readings say of it, in words."""

from typing import Any

from wepinn.evaluation.verdict import statement

ADVICE = {
    "readings_misfit": "It is far from the readings that it was fitted to: check their units and "
    "gaps in the log, and the law's parameters, or train for longer.",
    "held_out_ratio": "It foretold hidden readings worse than the classical estimator did.",
    "resolved_ratio": "The law, solved by itself, does not reproduce the fit: check its units, "
    "learn its parameters from another start, or for a real road use pde=traffic.",
    "parameters_at_bounds": "A parameter ended at a bound, which learn={name:[low,high]} sets.",
}


def sensor_lines(record: dict[str, Any]) -> list[str]:
    sensors, lines = record["sensors"], []
    if record["parameters"]:
        lines.append(
            "Learned " + ", ".join(f"{k} = {v:.4g}" for k, v in record["parameters"].items())
        )
    lines.append("Against the readings (relative L1):")
    for name, row in sensors["misfits"].items():
        parts = [f"fitted {_percent(row['fitted'])}"]
        parts.append(f"the law by finite volumes {_percent(row['resolved'])}")
        if row["held_out"] is not None:
            peer = f"{sensors['peer']} {_percent(row['classical'])}"
            parts.append(f"held out {_percent(row['held_out'])} ({peer})")
        lines.append(f"  {name}: {', '.join(parts)}")
    if "held_out_ratio" not in record["diagnostics"]:
        lines.append("No readings were held out, so nothing says how good the fit is between them.")
    if failed := record["failed_checks"]:
        lines.append(" ".join([statement(failed), *dict.fromkeys(map(_advice, failed))]))
    return lines


def _advice(check: str) -> str:
    return ADVICE.get(check, "More sensors or less noise would bring it nearer to the reference.")


def _percent(fraction: float | None) -> str:
    return "undefined" if fraction is None else f"{100 * fraction:.3g}%"
