"""``recipe=paper`` against the paper's formulas, written out one test function at a time."""

import math

import pytest
import torch
from helpers import config_for, loss_at, method_for, plan_for

import wepinn
from wepinn.marching.optimizers import learning_rate
from wepinn.recipe import Recipe

N, DEGREE = 12, 4
T_END = 0.5  # before a wave reaches an end, where the paper holds the flux fixed
SMALL = {
    "grid__t": N,
    "grid__x": N,
    "basis__degree": DEGREE,
    "network__width": 8,
    "network__depth": 2,
}


def basis(step, non_negative):
    functions = [lambda s: 1 + 0 * s]
    for m in range(1, 1 + (DEGREE // 2 if non_negative else DEGREE)):
        for wave in (torch.sin, torch.cos):
            for sign in (1, -1) if non_negative else (1,):
                functions.append(lambda s, w=wave, k=m * step, c=sign: non_negative + c * w(k * s))
    return functions


def transcription(method, periodic):
    nodes = torch.linspace(0, 1, N + 1, dtype=torch.float64)
    weights = torch.full_like(nodes, 1 / N)
    weights[[0, -1]] /= 2
    points = torch.stack(torch.meshgrid(nodes, nodes, indexing="ij")).requires_grad_()
    u = method.network(method.network.encode(points)).mean()[0]
    u0 = (nodes >= 0.4).double() - 0.5  # the data span [-1/2, 1/2], so scaling changes nothing
    if periodic:
        u0[-1] = u0[0]

    def integrals(density, flux, non_negative):
        for q in basis(math.pi, non_negative):
            for p in basis(2 * math.pi, non_negative):
                phi = (1 - points[0]) * q(points[0]) * p(points[1])
                phi_t, phi_x = torch.autograd.grad(phi.sum(), points)[0]
                total = weights @ (density(u) * phi_t + T_END * flux(u) * phi_x) @ weights
                total = total + weights @ (density(u0) * phi[0])
                if not periodic:
                    total = total + T_END * weights @ (
                        flux(u0[0]) * phi[:, 0] - flux(u0[-1]) * phi[:, -1]
                    )
                yield total

    u_t, u_x = torch.autograd.grad(u.sum(), points, retain_graph=True)[0]
    ends = u[:, 0] - u[:, -1] if periodic else u[:, [0, -1]] - u0[[0, -1]]
    return {
        "weak": torch.stack(list(integrals(lambda v: v, lambda v: v**2 / 2, False))).abs().mean(),
        "entropy": (-torch.stack(list(integrals(lambda v: v**2 / 2, lambda v: v**3 / 3, True))))
        .relu()
        .mean(),
        "initial": (u[0] - u0).square().mean(),
        "pde": weights @ (u_t + T_END * u * u_x).square() @ weights,
        "boundary": ends.square().mean(),
    }


@pytest.mark.parametrize("projection", ["matrix", "fft"])
@pytest.mark.parametrize("boundary", ["periodic", "dirichlet"])
@pytest.mark.parametrize(
    ("name", "terms"),
    [
        ("wepinn", ["weak", "entropy", "initial"]),
        ("wepinn_no_entropy", ["weak", "initial"]),
        ("diffpinn", ["pde", "initial", "boundary"]),
        ("vpinn", ["weak", "pde", "initial", "boundary"]),
    ],
)
def test_losses_are_the_papers_unweighted_sums(name, terms, boundary, projection):
    problem = wepinn.Problem(
        wepinn.Burgers(), wepinn.Steps([0.4], [-0.5, 0.5]), t_end=T_END, boundary=boundary
    )
    method = method_for(problem, name, recipe="paper", basis__projection=projection, **SMALL)
    method.network.last.weight.data *= 20  # far enough from the data to produce entropy
    expected = transcription(method, boundary == "periodic")
    expected = {term: expected[term].item() for term in terms}
    assert min(expected.values()) > 0
    assert loss_at(method, 7).item() == pytest.approx(sum(expected.values()))
    assert {term: method.last_terms[term].item() for term in terms} == pytest.approx(expected)


def test_the_papers_size_and_schedule():
    recipe = Recipe.from_config(config_for("recipe=paper"))
    assert (recipe.steps, recipe.grid.t, recipe.grid.x, recipe.basis.degree) == (
        30_000,
        128,
        128,
        32,
    )
    assert recipe.optimizer.kind == "adam"
    rates = [
        learning_rate(recipe.optimizer, s, 30_000)
        for s in (0, 9_999, 10_000, 19_999, 20_000, 29_999)
    ]
    assert rates == pytest.approx([1e-3, 1e-3, 3e-4, 3e-4, 9e-5, 9e-5])


WAVE = wepinn.Problem(wepinn.Burgers(), "sin(2*pi*x)", t_end=0.3)
SWITCHES = [
    {"quadrature": "trapezoid"},
    {"weighting": "paper"},
    {"weighting": "squared"},
    {"entropy": "paper"},
    {"loss": "paper"},
    {"optimizer": "adam"},
    {"grid.follow_waves": False},
    {"loss": "paper", "optimizer": "adam", "grid.follow_waves": False},
]


@pytest.mark.parametrize(
    ("typed", "grid"),
    [
        ({"loss": "paper"}, (128, 160)),
        ({"loss": "paper", "basis.degree": 8}, (44, 160)),
        ({"loss": "paper", "basis.degree": 64}, (256, 256)),
        ({"loss": "paper", "grid.t": 100, "grid.x": 100}, (100, 100)),
        ({"weighting": "paper", "basis.degree": 100}, (100, 200)),
    ],
)
def test_the_grid_follows_the_test_functions_unless_it_is_typed(typed, grid):
    assert plan_for(WAVE, **typed)[0].grids[-1] == grid


@pytest.mark.parametrize("typed", [{"grid.t": 44}, {"grid.x": 64, "basis.degree": 32}])
def test_a_typed_grid_on_which_the_test_functions_alias_is_refused(typed):
    with pytest.raises(wepinn.InputError, match="raise it to 96"):
        wepinn.build(WAVE, settings={"loss": "paper", **typed})


def test_in_2d_only_the_papers_whole_recipe_has_its_degree():
    disk = wepinn.Problem.named("disk")
    (whole,), (short, *_) = plan_for(disk, recipe="paper"), plan_for(disk, loss="paper")
    assert (whole.degree, whole.grids, short.degree, short.rows) == (16, ((64, 64),), 8, 32)


def test_the_papers_network_brings_its_rate_to_either_optimiser():
    for typed in (["network=residual"], ["network=residual", "optimizer=adam"]):
        assert config_for(*typed)["optimizer"]["lr"] == 1e-3
    assert config_for("network=residual", "optimizer.lr=0.1")["optimizer"]["lr"] == 0.1


@pytest.mark.slow
@pytest.mark.parametrize("switch", SWITCHES, ids=str)
def test_each_switch_to_the_papers_choice_trains(switch):
    """Diff-PINN, which smears the shock, has an error of several per cent."""
    problem = wepinn.Problem(wepinn.Burgers(), wepinn.RandomFamily("bell", seed=4101))
    solution = wepinn.solve(problem, settings={"finish": "none", **switch}, progress=False)
    assert solution.metrics["u"]["rel_l1"] < 0.015
