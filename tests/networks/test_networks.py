import pytest
import torch
from helpers import method_for, problem_for

import wepinn
from wepinn.networks.field import read_out
from wepinn.networks.perceptron import twice_differentiated_silu
from wepinn.networks.plain import ResidualNetwork, SirenNetwork


@pytest.mark.parametrize("case", ["steps", "disk"])
def test_the_branching_network_is_periodic_and_its_weights_sum_to_one(case):
    method = method_for(problem_for(f"case={case}"))
    network, points = (
        method.network,
        torch.rand(1 + method.problem.dimension, 50, dtype=torch.float64),
    )
    branches = network(network.encode(points))
    torch.testing.assert_close(branches.weights.sum(0), torch.ones_like(points[0]))
    points[1:] += 1
    torch.testing.assert_close(network(network.encode(points)).mean(), branches.mean())


@pytest.mark.parametrize("name", ["siren", "fourier"])
@pytest.mark.parametrize("case", ["steps", "disk"])
def test_a_smooth_network_is_periodic_and_about_as_large_as_the_default(case, name):
    default, network = (
        method_for(problem_for(f"case={case}"), network=kind).network
        for kind in ("branching", name)
    )
    points = torch.rand(2 + (case == "disk"), 50, dtype=torch.float64)
    states = network(network.encode(points)).mean()
    points[1:] += 1
    torch.testing.assert_close(network(network.encode(points)).mean(), states)
    sizes = [sum(weight.numel() for weight in n.parameters()) for n in (network, default)]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.2)


def test_sirens_deep_layers_start_with_arguments_of_unit_variance():
    layers = SirenNetwork(1, 1, False, width=256, depth=8, frequency=30).perceptron.layers
    hidden = (100 * torch.rand(256, 500)).sin()
    for layer in layers[1:-1]:
        arguments = layer[:, :-1] @ hidden + layer[:, -1:]
        hidden = arguments.sin()
        assert arguments.std().item() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("name", ["siren", "fourier"])
def test_a_smooth_network_comes_back_from_its_file(name, tmp_path):
    model = wepinn.build(problem_for("case=fan"), "diffpinn", recipe="smoke", network=name)
    solution = wepinn.evaluate(model)
    solution.save(tmp_path / "solution.npz")
    assert wepinn.Solution.load(tmp_path)(0.2, [0.3]) == solution(0.2, [0.3])
    with pytest.raises(wepinn.InputError, match=r"network\.frequency must be greater than 0"):
        method_for(problem_for("case=fan"), network=name, network__frequency=0)


@pytest.mark.parametrize(("case", "share"), [("sine", 0.1), ("disk", 0.05)])
def test_every_branch_starts_with_a_home(case, share):
    method = method_for(problem_for(f"case={case}"))
    weights = method.batch_at(0).evaluate(method.network).interior.weights
    assert weights.flatten(1).mean(1).min() > share


@pytest.mark.parametrize(
    ("method", "activation"),
    [("wepinn", torch.relu), ("diffpinn", torch.tanh), ("vpinn", torch.tanh)],
)
def test_the_papers_network(method, activation):
    problem = wepinn.Problem(wepinn.Burgers(), "x")
    network = method_for(problem, method, network="residual").network
    assert sum(p.numel() for p in network.parameters()) == 3 * 128 + 18 * 129 * 128 + 129
    t, x = torch.rand(2, 5, dtype=torch.float64)
    hidden = activation(network.first(torch.stack([x, t], 1)))
    for inner, outer in zip(network.inner, network.outer, strict=True):
        hidden = hidden + outer(activation(inner(hidden)))
    torch.testing.assert_close(read_out(network, torch.stack([t, x])), network.last(hidden).T)


def test_the_twice_differentiated_silu_has_the_derivatives_of_torchs_own():
    x = torch.linspace(-12, 12, 97, dtype=torch.float64, requires_grad=True)
    ours, theirs = twice_differentiated_silu(x) * x.cos(), torch.nn.functional.silu(x) * x.cos()
    for _ in range(4):  # viscosity needs the third
        torch.testing.assert_close(ours, theirs)
        (ours,), (theirs,) = (
            torch.autograd.grad(values.sum(), x, create_graph=True) for values in (ours, theirs)
        )


@pytest.mark.parametrize("activation", ["relu", "tanh"])
def test_a_wide_residual_network_in_blocks_is_the_papers_formula(activation):
    network = ResidualNetwork(1, 3, width=64, depth=2, activation=activation).double()
    inputs = torch.rand(2, 3, 1000, dtype=torch.float64)
    sigma = getattr(torch, activation)
    hidden = sigma(network.first(inputs.movedim(0, -1)))
    for inner, outer in zip(network.inner, network.outer, strict=True):
        hidden = hidden + outer(sigma(inner(hidden)))
    states = network(inputs).mean(), network.last(hidden).movedim(-1, 0)
    torch.testing.assert_close(*states)
    weights = list(network.parameters())
    torch.testing.assert_close(*(torch.autograd.grad(u.square().sum(), weights) for u in states))
