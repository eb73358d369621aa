"""The data at the ends that are given as tables, with straight lines between their rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.data.binding.binder import Binder, is_road
from wepinn.data.binding.coefficients import read_setting
from wepinn.data.conventions import Conventions
from wepinn.data.table import Table
from wepinn.data.times import read_times, usual_step
from wepinn.problems.coefficients import Coefficients
from wepinn.problems.ends import DISCHARGE
from wepinn.problems.laws.base import Law
from wepinn.problems.laws.shallow_water import ShallowWater

DENSITIES = 2**14 + 1
EARTH_GRAVITY = (10, 32)  # in m and ft, either of which says that the law counts in seconds
Line = tuple[np.ndarray, np.ndarray]
"""Rising arguments, and the values at them."""


@dataclass(frozen=True)
class TableHistory:
    """The quantities ``names`` over time. Two rows at one time make a jump."""

    names: list[str]
    lines: list[Line]
    diagram: Line | None = None
    """A road's density by its flow or speed, if that is what the table holds."""

    @property
    def uses_law(self) -> bool:
        return self.diagram is not None

    def __call__(self, t: Tensor, *_: Tensor) -> Tensor:
        values = np.stack([np.interp(t.numpy(), *line) for line in self.lines])
        return torch.tensor(np.interp(values, *self.diagram) if self.diagram else values)


def end_quantities(law: Law) -> list[str]:
    return [*law.variables, DISCHARGE] if isinstance(law, ShallowWater) else list(law.variables)


def read_end_tables(
    sides: Mapping[str, Any], coefficients: Coefficients, run: Conventions
) -> dict[str, TableHistory]:
    """Return, by side, each end that is a table. They are read together, on one clock."""
    law = coefficients.law
    ends = {
        label: _End(read_setting(f"bc.{label}", stated), run, law)
        for label, stated in sides.items()
        if isinstance(stated, Mapping) and "path" in stated
    }
    for end in sorted(ends.values(), key=lambda end: not end.table.options.time_unit):
        if isinstance(law, ShallowWater) and round(law.gravity) in EARTH_GRAVITY:
            run.time = run.time or end.table.options.time_unit or "s"
        end.settle_time(end.clock, end.times, end.found)
    # The run starts when the last of the tables does.
    if firsts := [end.times.first() for end in ends.values() if end.times.is_clock]:
        run.origin = run.origin or max(firsts, key=lambda first: first.since(firsts[0])[0])
    return {label: end.history(coefficients) for label, end in ends.items()}


class _End(Binder):
    """One end's table, with its ``times`` and the columns ``found`` for the law's quantities."""

    law: Law

    def __init__(self, table: Table, run: Conventions, law: Law) -> None:
        super().__init__(table, run, law)
        table, self.clock = self.table, self.axis("t")
        self.times = read_times(table, self.clock)
        is_lwr = is_road(law) and len(law.variables) == 1
        found = self.find(end_quantities(law) + (["flow", "speed"] if is_lwr else []))
        if not found:
            self.table.require(law.variables[0])
        # A record may hold more than the state, as h, u and q. What the user has named goes first.
        for name in sorted(found, key=lambda name: not found[name].role)[len(law.variables) :]:
            del table.taken[found.pop(name)]
        self.found = found

    def history(self, coefficients: Coefficients) -> TableHistory:
        run, is_clock, t_end = self.run, self.times.is_clock, coefficients.domain.t_end
        t = self.elapsed(self.clock, self.times)
        # Numbers that do not cover the run from its start on count from that start themselves.
        covers = t.min() <= run.start <= t.max() - (1 - 1e-9) * t_end
        t = t - run.start * (is_clock == run.starts_by_clock and (is_clock or covers))
        is_newest_first = is_clock and t[0] > t[-1] and (np.diff(t) <= 0).all()
        rows, lines = np.arange(len(t))[::-1] if is_newest_first else t.argsort(kind="stable"), []
        for name, column in self.found.items():
            values = self.values(column, name, step=usual_step(t))
            known = rows[~np.isnan(values[rows])]
            origin = f". The run's clock starts at {run.origin.shown(0)}" if run.origin else ""
            self.check_covers("t", t[known], (0, t_end), 0, origin)
            lines.append((t[known], values[known]))
        if set(self.found) <= set(end_quantities(self.law)):
            self.report(self.table.key)
            return TableHistory(list(self.found), lines)
        self.check()
        diagram = self._diagram(coefficients, lines[0][1])
        return TableHistory(list(self.law.variables), lines, diagram)

    def _diagram(self, coefficients: Coefficients, values: np.ndarray) -> Line:
        """Upstream, a flow is the demand of free traffic. Downstream, it is a queue's supply."""
        (name,), law, is_left = self.found, self.law, self.table.key == "bc.left"
        if coefficients.parameters:
            points = coefficients.sample((0.0, coefficients.domain.t_end))
            if (here := coefficients(points[:, :, 0 if is_left else -1])).diff().any():
                raise self.table.error(
                    f"the law at this end changes with time, so a {name} is not one density. Give "
                    "the density, or extend the road beyond the stretch that changes."
                )
            law = coefficients.law_with(here[:, 0])
        densities = torch.linspace(*law.bounds()["u"][:2], DENSITIES, dtype=torch.float64)
        curve, rho = law.observables(densities[None])[name].numpy(), densities.numpy()
        peak = int(curve.argmax())
        is_demand = name == "flow" and is_left == (getattr(law, "_heading", 1) > 0)
        branch = np.arange(peak + 1) if is_demand else np.arange(DENSITIES - 1, peak - 1, -1)
        if (beyond := values > (1 + 1e-6) * curve[peak]).any():
            self.warnings.append(
                f"In {beyond.sum():,} rows the {name} is over {curve[peak]:g}, the most that the "
                "law allows, and is cut to that. Check the law's parameters and their units."
            )
        role = "speed" if name == "speed" else "demand" if is_demand else "supply"
        self.report(self.table.key, f"The end has the density that gives this {role}.")
        return curve[branch], rho[branch]
