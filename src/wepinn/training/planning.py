"""Shows what a run will train, and about how long that will take, before it starts."""

import time

import torch

from wepinn.errors import warn
from wepinn.methods.base import Method

LONG_RUN = 600  # seconds
LISTED_WINDOWS = 12
PROBE_POINTS = 4096
# A whole step costs so many passes through the network and back, and so many seconds for each
# variable besides.
PASSES, DIFFERENTIATED_PASSES, OVERHEAD = 1.0, 2.0, 3.5e-3


def estimated_seconds(method: Method) -> float:
    """From the time that the network takes for some points on this machine's CPU."""
    passes = DIFFERENTIATED_PASSES if method.differentiates else PASSES
    per_point, finest = passes * _seconds_per_point(method), method.problem.spec
    effort = method.marcher.controller.effort
    dimension, total = method.problem.dimension, 0.0
    for spec in method.marcher.plan if method.planned_steps else []:
        points = sum(rows * cells**dimension for rows, cells in spec.grids) / len(spec.grids)
        points *= method.points_per_step / (finest.rows * finest.cells**dimension)
        steps = spec.steps - spec.finish_steps + effort.steps_like(spec.finish_steps)
        total += steps * (OVERHEAD * method.problem.variables + per_point * points)
    return total


def describe_plan(method: Method) -> str:
    plan = method.marcher.plan if method.planned_steps else []
    lines = [f"{'window':>6} {'start':>10} {'stop':>10} grid.t grid.x degree   steps"]
    for number, spec in enumerate(plan, 1):
        if number < LISTED_WINDOWS or number == len(plan):
            times = f"{number:>6} {spec.start:>10.4g} {spec.stop:>10.4g}"
            lines.append(
                f"{times} {spec.rows:>6} {spec.cells:>6} {spec.degree:>6} {spec.steps:>7,}"
            )
        elif number == LISTED_WINDOWS:
            lines.append(f"{'...':>6}")
    if method.marcher.measures:
        lines.append("The audit of each window may refine or split it, and changes the later ones.")
    return "\n".join([f"The plan: {_extent(method, estimated_seconds(method))}.", *lines])


def warn_if_long(method: Method) -> None:
    if (seconds := estimated_seconds(method)) > LONG_RUN:
        warn(
            f"This run plans {_extent(method, seconds)}. To shorten it, lower effort, "
            "domain.t_end, grid.windows or trainer.max_steps. dry_run=true shows the plan."
        )


def _extent(method: Method, seconds: float) -> str:
    windows = len(method.marcher.plan)
    unit, size = ("s", 1) if seconds < 120 else ("min", 60) if seconds < 7200 else ("h", 3600)
    return (
        f"{method.planned_steps:,} steps in {windows} window{'s' * (windows > 1)} of time, "
        f"about {seconds / size:.{int(size > 60)}f} {unit} on one CPU core"
    )


def _seconds_per_point(method: Method) -> float:
    """The best of a few passes. They leave no gradient, and use up no random numbers."""
    network, rows = method.network, 1 + method.problem.dimension
    weights = [weight for weight in network.parameters() if weight.requires_grad]
    if not weights:
        return 0.0
    points = torch.linspace(0, 1, PROBE_POINTS).repeat(rows, 1).to(weights[0])
    times = []
    with network.evaluating(), torch.enable_grad(), torch.random.fork_rng(devices=[]):
        inputs = network.encode(points)
        for _ in range(3):
            start = time.process_time()
            total = torch.stack([part.sum() for part in network(inputs)]).sum()
            torch.autograd.grad(total, weights, allow_unused=True)
            times.append(time.process_time() - start)
    return min(times) / PROBE_POINTS
