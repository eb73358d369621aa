import pickle

import pytest
import torch
from helpers import problem_for, riemann, standing_window

import wepinn
from wepinn.problems.domain import mesh
from wepinn.reference.exact import exact_solution
from wepinn.scaling.laws import Balance
from wepinn.weakform import grids
from wepinn.weakform.grid_law import GridLaw
from wepinn.weakform.residual import WeakResidual, damping, known_faces
from wepinn.weakform.test_functions import Polynomials, Windowed, bumps, cosines, sines_and_cosines

SPACES = {
    "tuned": [cosines(5), sines_and_cosines(4)],
    "paper": [Windowed(sines_and_cosines(4, 2)), sines_and_cosines(4)],
    "paper entropy": [Windowed(sines_and_cosines(4, 2, True)), sines_and_cosines(4, 1, True)],
    "2D": [cosines(3), sines_and_cosines(2), sines_and_cosines(3)],
}
RULES = {
    "periodic": lambda counts: grids.shifted_grid(counts, True, 3),
    "bounded": lambda counts: grids.shifted_grid(counts, False, 5),
    "trapezoid": lambda counts: grids.Grid(tuple(map(grids.trapezoid, counts))),
}
NON_NEGATIVE = [
    *SPACES["paper entropy"],
    Polynomials("chebyshev", 9, True),
    Polynomials("legendre", 9, True),
    *bumps([8, 8], True),
    bumps([8, 8], False)[1],
]


def naive_sum(families, grid, balance):
    """Every test function at every point, one sum at a time."""
    total, one = 0, torch.ones(1, dtype=torch.float64)
    fields = [balance.density, *balance.fluxes, balance.source]
    for derivative, field in enumerate(fields):
        weights = one[None]
        for index, (family, axis) in enumerate(zip(families, grid.axes, strict=True)):
            factor = axis.integrals(family.slopes if index == derivative else family.values)
            if index == 0:  # the face t = 1, which only a density crosses
                factor = torch.cat([factor, -family.values(one) * (derivative == 0)], 1)
            weights = torch.kron(weights, factor)
        total = total + field.flatten(1) @ weights.T
    return total


@pytest.mark.parametrize("projection", ["fft", "matrix"])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("space", SPACES)
def test_projections_equal_the_naive_sum_in_value_and_gradient(space, rule, projection):
    families = SPACES[space]
    grid = RULES[rule]([7, 8, 9][: len(families)])
    u = torch.randn(2, *grid.volumes().shape, dtype=torch.float64, requires_grad=True)
    balance = Balance(u, [u.sin(), u**2][: len(families) - 1], u.cos())
    results = [
        WeakResidual(families, [grid], projection)(balance).flatten(1),
        naive_sum(families, grid, balance),
    ]
    gradients = [torch.autograd.grad(r.square().sum(), u, retain_graph=True)[0] for r in results]
    torch.testing.assert_close(*results)
    torch.testing.assert_close(*gradients)


@pytest.mark.parametrize("family", [*SPACES["tuned"], SPACES["paper"][0], *NON_NEGATIVE])
def test_cell_integrals_of_slopes_are_differences_of_edge_values(family):
    axis = grids.cells(16, periodic=False, offset=0.3)
    torch.testing.assert_close(axis.integrals(family.slopes), family.values(axis.edges).diff())


@pytest.mark.parametrize("family", NON_NEGATIVE)
def test_entropy_test_functions_are_not_negative(family):
    assert family.values(torch.linspace(0, 1, 1001, dtype=torch.float64)).min() > -1e-12


def test_polynomials_have_their_textbook_values():
    x = torch.tensor([0.75], dtype=torch.float64)
    assert Polynomials("chebyshev", 3).values(x)[:, 0].tolist() == pytest.approx([1, 0.5, -0.5, -1])
    assert Polynomials("legendre", 3).values(x)[:, 0].tolist() == pytest.approx(
        [1, 0.5, -0.125, -0.4375]
    )


def constant_residual(families, grid, data_grid, periodic):
    def constant(points):
        one = torch.ones_like(points[:1])
        return Balance(one, [0.7 * one] * (len(families) - 1))

    fine = WeakResidual(families, [data_grid])
    x = mesh(*(axis.points for axis in data_grid.axes[1:]))
    total = WeakResidual(families, [grid])(constant(grid.points()))
    total = total + fine.across(constant(x).density, 0, 0)
    for side in () if periodic else (0, 1):
        total = total + fine.across(constant(data_grid.times()[None]).fluxes[0], 1, side)
    return total.abs().max()


