"""The balances of boxes against mathematics, and the finishes within a run."""

import lightning
import numpy as np
import pytest
import torch
from helpers import interrupted_at, job, problem_for, record, riemann, run
from torch import nn

import wepinn
from wepinn.marching.finishes import GaussNewton, Step, gauss_newton_step, set_weights, weights_of
from wepinn.problems.domain import mesh
from wepinn.scaling.window import Window, WindowSpec
from wepinn.weakform.boxes import AT_END, CHORD_POINTS, Boxes
from wepinn.weakform.partition import Partition, Probe

QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
TINY = {"grid.t": 12, "grid.x": 32, "basis.degree": 8, "network.width": 8, "network.depth": 2}
TYPED = [f"{key}={value}" for key, value in TINY.items()]


class OneJump(wepinn.Network):
    """Two constant states, with a straight jump from the middle of the box at some speed."""

    def __init__(self, left, right, speed, normal=(1.0,)):
        super().__init__()
        self.numbers = nn.Parameter(torch.tensor([left, right, speed], dtype=torch.float64))
        self.normal = normal

    def encode(self, points):
        return points

    def forward(self, inputs):
        t, *x = inputs
        ahead = sum(n * (a - 0.5) for n, a in zip(self.normal, x, strict=True))
        ahead = ahead - self.numbers[2] * t
        logits = 30 * torch.stack([-ahead, ahead])
        states = torch.stack([self.numbers[0] + 0 * t, self.numbers[1] + 0 * t])[None]
        return wepinn.Branches(states, logits.softmax(0), logits.log_softmax(0))


def window_of(problem):
    return Window(problem, WindowSpec(0, problem.domain.t_end, follow_waves=False))


def lattice(problem, counts=(7, 23)):
    """Even boxes, without those at t = 0."""
    lows = mesh(*(torch.arange(n).double() / n for n in counts)).flatten(1)
    spans = (1 / lows.new_tensor(counts))[:, None].expand_as(lows)
    return Boxes(window_of(problem), lows, spans, sharp=True)


def leaders_in(boxes, network):
    return boxes.leaders(Probe(network).branches(boxes.points))


def gained(boxes, network):
    """What all boxes gain, without the weights that fall with time."""
    weights = 1 + (AT_END - 1) * boxes.lows[0]
    return float((boxes.gains(leaders_in(boxes, network)) / weights).abs().sum())


def violated(boxes, network):
    return float(boxes.violations(leaders_in(boxes, network)).sum())


def test_boxes_balance_across_a_shock_of_the_right_speed():
    boxes = lattice(riemann(wepinn.Burgers(), 1, 0, t_end=0.4))
    assert gained(boxes, OneJump(0.5, -0.5, 0.2)) < 5e-4
    # A jump of 1 that is 0.05 too fast makes that much.
    assert gained(boxes, OneJump(0.5, -0.5, 0.25)) == pytest.approx(0.05, rel=0.01)


def test_boxes_balance_across_an_oblique_shock():
    """Burgers' flux is the same along both axes, so the shock moves at (0.6 + 0.8) / 2."""
    problem = problem_for(
        "pde=burgers_2d", "ic=formula", "ic.formula='1*(x<0.5)'", "domain.t_end=0.1"
    )
    boxes, normal = lattice(problem, (3, 9, 11)), (0.6, 0.8)
    right, fast = (gained(boxes, OneJump(0.5, -0.5, speed, normal)) for speed in (0.07, 0.12))
    assert right < 0.02 * fast
    assert fast == pytest.approx(0.05 / 0.8, rel=0.05)  # the jump is 1 / 0.8 long
    assert violated(boxes, OneJump(0.5, -0.5, 0.07, normal)) == 0
    assert violated(boxes, OneJump(-0.5, 0.5, 0.07, normal)) > 0.1


def test_only_the_entropy_rows_see_an_expansion_shock():
    boxes, network = lattice(riemann(wepinn.Burgers(), 0, 1, t_end=0.4)), OneJump(-0.5, 0.5, 0.2)
    assert gained(boxes, network) < 5e-4
    assert violated(boxes, network) > 0.1


@pytest.mark.parametrize("state", [0.0, 0.1, 0.19, 0.6])
def test_a_jump_pays_for_how_far_a_wavy_flux_rises_above_its_chord(state):
    """From 1.2, a shock of u^4/4 - u^2/2 may fall as far as 0.189, where its chord is a tangent."""
    u = np.linspace(state, 1.2, 1001)
    flux = u**4 / 4 - u**2 / 2
    excess = (flux - np.interp(u, u[[0, -1]], flux[[0, -1]])).max()
    assert (excess > 1e-4) == (state < 0.189)

    paid = violated(lattice(problem_for("case=two_inflections")), OneJump(0.5, state / 2.4, -0.01))
    unit = 8 * 0.6 / 2.4  # t_end over the range
    between_samples = (1.2 / (CHORD_POINTS - 1)) ** 2 / 8  # |f''| < 1 at the peak
    assert paid / unit == pytest.approx(excess, abs=between_samples)


def drawn_rows(window, network, sharp=True, entropy=True):
    torch.manual_seed(0)
    partition = Partition(window, Probe(network, [0] if window.periodic else []), sharp, entropy)
    return partition.probe, partition.rows(partition.boxes(400)[0][..., :200])


