"""Where the time of a default step goes, and how near its matrix products come to the peak."""

import time

import torch

from benchmarks.common import configure, keep
from wepinn.training.cpu import cpu_tuning, keep_freed_memory
from wepinn.training.fitting import build_method, fit

STEPS = 200


def seconds(function, repeats):
    function()
    start = time.perf_counter()
    for _ in range(repeats):
        function()
    return (time.perf_counter() - start) / repeats


def operations(products):
    return sum(2 * a.shape[0] * a.shape[1] * b.shape[1] for a, b in products)


def matrix_products(network, points):
    """Each layer has one forward, one for its weights' gradient, and one for its input's."""
    for index, layer in enumerate(network.perceptron.layers):
        weight = layer.detach()[:, :-1] if index else layer.detach()[:, network.used]
        below, above = torch.randn(weight.shape[1], points), torch.randn(weight.shape[0], points)
        yield from [(weight, below), (above, below.T)] + [(weight.T, above)] * (index > 0)


def main():
    keep_freed_memory()
    problem, config = configure(f"trainer.max_steps={STEPS}")
    method = build_method(problem, config)
    optimizer, samples = method.configure_optimizers(), (0, STEPS // 2, STEPS - 1)
    staged = {step: build_method(problem, config) for step in samples}  # one for each grid size
    for step, one in staged.items():
        one.marcher.move_to(step)
    inputs = [one.batch_at(step).inputs for step, one in staged.items()]
    products = [pair for x in inputs for pair in matrix_products(method.network, x[0].numel())]

    def multiply():
        for a, b in products:
            a @ b

    def network():
        for branches in map(method.network, inputs):
            (branches.states.sum() + branches.log_weights.sum()).backward()

    def loss():
        for step, one in staged.items():
            one.loss(step).backward()

    layers = {"matrix products": multiply, "activations and gates": network, "losses": loss}
    with cpu_tuning(threads=1):
        parts = {}
        for name, function in layers.items():  # each includes the one before
            parts[name] = seconds(function, 60) / len(samples) - sum(parts.values())
        parts["optimiser"] = seconds(optimizer.step, STEPS)
        method = build_method(problem, config)  # the steps above had no meaning
        whole = seconds(lambda: fit(method, config, []), 2) / STEPS
        parts["Lightning and the rest"] = whole - sum(parts.values())
        ours = operations(products) / len(samples) / parts["matrix products"] / 1e9
        squares = [torch.randn(n, n) for n in (512, 1024, 2048)]
        peak = max(operations([(a, a)]) / seconds(lambda a=a: a @ a, 5) for a in squares) / 1e9
    rows = [{"part": k, "ms": 1e3 * v, "per_cent": 100 * v / whole} for k, v in parts.items()]
    keep(rows, "step_time")
    print(f"The products run at {ours:.0f} GFLOP/s: {ours / peak:.0%} of one core's {peak:.0f}.")


if __name__ == "__main__":
    main()
