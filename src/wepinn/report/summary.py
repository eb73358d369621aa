"""The closing words of a run: how good the answer is, and where the files are."""

from pathlib import Path
from typing import Any

from wepinn.console import shown
from wepinn.solution.verdict import statement

MANY_SMOOTH_PEAKS = 0.1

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


def summarise(record: dict[str, Any], folder: Path) -> str:
    """Return the summary of a finished run, from its ``metrics.json``."""
    lines = [f"Finished {record['steps']:,} steps in {record['train_seconds']:.1f} s."]
    files = "solution.png, solution.npz, metrics.json"
    if (folder / "traffic.csv").exists():
        files += ", traffic.csv, traffic.png"
    if record["steps"]:
        files += ", last.ckpt"
    else:
        lines = ["Finished without training."]
    if record["steps"] and (windows := len(record.get("seams", [])) - 1) > 1:
        lines[0] += f" They covered {windows} windows of time."
    if record.get("planned_steps", 0) > record["steps"]:
        lines[0] += f" Training was stopped early, of {record['planned_steps']:,} planned."
    if estimates := record.get("estimated_error"):
        listed = ", ".join(f"{name} {_percent(error)}" for name, error in estimates.items())
        level = f", at effort={record['effort']:g}" if "effort" in record else ""
        lines.append(f"Estimated relative L1, without a reference{level}: {listed}")
    if members := record.get("scored_members"):
        lines.append(f"Errors are means over {len(members)} members, at random and at corners.")
    if record["metrics"]:
        lines.append(f"Against {record['reference']}:")
    for variable, scores in record["metrics"].items():
        l1, l2 = _percent(scores["rel_l1"]), _percent(scores["rel_l2"])
        line = f"  {variable}: relative L1 {l1}, relative L2 {l2}"
        if scores.get("variation_l1") is not None:
            line += f", L1 over its variation {_percent(scores['variation_l1'])}"
        if scores["s_rate"] is not None:
            line += f", S-Rate {_percent(scores['s_rate'])}, S-Acc {_percent(scores['s_acc'])}"
        if "worst_rel_l1" in scores:
            line += f"; the worst member has relative L1 {_percent(scores['worst_rel_l1'])}"
        lines.append(line)
        if (share := record.get("smooth_peaks", {}).get(variable, 0)) > MANY_SMOOTH_PEAKS:
            lines.append(f"    {share:.0%} of what S-Rate counts here are steep smooth waves.")
    if "sensors" in record:
        lines += _sensor_lines(record)
    elif record["failed_checks"]:
        lines.append(f"{statement(record['failed_checks'])} {record.get('advice', '')}".strip())
    lines += [f"Warning: {warning}" for warning in record.get("warnings", [])]
    lines.append(f"Files: {shown(folder)} ({files})")
    return "\n".join(lines)


def _sensor_lines(record: dict[str, Any]) -> list[str]:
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
