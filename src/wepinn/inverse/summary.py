"""What a run's readings say of it, in words."""

from typing import Any

from wepinn.solution.verdict import statement

ADVICE = {
    "readings_misfit": "It is far from the readings that it was fitted to: check their units and "
    "gaps in the log, and the law's parameters, or train for longer.",
    "held_out_ratio": "It foretold hidden readings worse than the classical estimator did.",
    "resolved_ratio": "The law, solved by itself, does not reproduce the fit: check its units, "
    "learn its parameters from another start, or for a real road use pde=traffic.",
    "parameters_at_bounds": "A parameter ended at a bound, which learn={name:[low,high]} sets.",
    "parameters_not_fixed": "Type the parameters that the readings do not fix, or add readings of "
    "other states or quantities.",
    "against_direction": "The readings show traffic going the other way: check sensors.direction.",
}
GROUNDS = {
    "shown": "as the readings show",
    "likely": "as the readings suggest",  # in records of earlier releases
    "stated": "which the readings neither show nor contradict",
    "contradicted": "which the readings contradict",
}


def sensor_lines(record: dict[str, Any]) -> list[str]:
    sensors, lines = record["sensors"], []
    intervals = record.get("parameter_intervals", {})
    for name, value in record["parameters"].items():
        low, high = intervals.get(name, (None, None))
        interval = "" if low is None else f", with the 90% interval {low:.4g} to {high:.4g}"
        doubt = ". The readings do not fix it" if name in sensors.get("not_fixed", ()) else ""
        lines.append(f"Learned {name} = {value:.4g}{interval}{doubt}.")
    lines += [f"Learned {name} = {text}" for name, text in sensors.get("fields", {}).items()]
    if direction := sensors.get("direction"):
        lines.append(
            f"Positions are {direction} with the traffic, {GROUNDS[sensors['direction_is']]}."
        )
    if places := ", ".join(f"{place:g}" for place in sensors.get("disagreeing", ())):
        lines.append(f"The counts at x = {places} disagree with those of the next stations.")
    lines.append("Against the readings (relative L1):")
    for name, row in sensors["misfits"].items():
        parts = [f"fitted {_percent(row['fitted'])}"]
        parts.append(f"the law by finite volumes {_percent(row['resolved'])}")
        if row["held_out"] is not None:
            peer = f"{sensors['peer']} {_percent(row['classical'])}"
            if "interpolation" in row:
                peer += f", interpolation {_percent(row['interpolation'])}"
            what = "at detectors or probes left out" if "interpolation" in row else "held out"
            parts.append(f"{what} {_percent(row['held_out'])} ({peer})")
        lines.append(f"  {name}: {', '.join(parts)}")
    if "held_out_ratio" not in record["diagnostics"]:
        lines.append("No readings were held out, so nothing says how good the fit is between them.")
    if forecast := sensors.get("forecast"):
        lines += _forecast_lines(forecast)
    if failed := record["failed_checks"]:
        lines.append(" ".join([statement(failed), *dict.fromkeys(map(_advice, failed))]))
    return lines


def _forecast_lines(forecast: dict[str, Any]) -> list[str]:
    horizons = ", ".join(f"{horizon:.3g}" for horizon in forecast["horizons"])
    lines = [
        f"From t = {forecast['start']:.4g} on, this is a forecast. Within the record, forecasts up "
        f"to {horizons} ahead missed the readings by:"
    ]
    for name, errors in forecast["error"].items():
        ours, peer = (
            ", ".join(map(_percent, e)) for e in (errors, forecast["nothing_changes"][name])
        )
        lines.append(f"  {name}: {ours} (if nothing changes, {peer})")
    return lines


def _advice(check: str) -> str:
    return ADVICE.get(check, "More sensors or less noise would bring it nearer to the reference.")


def _percent(fraction: float | None) -> str:
    return "undefined" if fraction is None else f"{100 * fraction:.3g}%"
