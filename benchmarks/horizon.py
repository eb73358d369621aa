"""Time and memory of a run, and of one ten times as long, with the same steps in each window."""

from benchmarks.common import configure, keep, timed_run
from wepinn.training.fitting import build_method

WINDOW_STEPS = 100


def measure(t_end):
    overrides = ["case=tank", f"domain.t_end={t_end}", "reference=none", "logger=csv"]
    windows = len(build_method(*configure(*overrides)).marcher.plan)
    steps = f"trainer.max_steps={WINDOW_STEPS * windows}"
    record = timed_run(*overrides, steps, "trainer.evaluations=0")
    costs = {key: record[key] for key in ("steps", "cpu_seconds", "megabytes")}
    return {"t_end": t_end, "windows": windows, **costs}


if __name__ == "__main__":
    keep([measure(t_end) for t_end in (0.2, 2)], "horizon")
