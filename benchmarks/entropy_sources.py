"""What picks the entropy solution, if the entropy loss does not: one candidate at a time.

Rows go to ``results/entropy_sources.csv`` as they arrive. Then it prints the L1 errors (%).
"""

import argparse

from benchmarks.common import Table, chosen, train

PROBLEMS = {
    "weak_fan": "case=weak_fan",  # the paper's
    "fan": "case=fan",
    "cubic": "pde=custom pde.flux=u**3 bc=dirichlet ic=steps ic.breaks=[0.3] ic.states=[1,-1] "
    "domain.t_end=0.2",
    "two_inflections": "case=two_inflections",
}
# No branches, fronts, local term or moving box. The windows are fixed, so no audit acts.
PLAIN = "network=small_residual optimizer.lr=0.01 loss.local=0 grid.follow_waves=false"
WITHOUT = "method=wepinn_no_entropy"
VARIANTS = {
    "wepinn": "",
    "no_entropy": WITHOUT,
    "no_entropy_with_fronts": f"{WITHOUT} +method.fronts=true",
    "plain": PLAIN,
    "plain_no_entropy": f"{PLAIN} {WITHOUT}",
}
TABLE = Table("entropy_sources", keys=["problem", "variant"])


def measure(problem, variant):
    overrides = ["finish=none", "grid.windows=1", *VARIANTS[variant].split()]
    solution, _ = train(PROBLEMS[problem].split(), overrides)
    error, violation = solution.metrics["u"]["rel_l1"], solution.diagnostics["entropy_violation"]
    row = {"problem": problem, "variant": variant}
    TABLE.store([row | {"rel_l1": 100 * error, "entropy_violation": violation}])


def errors():
    table = TABLE.read().pivot(index="variant", columns="problem", values="rel_l1")
    return table.reindex(index=VARIANTS, columns=PROBLEMS)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="?", help=f"all, or a,b,... of {', '.join(PROBLEMS)}")
    for problem in chosen(parser.parse_args().problems, PROBLEMS):
        for variant in VARIANTS:
            measure(problem, variant)
    print(errors().round(2))


if __name__ == "__main__":
    main()
