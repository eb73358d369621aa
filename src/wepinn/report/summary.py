"""The closing words of a run: how good the answer is, and where the files are."""

from pathlib import Path
from typing import Any

from wepinn.console import shown
from wepinn.inverse.summary import sensor_lines
from wepinn.solution.verdict import statement

MANY_SMOOTH_PEAKS = 0.1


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
        lines += sensor_lines(record)
    elif record["failed_checks"]:
        lines.append(f"{statement(record['failed_checks'])} {record.get('advice', '')}".strip())
    lines += [f"Warning: {warning}" for warning in record.get("warnings", [])]
    lines.append(f"Files: {shown(folder)} ({files})")
    return "\n".join(lines)


def _percent(fraction: float | None) -> str:
    return "undefined" if fraction is None else f"{100 * fraction:.3g}%"