@pytest.mark.parametrize(
    ("families", "periodic"),
    [
        *((space, True) for space in SPACES.values()),
        (bumps([8, 16], True), True),
        (SPACES["tuned"], False),
        (bumps([8, 16], False), False),
        ([cosines(5), Polynomials("chebyshev", 12)], False),
    ],
)
def test_a_constant_state_has_no_residual(families, periodic):
    grid = grids.shifted_grid([16, 32, 32][: len(families)], periodic, 1)
    assert constant_residual(families, grid, grids.data_grid(len(families) - 1), periodic) < 1e-8


def test_the_trapezoid_rule_leaves_a_constant_a_defect_of_five_per_cent():
    grid, families = (
        RULES["trapezoid"]([128, 128]),
        [Windowed(sines_and_cosines(32, 2)), sines_and_cosines(1)],
    )
    assert constant_residual(families, grid, grid, True) == pytest.approx(0.05, abs=0.005)


def coefficients(problem, families, law, states, count):
    grid, fine = grids.Grid((grids.cells(count, False),) * 2), grids.data_grid(1)
    entropy = law == problem.law.entropy
    known = known_faces(families, fine, problem, entropy)
    z = states(grid)[:, None]
    balance = GridLaw(problem, grid).balances(problem.law, z, torch.ones_like(z[0]))[entropy]
    residual = WeakResidual(families, [grid])
    return residual(balance) + residual.crossings(balance) + known


def exact_states(scaled):
    def states(grid):
        t, x = grid.times(), grid.axes[1].points
        x = scaled.frame.origin[0] + scaled.frame.length[0] * x
        return scaled.scale.encode(exact_solution(scaled.problem, t * scaled.frame.duration, [x]))

    return states


@pytest.mark.parametrize("case", ["waves", "merge", "oil", "sod", "dam", "injection", "open_tube"])
def test_the_residual_of_the_exact_solution_falls_under_refinement(case):
    scaled, families = (
        standing_window(problem_for(f"case={case}")),
        SPACES["tuned"],
    )

    def size(count):
        # Where a shock falls within its cell on the last face is luck, so take several grids.
        law, states = scaled.law.conservation, exact_states(scaled)
        return sum(
            coefficients(scaled, families, law, states, count + 2 * n).norm() for n in range(3)
        )

    coarse, fine = size(40), size(320)
    assert fine < coarse / 4


@pytest.mark.parametrize(
    "tests", [bumps([8, 8], False), SPACES["paper entropy"]], ids=["bumps", "paper"]
)
def test_an_expansion_shock_passes_the_weak_test_and_fails_the_entropy_test(tests):
    scaled = standing_window(riemann(wepinn.Burgers(), -1, 1, t_end=0.4))

    def standing_jump(grid):
        return scaled.initial(grid.points()[1:])

    assert (
        coefficients(scaled, SPACES["tuned"], scaled.law.conservation, standing_jump, 128)
        .abs()
        .max()
        < 1e-9
    )
    assert coefficients(scaled, tests, scaled.law.entropy, standing_jump, 128).min() < -1e-2
    assert coefficients(scaled, tests, scaled.law.entropy, exact_states(scaled), 128).min() > -2e-4


def test_damping_normalises_and_divides_by_the_frequency():
    weights = damping(SPACES["tuned"], 0.5)
    assert weights[2, 3] == pytest.approx(
        4 / (1 + (2 * torch.pi) ** 2 + (6 * torch.pi) ** 2) ** 0.5
    )


@pytest.mark.parametrize("periodic", [True, False])
def test_many_bumps_give_the_dense_sums_in_memory_that_grows_like_the_grid(periodic, monkeypatch):
    def residual(rows, cells):
        grid = grids.shifted_grid([rows, cells], periodic, 3).cut([0.4])
        return WeakResidual(bumps([rows // 2, cells // 2], periodic), [grid]), grid

    banded, grid = residual(520, 600)
    fields = torch.randn(3, 1, *grid.volumes().shape, dtype=torch.float64)
    balance = Balance(fields[0], [fields[1]], fields[2])
    sizes = [len(pickle.dumps(residual(8, cells)[0])) for cells in (2048, 8192)]
    assert sizes[1] < 4.2 * sizes[0]
    monkeypatch.setattr("wepinn.weakform.residual.MANY_BUMPS", 1000)
    torch.testing.assert_close(banded(balance), residual(520, 600)[0](balance))
