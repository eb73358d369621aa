"""What one step asks of a device: operations, and waits of the host until it is idle.

They are counted on torch's meta device, which computes nothing. So this times no GPU. An operation
is about one kernel launch, and views are left out.
"""

from collections import Counter

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from benchmarks.common import configure, keep
from wepinn.training.fitting import build_method

CASES = ("waves", "sod", "disk")
STEPS = range(3, 7)  # past the optimiser's start, and over two of its periods


class Counting(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.counts = Counter(operations=0, waits=0)

    def __torch_dispatch__(self, operation, types, arguments=(), options=None):
        source = arguments[0] if arguments else None
        if operation is torch.ops.aten._local_scalar_dense.default and source.is_meta:
            self.counts["waits"] += 1
            return source.dtype == torch.bool or 1.0
        result = operation(*arguments, **(options or {}))
        if not operation.is_view and not (torch.is_tensor(result) and result.is_cpu):
            self.counts["operations"] += 1
            if operation is torch.ops.aten._to_copy.default and source.is_cpu:
                self.counts["waits"] += not options.get("non_blocking")
        return result


def count(case):
    method = build_method(*configure(f"case={case}")).to("meta")
    optimizer = method.configure_optimizers()
    for step in range(STEPS.stop):
        if step <= STEPS.start:
            counting = Counting()
        with counting:
            optimizer.zero_grad()
            method.loss(step).backward()
            optimizer.step()
    return {"case": case, **{name: n / len(STEPS) for name, n in counting.counts.items()}}


if __name__ == "__main__":
    keep([count(case) for case in CASES], "launches")
