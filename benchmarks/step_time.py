"""Where the time of a default step goes, and how near its matrix products come to the peak."""

import time
from collections import defaultdict

import torch

from benchmarks.common import configure, keep
from wepinn.experiments.training import build_method, cpu_tuning, fit, keep_freed_memory

STEPS = 200


def seconds(function, repeats):
    function()
    start = time.perf_counter()
    for _ in range(repeats):
        function()
    return (time.perf_counter() - start) / repeats


def gigaflops(pairs, repeats):
    work = sum(2 * a.shape[0] * a.shape[1] * b.shape[1] for a, b in pairs)
    return work / 1e9 / seconds(lambda: [a @ b for a, b in pairs], repeats)


def main():
    keep_freed_memory()
    problem, config = configure(f"trainer.max_steps={STEPS}")
    method = build_method(problem, config)
    batch, optimizer = method.batch_at(0), method.configure_optimizers()

    def network():
        branches = method.network(batch.inputs)
        (branches.states.sum() + branches.log_weights.sum()).backward()

    # Each layer has a product forward, one for its weights' gradient, and one for its input's.
    products, points = [], batch.inputs[0].numel()
    for index, layer in enumerate(method.network.perceptron.layers):
        weight = layer.detach()[:, :-1]
        below, above = torch.randn(weight.shape[1], points), torch.randn(weight.shape[0], points)
        products += [(weight, below), (above, below.T)] + [(weight.T, above)] * (index > 0)

    with cpu_tuning(threads=1):
        parts = defaultdict(float)
        parts["network: matrix products"] = seconds(lambda: [a @ b for a, b in products], STEPS)
        parts["network: activations, gates"] = seconds(network, STEPS) - sum(parts.values())
        parts["losses"] = seconds(lambda: method.loss(0).backward(), STEPS) - sum(parts.values())
        parts["optimiser"] = seconds(optimizer.step, STEPS)
        whole = seconds(lambda: fit(method, config, []), 2) / STEPS
        parts["Lightning"] = whole - sum(parts.values())
        ours = gigaflops(products, STEPS)
        peak = max(
            gigaflops([(torch.randn(n, n), torch.randn(n, n))], 5) for n in (512, 1024, 2048)
        )
    keep(
        [{"part": k, "ms": 1e3 * v, "per_cent": 100 * v / whole} for k, v in parts.items()],
        "step_time",
    )
    print(f"The products run at {ours:.0f} GFLOP/s: {ours / peak:.0%} of one core's {peak:.0f}.")


if __name__ == "__main__":
    main()
