"""Programs that were written against the manual of release 0.2."""

import lightning
import pytest
import torch
from helpers import ROOT, problem_for
from torch import nn

import wepinn

QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
TINY = {"grid.t": 8, "grid.x": 16, "basis.degree": 4, "grid.windows": 2, "reference": "none"}


class Starts(nn.Module):
    def __init__(self, setup):
        super().__init__()
        self.seen = []
        self.enter_window(setup)

    def enter_window(self, setup):
        self.seen.append(setup.problem.frame.start)


class Own(wepinn.Method):
    def __init__(self, setup, weight=0.5):
        super().__init__(setup)
        self.starts, self.weight, self.length = Starts(setup), weight, self.planned_steps
        self.network = nn.Sequential(nn.Linear(2, 8), nn.Tanh(), nn.Linear(8, 1))

    def loss_terms(self, batch):
        initial, interior = batch.evaluate(self.network)
        flux = self.law.conservation(interior.mean()).fluxes[0]
        start = self.problem.initial(batch.initial_points[1:]).to(flux)
        return {"flux": batch.mean(flux[0] ** 2), "start": initial.distance_squared(start).mean()}

    def loss_weights(self, progress):
        return {"flux": self.weight * progress}

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.1)

    def configure_callbacks(self):
        return []


def test_an_own_method_with_its_own_parts_goes_through_the_windows():
    model = wepinn.build(problem_for("case=sine"), Own, steps=8, settings=TINY)
    lightning.Trainer(max_steps=8, **QUIET).fit(model)
    assert (sorted(set(model.starts.seen)), model.length) == ([0, 0.5], 8)
    assert wepinn.evaluate(model).diagnostics["unsolved_time"] == 0


@pytest.mark.parametrize(
    ("name", "overrides"),
    [("river", ["case=river"]), ("sensors", ["case=ring", "sensors=synthetic", "learn=[v_max]"])],
)
def test_an_own_trainer_resumes_a_checkpoint_of_format_2(name, overrides):
    path = ROOT / f"tests/cli/released/2/interrupted_{name}/last.ckpt"
    small = TINY | {"network.width": 6, "network.depth": 2}
    model = wepinn.build(problem_for(*overrides), recipe="smoke", steps=12, settings=small)
    lightning.Trainer(**QUIET).fit(model, ckpt_path=path)
    before, after = wepinn.Solution.load(path).u, wepinn.evaluate(model).u
    assert model.global_step == 12
    assert abs(after - before)[:40].max() < 1e-5  # the first window was finished
    assert 0 < abs(after - before).mean() < 0.1 * before.std()
