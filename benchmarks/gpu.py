"""Times a step of training on a CUDA GPU and on the CPU, and says which `trainer=auto` takes."""

import statistics
import time
import warnings

import torch
from lightning import Callback

from benchmarks.common import configure, keep
from wepinn.training.arithmetic import cpu_tuning, keep_freed_memory
from wepinn.training.devices import has_large_step, hide_unusable_cuda, threads_for
from wepinn.training.fitting import build_method, fit

RUNS = {
    "default": [],
    "sod": ["case=sod"],
    "round_dam (2D)": ["case=round_dam"],
    "recipe=paper": ["recipe=paper"],
}
STEPS, FEW_STEPS = 150, 15  # the latter for a large step on the CPU


class Stopwatch(Callback):
    """Notes the time after each step, once the GPU has done all that the step has queued."""

    def __init__(self):
        self.times = []

    def on_train_batch_end(self, trainer, method, *_):
        if method.device.type == "cuda":
            torch.cuda.synchronize()
        self.times.append(time.perf_counter())

    def median_step(self):
        """The median lies on the middle one of a window's three grids, and ignores any finish."""
        return statistics.median(b - a for a, b in zip(self.times, self.times[1:], strict=False))


def built(overrides, trainer, steps):
    typed = [*overrides, f"trainer={trainer}", f"trainer.max_steps={steps}", "grid.windows=1"]
    with cpu_tuning(threads=1):
        return build_method(*configure(*typed), ["trainer.max_steps", "grid.windows"])


def milliseconds(method):
    stopwatch = Stopwatch()
    fit(method, method.recipe.config, [stopwatch])
    return 1e3 * stopwatch.median_step()


def measure(name, overrides, steps=STEPS):
    on_gpu = built(overrides, "gpu", steps)
    is_large = has_large_step(on_gpu)
    on_cpu = built(overrides, "cpu", min(steps, FEW_STEPS) if is_large else steps)
    gpu, cpu = milliseconds(on_gpu), milliseconds(on_cpu)
    return {
        "run": name,
        "gpu_ms": gpu,
        "cpu_ms": cpu,
        "cpu_threads": threads_for(on_cpu),
        "quicker": "gpu" if gpu < cpu else "cpu",
        "auto_takes": "gpu" if is_large else "cpu",
        "gpu": torch.cuda.get_device_name(0),
    }


def main():
    hide_unusable_cuda()
    if not torch.cuda.is_available():
        print("Skipped: torch finds no CUDA GPU that it can use.")
        return
    keep_freed_memory()
    with warnings.catch_warnings(action="ignore"):
        keep([measure(name, overrides) for name, overrides in RUNS.items()], "gpu")


if __name__ == "__main__":
    main()
