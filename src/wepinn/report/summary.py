"""The closing words of a run: how good the answer is, and where the files are."""

from pathlib import Path
from typing import Any

from wepinn.console import shown
from wepinn.report.sensor_summary import sensor_lines


def summarise(record: dict[str, Any], folder: Path) -> str:
    lines = [f"Finished {record['steps']:,} steps in {record['train_seconds']:.1f} s."]
    if record.get("planned_steps", 0) > record["steps"]:
        lines[0] += f" Training was stopped early, of {record['planned_steps']:,} planned."
    if record["metrics"]:
        lines.append(f"Against {record['reference']}:")
    for variable, scores in record["metrics"].items():
        l1, l2 = _percent(scores["rel_l1"]), _percent(scores["rel_l2"])
        line = f"  {variable}: relative L1 {l1}, relative L2 {l2}"
        if scores["s_rate"] is not None:
            line += f", S-Rate {_percent(scores['s_rate'])}, S-Acc {_percent(scores['s_acc'])}"
        lines.append(line)
    if "sensors" in record:
        lines += sensor_lines(record)
    else:
        checks = [f"{_words(name)} {value:.1e}" for name, value in record["diagnostics"].items()]
        lines.append("Without a reference: " + ", ".join(checks))
    if record["failed_checks"] and "sensors" not in record:
        lines.append(
            f"Training failed by these checks: {', '.join(map(_words, record['failed_checks']))}. "
            "Do not trust this solution. With method=wepinn, try recipe=accurate or another seed."
        )
    lines += [f"Warning: {warning}" for warning in record.get("warnings", [])]
    lines.append(f"Files: {shown(folder)} (solution.png, solution.npz, metrics.json, last.ckpt)")
    return "\n".join(lines)


def _percent(fraction: float | None) -> str:
    return "undefined" if fraction is None else f"{100 * fraction:.3g}%"


def _words(name: str) -> str:
    return name.replace("_", " ")
