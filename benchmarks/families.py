"""One training for a family, beside one for each member and quasi-Monte Carlo with Clawpack.

No tuning saw these families. Their references are exact. Clawpack needs `make peers` first.
"""

import argparse
import time

import numpy as np
import torch

import wepinn
from benchmarks import peer_solvers
from benchmarks.common import Table, chosen, configure, train
from benchmarks.generated import families
from wepinn.data.family import even_shares
from wepinn.problems.members import RANDOM
from wepinn.reference.exact import exact_solution
from wepinn.solution.metrics import relative_error

FAMILIES = families(9000)
TABLE = Table("families", keys=["family", "solver", "variable"])
ALONE, TRUE_MEMBERS, CELLS = 3, 2048, 1024


def members(problem, count, seed):
    """Yields members that fill the family evenly, and whose every power of two does."""
    for rows in problem.family.at_shares(even_shares(len(problem.family), count, seed)).T:
        yield problem.member(**problem.family.member(rows).centre)


def exact_at_end(member, x):
    end = torch.tensor([member.domain.t_end], dtype=torch.float64)
    return exact_solution(member, end, [torch.tensor(x)])[:, 0].T.numpy()


def by_variable(names, **columns):
    return [{"variable": v} | {k: c[i] for k, c in columns.items()} for i, v in enumerate(names)]


def errors(found, true):
    return [
        100 * relative_error(ours, theirs, 1) for ours, theirs in zip(found.T, true.T, strict=True)
    ]


def trained(solution):
    scores = np.array(
        [[s["rel_l1"] for s in m["metrics"].values()] for m in solution.scored_members]
    )
    random, corners = np.split(100 * scores, [RANDOM[1]])
    return {"random": random.mean(0), "corners": corners.mean(0), "worst": 100 * scores.max(0)}


def one_by_one(problem, solution):
    """The mean error and time of default runs on the family's first random members."""
    start, scored = time.process_time(), solution.scored_members[:ALONE]
    alone = [wepinn.solve(problem.member(**m["values"]), progress=False) for m in scored]
    found = np.mean([[100 * s["rel_l1"] for s in one.metrics.values()] for one in alone], 0)
    return found, (time.process_time() - start) / ALONE


def by_clawpack(problem, x, seconds):
    """The states at the end of as many members as Clawpack solves in that time."""
    states, spent = [], 0.0
    for member in members(problem, 2**15, seed=2):
        u, cost = peer_solvers.clawpack(member, np.array([0, member.domain.t_end]), x, CELLS)
        states.append(u[-1].reshape(len(x), -1))
        if (spent := spent + cost) > seconds:
            break
    return np.array(states)


def measure(name):
    problem, _ = configure(*FAMILIES[name].split())
    solution, cost = train(FAMILIES[name].split())
    names, x, rows = solution.names, solution.x, {}
    rows["One training"] = trained(solution), cost | {"flagged": bool(solution.failed_checks)}
    if len(problem.family) <= 4:
        true = np.array([exact_at_end(member, x) for member in members(problem, TRUE_MEMBERS, 1)])

        def of_moments(mean, deviation):
            return {"mean": errors(mean, true.mean(0)), "deviation": errors(deviation, true.std(0))}

        rows["One training"][0].update(of_moments(*solution.moments(solution.t[-1], x)))
        alone, seconds = one_by_one(problem, solution)
        rows["One for each member"] = {"random": alone}, {"seconds": seconds}
        states = by_clawpack(problem, x, cost["seconds"])
        count = {"seconds": cost["seconds"], "members": len(states)}
        rows["Clawpack"] = of_moments(states.mean(0), states.std(0)), count
    return [
        {"family": name, "solver": solver} | row | facts
        for solver, (columns, facts) in rows.items()
        for row in by_variable(names, **columns)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="?", default="all", help=f"some of {', '.join(FAMILIES)}")
    torch.set_num_threads(1)
    for name in chosen(parser.parse_args().families, FAMILIES):
        print(*TABLE.store(measure(name)), sep="\n", flush=True)


if __name__ == "__main__":
    main()
