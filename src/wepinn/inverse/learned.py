"""What has been learned of a law, and the law that has it."""

from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from wepinn.inverse.unknowns import BED, SOURCE, with_parameters
from wepinn.problems.laws.base import Law
from wepinn.problems.laws.terms import Coefficient, add_terms, terms_of

NINETY = 1.645  # standard deviations to either side


@dataclass
class Learned:
    numbers: dict[str, float] = field(default_factory=dict)
    intervals: dict[str, list[float]] = field(default_factory=dict)
    """For each of the numbers, its 90% interval."""
    fields: dict[str, str] = field(default_factory=dict)
    """Functions of x, as formulas that a later run can be given."""

    def applied_to(self, law: Law) -> Law:
        """A learned source adds to the first conserved quantity, beside any that was typed."""
        fields = {name: Coefficient(name, text) for name, text in self.fields.items()}
        ramps, bed = fields.pop(SOURCE, None), fields.pop(BED, None)
        law = with_parameters(law, self.numbers | fields)
        if bed:
            add_terms(law, bed=bed.stated)
        if ramps:
            typed = terms_of(law).source or [0] * len(law.variables)
            first, *others = [typed] if isinstance(typed, str | int | float) else typed
            add_terms(
                law, source=[f"({first})+({ramps.stated})" if first else ramps.stated, *others]
            )
        return law


def steps_formula(edges: np.ndarray, values: np.ndarray) -> str:
    """The function with ``values`` (n,) between ``edges`` (n + 1,), and the last ones beyond."""
    terms, first = [], 0
    for value, run in groupby(values.tolist()):
        last = first + len(list(run))
        tests = [f"(x>={edges[first]:.6g})"] * (first > 0)
        tests += [f"(x<{edges[last]:.6g})"] * (last < len(values))
        if value:
            terms.append("*".join([f"{value:.5g}", *tests]))
        first = last
    return "+".join(terms).replace("+-", "-") or "0"


def lines_formula(edges: np.ndarray, values: np.ndarray) -> str:
    """The broken line through ``values`` (n,) midway between ``edges`` (n + 1,), flat beyond."""
    centres, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    rises = zip(centres, np.diff(values), strict=False)
    terms = [f"{rise:.5g}*min(max((x-{x:.6g})/{width:.6g},0),1)" for x, rise in rises if rise]
    return "+".join([f"{values[0]:.5g}", *terms]).replace("+-", "-").replace("--", "+")
