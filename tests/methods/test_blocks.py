"""The public blocks of a loss, and the baselines that are made of them, on known solutions."""

import ast
import re

import pytest
import torch
from helpers import ROOT, loss_at, method_for, problem_for, riemann

import wepinn
from wepinn.methods.cvpinn import box_means, total_variation
from wepinn.methods.pinn_we import jump_misfit

STANDING = {"grid__follow_waves": False, "grid__windows": 1}


class Known(wepinn.Network):
    """Primitive states that are a given function of the user's t and x."""

    def __init__(self, window, function):
        super().__init__()
        self.window, self.function = window, function
        self.unused = torch.nn.Parameter(torch.zeros(1, dtype=torch.float64))

    def encode(self, points):
        return points

    def forward(self, inputs):
        states = torch.stack(self.function(*self.window.frame.from_unit(inputs)))
        return wepinn.Branches.single(self.window.scale.encode(states))


def holding(problem, function, name="diffpinn", **settings):
    method = method_for(problem, name, **STANDING, **settings)
    method.network = Known(method.problem, function)
    return method.double(), method.batch_at(0)


def cells_of(method, batch):
    return wepinn.cell_residuals(method, batch, batch.evaluate(method.network).interior)


def shock(left, right, speed, width=0.004):
    return lambda t, x: [right + (left - right) * ((0.3 + speed * t - x) / width).sigmoid()]


def test_derivatives_residuals_and_expansion_of_a_straight_profile():
    # u = x / (1 + t) solves Burgers' equation. Twice that leaves 2 x / (1 + t)^2.
    problem = wepinn.Problem(wepinn.Burgers(), "x", x=(0, 2), t_end=3, boundary="outflow")
    method, batch = holding(problem, lambda t, x: [2 * x / (1 + t)])
    strong, spread = wepinn.StrongForm(method, batch), method.problem.scale.spread[0]
    t, x = method.problem.frame.from_unit(strong.points)
    slopes = torch.stack([-3 * 2 * x / (1 + t) ** 2, 2 * 2 / (1 + t)]) / spread
    torch.testing.assert_close(strong.slopes[:, 0], slopes)
    torch.testing.assert_close(strong.residual()[0], 3 * 2 * x / (1 + t) ** 2 / spread)
    torch.testing.assert_close(strong.residual(entropy=True), strong.state * strong.residual())
    torch.testing.assert_close(strong.expansion(), 3 * 2 / (1 + t))


@pytest.mark.parametrize(("velocities", "expected"), [(("u",), -0.2), ((), -0.3)])
def test_a_systems_expansion_is_of_its_velocity_or_else_of_its_waves(velocities, expected):
    # The wave speeds are u -+ c, with u' = -0.2 and c' = 0.1.
    law = type("Water", (wepinn.ShallowWater,), {"velocities": velocities})(1)
    problem = wepinn.Problem(law, ["(1+0.1*x)**2", "-0.2*x"], t_end=0.5, boundary="outflow")
    method, batch = holding(problem, lambda t, x: [(1 + 0.1 * x) ** 2, -0.2 * x])
    expansion = wepinn.StrongForm(method, batch).expansion()
    torch.testing.assert_close(expansion, 0.5 * expected + 0 * expansion, atol=1e-6, rtol=0)


@pytest.mark.parametrize("quadrature", ["cells", "trapezoid"])
def test_cells_add_up_to_what_a_shock_loses_and_dissipates(quadrature):
    # At the speed s, the total of u gains s - 1/2. The true shock destroys 1/12 of u^2 / 2.
    problem = riemann(wepinn.Burgers(), 1, 0, t_end=0.5, at=0.3)
    grid = {"grid__x": 400, "grid__t": 200, "quadrature": quadrature}
    for speed in (0.8, 0.5):
        laws, entropies = cells_of(*holding(problem, shock(1, 0, speed, 0.001), **grid))
        assert laws.sum().item() == pytest.approx(0.5 * (speed - 0.5), abs=1 / 400)
    assert entropies.sum().item() == pytest.approx(-0.5 / 12, abs=1 / 400)


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["periodic", {"left": "2-sin(t)", "right": "2-sin(t)"}])
def test_the_cells_of_a_smooth_solution_with_a_source_balance_ever_better(boundary):
    law = wepinn.Burgers(source="(1+sin(x-t))*cos(x-t)")
    problem = wepinn.Problem(law, "2+sin(x)", x=(0, 2 * torch.pi), boundary=boundary)
    grids = ({"grid__t": n, "grid__x": 2 * n} for n in (64, 256))
    held = (holding(problem, lambda t, x: [2 + (x - t).sin()], **grid) for grid in grids)
    coarse, fine = (cells_of(*pair)[0].abs().sum() for pair in held)
    assert fine < coarse / 3.5 < 0.05


