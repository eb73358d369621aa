"""What the framework promises to a user's own method."""

import random

import numpy as np
import pytest
import torch
from helpers import interrupted_at, job, own_module, record

import wepinn

PROBLEM = wepinn.Problem(wepinn.Burgers(), "sin(2*pi*x)", t_end=0.3)
NOISY = """
    import random
    import numpy as np, torch, wepinn

    class Noisy(wepinn.DiffPINN):
        def __init__(self, setup):
            super().__init__(setup)
            self.offset = float(torch.rand(())) + np.random.rand() + random.random()

        def loss_terms(self, batch):
            state = self.state_at(torch.rand(2, 50))
            noise = self.offset + np.random.rand() + random.random()
            drawn = torch.nn.functional.dropout(state - noise).square().mean()
            return {**super().loss_terms(batch), "drawn": drawn}
"""


@pytest.mark.usefixtures("undrawn")
def test_the_seed_decides_all_that_a_method_draws_also_across_a_resume(tmp_path, monkeypatch):
    own_module(tmp_path, "noisy", NOISY, monkeypatch)
    typed = ["method._target_=noisy.Noisy", "grid.windows=2", "reference=none"]

    def trained(name, *more):
        torch.seed(), np.random.seed(), random.seed()
        assert job(tmp_path / name, *typed, *more).status == "finished"
        return wepinn.Solution.load(tmp_path / name).history["loss/drawn"].dropna().iloc[-1]

    with interrupted_at(12):
        assert job(tmp_path / "resumed", *typed).status == "interrupted"
    assert trained("resumed") == trained("unbroken") != trained("other", "seed=1")


@pytest.mark.filterwarnings("ignore:Do not trust")
def test_training_leaves_the_callers_random_numbers_alone():
    def draws(between):
        torch.manual_seed(5), np.random.seed(5), random.seed(5)
        between()
        return float(torch.rand(())), np.random.rand(), random.random()

    assert draws(lambda: wepinn.solve(PROBLEM, recipe="smoke", steps=2)) == draws(lambda: None)


@pytest.mark.parametrize(
    ("term", "found"), [(torch.ones(3, 4), r"has shape \(3, 4\)"), (0.5, "is 0.5")]
)
def test_a_loss_term_that_is_no_scalar_tensor_is_named(term, found):
    class Careless(wepinn.DiffPINN):
        def loss_terms(self, batch):
            return {**super().loss_terms(batch), "mine": term}

    with pytest.raises(wepinn.InputError, match=f"'mine' of Careless {found}"):
        wepinn.solve(PROBLEM, Careless, recipe="smoke")


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_comparison_of_losses_gives_each_method_the_same_windows_and_steps(tmp_path):
    """So little effort fails every audit, which would have WEPINN alone split its windows."""
    typed = ["+problem=v1/gate", "recipe=fast", "effort=0.01", "finish=none", "reference=none"]
    for method in ("wepinn", "cvpinn"):
        job(tmp_path / method, *typed, f"method={method}")
    ours, theirs = (record(tmp_path / method) for method in ("wepinn", "cvpinn"))
    assert (ours["steps"], ours["plan"]) == (theirs["steps"], theirs["plan"])
    assert len(ours["plan"]) > 1
