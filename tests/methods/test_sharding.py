import os
import subprocess
import sys
from functools import partial

import pytest
import torch
from helpers import METHODS, loss_at, method_for, problem_for
from torch.nn.parallel import DistributedDataParallel

from wepinn.weakform.sharding import Shard

SIDES = [("river", "wepinn"), ("open_tube", "wepinn"), ("viscous", "vpinn"), ("signal", "wpinn")]
# With its cut cells and last face, grid.t=7 has 9 rows and does not divide between two ranks.
CONFIGURATIONS = [
    *(
        (case, name, {"grid__t": rows})
        for name in METHODS
        for case, rows in (("sod", 6), ("waves", 7))
    ),
    *((case, name, {"grid__t": 6, "grid__windows": 2}) for case, name in SIDES),
    ("disk", "wepinn", {"grid__t": 6, "basis__projection": "fft"}),
    ("merge", "wepinn", {"grid__t": 12, "loss": "paper"}),
    ("fan", "wpinn", {"grid__t": 6, "method__form": "kruzhkov"}),
]


def loss_and_gradient(case, name, settings, shard=None):
    method = method_for(
        problem_for(f"case={case}"), name, shard, grid__x=12, basis__degree=4, **settings
    )
    method.forward = partial(loss_at, method)
    model = DistributedDataParallel(method, broadcast_buffers=False) if shard else method
    for step in (0, method.planned_steps - 1):  # with two windows, one in each
        method.zero_grad()
        loss = model(step)
        loss.backward()
    return [loss.detach(), *(p.grad for p in method.parameters())]


@pytest.fixture(scope="module")
def two_ranks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    ranks = [
        subprocess.Popen([sys.executable, __file__, str(r), folder], env=environment)
        for r in (0, 1)
    ]
    assert [rank.wait(300) for rank in ranks] == [0, 0]
    return [torch.load(folder / f"{rank}.pt") for rank in (0, 1)]


def test_two_ranks_give_one_ranks_loss_and_gradient(two_ranks):
    for index, configuration in enumerate(CONFIGURATIONS):
        alone = loss_and_gradient(*configuration)
        for rank in two_ranks:
            torch.testing.assert_close(
                rank[index], alone, msg=lambda m, c=configuration: f"{c}: {m}"
            )


if __name__ == "__main__":
    number, place = int(sys.argv[1]), sys.argv[2]
    torch.distributed.init_process_group("gloo", f"file://{place}/store", world_size=2, rank=number)
    results = [
        loss_and_gradient(*configuration, Shard(number, 2)) for configuration in CONFIGURATIONS
    ]
    torch.save(results, f"{place}/{number}.pt")
    torch.distributed.destroy_process_group()