@pytest.mark.parametrize(
    "problem",
    [
        wepinn.Problem(
            wepinn.ShallowWater(bed="0.1*(x>0.5)"), ["1-0.1*(x>0.5)", "0"], boundary="wall"
        ),
        wepinn.Problem(wepinn.Euler2D(), ["1", "0.5", "-0.2", "1"], t_end=0.1, boundary="outflow"),
    ],
    ids=["lake", "wind"],
)
def test_no_cell_of_a_steady_state_has_a_residual(problem):
    method = method_for(problem, "cvpinn", **STANDING)
    batch = method.batch_at(3)
    rest = wepinn.Branches.single(method.problem.initial(batch.points[1:]))
    assert max(cells.abs().max() for cells in wepinn.cell_residuals(method, batch, rest)) < 1e-10


def test_cvpinn_charges_an_expansion_shock_and_not_a_true_one():
    terms = []
    for left, right in ((1, -1), (-1, 1)):
        problem = riemann(wepinn.Burgers(), left, right, t_end=0.2, at=0.3)
        method, batch = holding(problem, shock(left, right, 0, 1e-9), "cvpinn")
        terms.append(method.loss_terms(batch))
    assert max(terms[0]["weak"], terms[1]["weak"], terms[0]["entropy"]) < 1e-12
    assert terms[1]["entropy"] > 1e-3


def test_boxes_and_total_variation():
    assert box_means(torch.tensor([[[4.0, 8]]]), 2).tolist() == [[[1, 3, 2], [1, 3, 2]]]
    ramp = torch.linspace(0, 1, 5).expand(1, 2, 3, 5)
    assert total_variation(ramp, periodic=False).tolist() == [[1, 1]]
    assert total_variation(ramp, periodic=True).tolist() == [[2, 2]]


def test_pinn_we_charges_a_jump_only_at_the_wrong_speed():
    problem, found = riemann(wepinn.Burgers(), 1, 0, t_end=0.5, at=0.3), []
    for speed in (0.5, 0.8):
        method, batch = holding(problem, shock(1, 0, speed, 0.002), "pinn_we")
        strong = wepinn.StrongForm(method, batch)
        balance = strong.parts()[0]
        fields = torch.stack([balance.density, *balance.fluxes])
        found.append(jump_misfit(method.user_problem, strong, fields))
    centres = strong.slopes[1, 0].argmin(1, keepdim=True)
    # Scaled time runs twice as fast, and the normal (-s, 1) has unit length.
    expected = (1 - 0.2) * (0.4 - 0.25) ** 2 / (1 + 0.4**2)
    assert found[1].gather(1, centres).median().item() == pytest.approx(expected, rel=0.01)
    assert found[0].max() < expected / 10


@pytest.mark.parametrize(("behind", "is_charged"), [([3, 0, 1], False), ([3, 1, 3], True)])
def test_pinn_we_leaves_a_contact_alone(behind, is_charged):
    def states(t, x):
        share = ((0.5 + 0.3 * t - x) / 0.002).sigmoid()  # at the wrong speed for either
        return [
            ahead + (value - ahead) * share for value, ahead in zip(behind, [1, 0, 1], strict=True)
        ]

    method, batch = holding(riemann(wepinn.Euler(), behind, [1, 0, 1], 0.1), states, "pinn_we")
    strong = wepinn.StrongForm(method, batch)
    balance = strong.parts()[0]
    fields = torch.stack([balance.density, *balance.fluxes])
    assert bool(jump_misfit(method.user_problem, strong, fields).any()) == is_charged


