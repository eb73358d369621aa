import pytest
from torch import nn

import wepinn
from wepinn.networks.field import POINTS_AT_ONCE
from wepinn.training import devices, machine

PROBLEM = wepinn.Problem(wepinn.Burgers(), "sin(2*pi*x)")


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_a_network_that_the_cgroup_cannot_hold_is_refused(tmp_path, monkeypatch, line, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text(f"{2**31}\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "own").write_text(f"1:cpu:/\n{line}\n")
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "OWN_CGROUP", tmp_path / "own")
    wide = nn.Sequential(nn.Linear(2, 10**5), nn.Tanh(), nn.Linear(10**5, 1))
    for options in ({"settings": {"network.width": 1024, "network.depth": 64}}, {"network": wide}):
        with pytest.raises(wepinn.InputError, match="allows 2 GiB"):
            wepinn.build(PROBLEM, **options)


def test_the_estimate_counts_what_backward_needs_at_each_point():
    network = nn.Sequential(nn.Linear(2, 500), nn.Tanh(), nn.Linear(500, 1))
    model = wepinn.build(PROBLEM, recipe="smoke", network=network, optimizer="adam")
    # The input and the output of tanh, in four bytes each, which the last layer shares.
    activations = 4 * (2 + 500) * max(model.points_per_step, POINTS_AT_ONCE)
    assert devices.estimated_memory(model) == pytest.approx(activations + 5 * 4 * 2001)