def test_early_errors_count_for_more_only_where_a_dense_fluid_expands():
    def growth(law, left, right):
        window = window_of(riemann(law, left, right, 0.01, boundary="outflow"))
        first, last = window.survey.growth(torch.tensor([0.0, 1.0]))
        return float(first / last)

    gas = wepinn.Euler()
    assert growth(wepinn.Burgers(), 1, 0.001) == growth(gas, [1, 0, 5], [1, 0, 1]) == 1
    assert growth(gas, [1, 0, 1], [0.1, 0, 0.1]) == growth(gas, [0.1, 0, 0.1], [1, 0, 1])
    assert 1 < growth(gas, [1, 0, 1], [0.1, 0, 0.1]) < growth(gas, [1, 0, 1], [0.001, 0, 0.001])
    assert 1 < growth(wepinn.ShallowWater(), [1, 0], [0, 0]) < 100


def test_a_partition_fills_the_window_and_its_first_face():
    torch.manual_seed(0)
    window = window_of(problem_for("case=sine", "bc=outflow"))
    partition = Partition(window, Probe(OneJump(0.5, -0.5, 0.0)), sharp=True, entropy=False)
    (lows, spans), _ = partition.boxes(1500)
    assert float(spans.prod(0).sum()) == pytest.approx(1)
    assert float(spans[1, spans[0] == 0].sum()) == pytest.approx(1)
    assert (lows >= 0).all() and (lows + spans <= 1 + 1e-12).all()


def test_a_few_steps_find_a_shocks_speed_and_states():
    network = OneJump(0.4, -0.45, 0.17)
    probe, rows = drawn_rows(window_of(riemann(wepinn.Burgers(), 1, 0, t_end=0.4)), network)
    weights, step = weights_of(network), Step(torch.zeros(3).double())

    def after(change):
        set_weights(network, weights + change)
        return torch.cat([probe.values(part) for part in rows])

    for _ in range(25):
        set_weights(network, weights)
        linearised = map(torch.cat, zip(*map(probe.linearised, rows), strict=True))
        step = gauss_newton_step(*linearised, step, 1.0, after)
        weights = weights + step.change
    assert weights.tolist() == pytest.approx([0.5, -0.5, 0.2], abs=1e-4)


@pytest.mark.parametrize(
    "case", ["waves", "viscous", "sine pde.source='u*cos(pi*x)'", "river", "lane_drop", "disk"]
)
def test_the_jacobian_is_that_of_differences(case):
    model = wepinn.build(problem_for(*f"case={case}".split()), settings=TINY).double()
    network = model.network
    network.anneal(1.0)
    probe, rows = drawn_rows(model.problem, network, model.mixture, entropy=False)
    weights = weights_of(network)
    direction = torch.randn_like(weights)
    expected = torch.cat([probe.linearised(part)[1] for part in rows]) @ direction
    values = []
    for sign in (1, -1):
        set_weights(network, weights + sign * 1e-6 * direction)
        values.append(torch.cat([probe.values(part) for part in rows]))
    assert ((values[0] - values[1]) / 2e-6 - expected).norm() < 0.02 * expected.norm()


def test_a_finish_that_makes_the_estimate_worse_is_dropped(monkeypatch):
    def astray(self, done):
        self.state["weights"] = 3 * torch.randn_like(self.state["weights"])
        return 0.0

    monkeypatch.setattr(GaussNewton, "step", astray)
    settings = TINY | {"finish": "gauss_newton"}
    model = wepinn.build(problem_for("case=moving_shock"), steps=150, settings=settings)
    lightning.Trainer(**QUIET).fit(model)
    assert not model.marcher.spec.finish_kept
    assert wepinn.evaluate(model).metrics["u"]["rel_l1"] < 0.05


@pytest.mark.parametrize(("finish", "method"), [("gauss_newton", "wepinn"), ("lbfgs", "diffpinn")])
@pytest.mark.usefixtures("undrawn")
@pytest.mark.slow
def test_a_finish_is_logged_and_resumes_exactly(tmp_path, finish, method):
    command = [*TYPED, "case=sine", f"finish={finish}", f"method={method}", "recipe=fast"]
    command += ["trainer.max_steps=60", "effort=8", "+trainer.log_every_n_steps=1"]
    job(tmp_path / "unbroken", *command)
    with interrupted_at(58):
        assert job(tmp_path / "broken", *command).status == "interrupted"
    assert job(tmp_path / "broken", *command).status == "finished"
    broken, unbroken = (wepinn.Solution.load(tmp_path / name) for name in ("broken", "unbroken"))
    np.testing.assert_array_equal(broken.u, unbroken.u)
    np.testing.assert_array_equal(wepinn.Solution.load(tmp_path / "broken/last.ckpt").u, broken.u)
    (window,) = record(tmp_path / "broken")["plan"]
    assert (window["finish"], window["finish_kept"], window["steps"]) == (finish, True, 60)
    assert broken.history["loss/finish"].count() == window["finish_steps"] > 2


@pytest.mark.slow
@pytest.mark.parametrize("finish", ["gauss_newton", "lbfgs"])
def test_two_ranks_finish_as_one_does(tmp_path, finish):
    command = [*TYPED, "case=sine", f"finish={finish}", "trainer.max_steps=60", "effort=8"]
    command += ["logger=csv", "+trainer.precision=64-true", "optimizer=adam"]
    for devices in (1, 2):
        run(*command, f"trainer.devices={devices}", f"hydra.run.dir={tmp_path}/{devices}")
    alone, together = (wepinn.Solution.load(tmp_path / name).u for name in "12")
    assert record(tmp_path / "2")["plan"][0]["finish_kept"]
    assert abs(alone - together).mean() < 1e-3


@pytest.mark.slow
def test_more_effort_gives_less_than_half_the_error():
    def error(effort):
        solution = wepinn.solve(problem_for("case=waves"), settings={"effort": effort})
        return solution.metrics["u"]["rel_l1"]

    assert error(3) < error(1) / 2