def test_pinn_we_weighs_only_a_compression_down():
    for slope, weight in ((1, 1), (-1, 1 / (1 + 2 * 3 * 0.5))):
        problem = wepinn.Problem(wepinn.Burgers(), "x", t_end=0.5, boundary="outflow")
        profile = lambda t, x, slope=slope: [slope * x]  # noqa: E731
        method, batch = holding(problem, profile, "pinn_we", method__compression=3)
        plain = batch.mean(wepinn.StrongForm(method, batch).squared_residual())
        torch.testing.assert_close(method.loss_terms(batch)["pde"], weight**2 * plain)


def test_relaxnn_lets_a_smeared_shock_satisfy_its_equation():
    # V = s U balances any travelling profile, and differs from F only inside the shock.
    problem = riemann(wepinn.Burgers(), 1, 0, t_end=0.5, at=0.3)
    method, batch = holding(problem, shock(1, 0, 0.5, 0.02), "relaxnn", grid__x=256)
    at_rest = method.law.conservation(torch.full((1, 1), -0.5).double()).fluxes[0].item()
    method.fluxes.separately = lambda points: [at_rest + 0.25 * (method.state_at(points) + 0.5)]
    terms = method.loss_terms(batch)
    assert terms["pde"] < 1e-20
    assert terms["flux"].item() == pytest.approx(0.25**2 * 0.02 / 6, rel=0.01)


def test_a_separate_output_does_not_pass_back_through_the_other_networks():
    extra = method_for(problem_for("pde=burgers_2d"), "relaxnn").fluxes
    points = torch.rand(3, 5, generator=torch.Generator().manual_seed(0))
    points = points.to(next(extra.parameters()))
    outputs = extra.separately(points)
    assert torch.equal(torch.stack(outputs), extra(points))
    outputs[0].sum().backward()
    reached = [any(p.grad is not None for p in copy.parameters()) for copy in extra.copies]
    assert reached == [True, False]


def test_extra_networks_keep_their_weights_within_a_window_and_take_the_next_ones_fronts():
    method = method_for(problem_for("case=merge"), "relaxnn", grid__windows=2, basis__degree=8)
    (copy,) = method.fluxes.copies
    with torch.no_grad():
        copy.perceptron.layers[1].fill_(7)
    steps = method.marcher.plan[0].steps
    loss_at(method, steps - 1)
    assert (method.window_setup.stage, copy.gain) == (2, method.network.gain)
    assert (copy.perceptron.layers[1] == 7).all()
    first = copy.fronts
    loss_at(method, steps)
    assert copy.fronts == method.network.fronts != first
    assert copy.perceptron.layers[1].max() < 1


@pytest.mark.parametrize("weight", [-1, "heavy", True])
def test_a_bad_weight_is_refused(weight):
    with pytest.raises(wepinn.InputError, match=r"method\.flux_weight must"):
        method_for(problem_for(), "relaxnn", method__flux_weight=weight)


@pytest.mark.parametrize("name", ["pinn_we", "relaxnn", "cvpinn"])
def test_a_newer_baseline_uses_only_what_is_public(name):
    """Each import is of a public name, and each attribute is torch's, its own, or in the manual."""
    nodes = list(ast.walk(ast.parse((ROOT / f"src/wepinn/methods/{name}.py").read_text())))
    imports = [n for n in nodes if isinstance(n, ast.ImportFrom) and n.module.startswith("wepinn")]
    assert {alias.name for node in imports for alias in node.names} <= {*wepinn.__all__}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
    code = " ".join(re.findall("`(.*?)`", (ROOT / "docs/api.md").read_text()))
    known = {*own, *dir(torch), *dir(torch.Tensor), "__init__", *re.findall(r"\w+", code)}
    assert {node.attr for node in attributes} <= known


def test_the_manuals_method_of_several_blocks_has_a_gradient():
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL)[1], names)
    model = wepinn.build(problem_for("case=sod"), names["Mixed"], recipe="smoke")
    loss_at(model, 0).backward()
    assert set(model.last_terms) == {"total", "weak", "entropy", "initial", "boundary"}
    assert all(p.grad.isfinite().all() and p.grad.any() for p in model.parameters())
