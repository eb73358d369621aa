"""The operator on named cases, beside an FNO and Clawpack, and on other fluxes.

``python -m benchmarks.operators [cases] [peers] [fluxes]``. Times are CPU time on one thread.
"""

import math
import sys
import time
from functools import cache

import numpy as np
import pandas as pd
import torch

import wepinn
from benchmarks import peer_solvers
from benchmarks.common import FAMILIES, configure, keep
from wepinn.reference.choice import reference_solution
from wepinn.solution.metrics import relative_error

CASES = ["waves", "steps", "sine", "jam", "stop_and_go", "drift", "decay", "laps"]
# A flux, the range of its data, and a time in which waves spread over about the whole domain.
FLUXES = [
    ("u*log(1/u)", 0.1, 0.9, 0.5),
    ("u**3", -1, 1, 0.35),
    ("u**2/(u**2+0.5*(1-u)**2)", 0, 1, 0.5),
    ("u**4/4-u**2/2", -1.2, 1.2, 1),
]
FRESH = 1000  # the first seed of the problems that are scored
X = (np.arange(256) + 0.5) / 256


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def train(problem, **settings):
    def solve():
        return wepinn.solve(problem, "operator", settings=settings, progress=False)

    settings["reference"] = "none"
    solution, seconds = timed(solve)
    print(f"Trained for {problem.law!r} in {seconds:.0f} s", flush=True)
    return wepinn.Operator(solution), seconds


@cache
def burgers_operator():
    return train(drawn("fourier", 0))


def drawn(family, seed):
    return wepinn.Problem(wepinn.Burgers(), wepinn.RandomFamily(family, seed))


def stretched(problem, low, high, law, t_end):
    """A periodic family's profile, from [1/4, 3/4] to [low, high]."""

    def initial(x):
        return low + (high - low) * (2 * peer_solvers.initial(problem, x) - 0.5)

    return wepinn.Problem(law, initial, t_end=t_end)


def rough(seed):
    """Thirty modes, where the families have four and the operator's training three."""
    rng, k = np.random.default_rng(seed), np.arange(1, 31)
    sizes, phases = 0.06 * rng.normal(size=30) / k**0.5, rng.uniform(0, 2 * np.pi, 30)

    def initial(x):
        return 0.5 + np.sin(2 * np.pi * k * x[..., None] + phases) @ sizes

    return wepinn.Problem(wepinn.Burgers(), initial)


UNLIKE = {
    "rough": rough,
    "large": lambda seed: stretched(drawn("fourier", seed), -1, 1, wepinn.Burgers(), 1),
    "long": lambda seed: stretched(drawn("pwc", seed), 0.25, 0.75, wepinn.Burgers(), 5),
}


def reference(problem):
    """21 times, and the solution then at the points X."""
    times = torch.linspace(0, problem.domain.t_end, 21, dtype=torch.float64)
    return times.numpy(), reference_solution(problem, times, [torch.tensor(X)]).values[0].numpy()


def train_fno(seconds):
    """From (data, t) to the solution at t, on exact solutions of 100 problems a family."""
    from neuralop.models import FNO

    problems = [drawn(family, seed) for family in FAMILIES for seed in range(100)]
    fields = torch.tensor(np.array([reference(problem)[1] for problem in problems])).float()
    torch.manual_seed(0)
    model = FNO(n_modes=(32,), in_channels=2, out_channels=1, hidden_channels=24)
    optimizer = torch.optim.Adam(model.parameters())

    def predict(data, t):
        inputs = torch.stack(torch.broadcast_tensors(4 * data - 2, 2 * t[:, None] - 1), 1)
        return 0.5 + model(inputs)[:, 0] / 4

    start = time.process_time()
    while (progress := (time.process_time() - start) / seconds) < 1:
        rate = 0.02 * min(20 * progress, (1 + math.cos(math.pi * progress)) / 2)
        optimizer.param_groups[0]["lr"] = rate
        which, rows = torch.randint(len(fields), (16,)), torch.randint(21, (16,))
        loss = (predict(fields[which, 0], rows / 20) - fields[which, rows]).abs().mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()

    @torch.no_grad()
    def solve(problem, times):
        """Beyond the horizon of its training, it steps from one whole time to the next."""
        data, rows = torch.tensor(peer_solvers.initial(problem, X)).float()[None], []
        times = torch.tensor(times).float()
        for whole in range(math.ceil(times[-1])):
            later = times[(times > whole) & (times < whole + 1)] - whole
            states = predict(data, torch.cat([later, torch.ones(1)]))
            rows.append(states if whole + 1 in times else states[:-1])
            data = states[-1:]
        return torch.cat(rows).numpy()

    return solve


def cases():
    (operator, seconds), rows = burgers_operator(), []
    for case in CASES:
        problem, _ = configure(f"case={case}")
        solution = operator(problem)

        def final(problem=problem, x=solution.x):
            return operator(problem, check=False)(problem.domain.t_end, x)

        row = {"case": case, "rel_l1": 100 * solution.metrics["u"]["rel_l1"]}
        row["final_ms"] = 1000 * np.median([timed(final)[1] for _ in range(5)])
        rows.append(row | {"failed_checks": len(solution.failed_checks), "train_seconds": seconds})
    table = keep(rows, "operator_cases")
    print(f"Geometric mean: {np.exp(np.log(table['rel_l1']).mean()):.3g}%")


def peers():
    operator, seconds = burgers_operator()
    solvers = {
        "operator": lambda problem, t: operator(problem, check=False)(t[:, None], X)[..., 0],
        "FNO": train_fno(seconds),
    }
    for n in (256, 1024):
        solvers[f"Clawpack {n}"] = lambda p, t, n=n: peer_solvers.clawpack(p, [0, *t], X, n)[0][1:]
    sets = {name: [(drawn, name, FRESH + i) for i in range(100)] for name in FAMILIES}
    sets |= {name: [(draw, FRESH + i) for i in range(20)] for name, draw in UNLIKE.items()}
    rows = []
    for name, draws in sets.items():
        for draw, *arguments in draws:
            problem = draw(*arguments)
            times, exact = reference(problem)
            for solver, solve in solvers.items():
                row = {"data": name, "solver": solver}
                for part, asked in (("field", slice(1, None)), ("final", slice(-1, None))):
                    u, spent = timed(solve, problem, times[asked])
                    row[f"{part}_l1"] = 100 * relative_error(u, exact[asked], 1)
                    row[f"{part}_ms"] = 1000 * spent
                rows.append(row)
    means = pd.DataFrame(rows).groupby(["data", "solver"], sort=False).mean()
    keep(means.reset_index(), "operator_peers")


def fluxes():
    rows = []
    for flux, low, high, t_end in FLUXES:
        law = wepinn.CustomLaw(flux)
        draws = [drawn(family, FRESH + i) for family in FAMILIES[:4] for i in range(2)]
        problems = [stretched(problem, low, high, law, t_end) for problem in draws]
        operator, seconds = train(problems[0], **{"method.range": [low, high]})
        errors = []
        for problem in problems:
            times, exact = reference(problem)
            u = operator(problem, check=False)(times[:, None], X)[..., 0]
            errors.append(100 * relative_error(u, exact, 1))
        rows.append(
            {
                "flux": flux,
                "mean_l1": np.mean(errors),
                "worst_l1": max(errors),
                "train_seconds": seconds,
            }
        )
    keep(rows, "operator_fluxes")


if __name__ == "__main__":
    torch.set_num_threads(1)
    parts = {"cases": cases, "peers": peers, "fluxes": fluxes}
    for part in sys.argv[1:] or parts:
        parts[part]()
