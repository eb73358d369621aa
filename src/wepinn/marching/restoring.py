"""A march that can be saved, resumed, started from other weights, and fitted to any Trainer."""

import json
from copy import copy
from dataclasses import asdict, replace
from typing import Any

import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.marching.controller import seams_of, steps_of
from wepinn.marching.marcher import Marcher
from wepinn.marching.pieces import facts_of
from wepinn.marching.setup import HeadStart
from wepinn.marching.warm_start import Guide, seams_after
from wepinn.networks.field import EARLIER, Field, weights_under
from wepinn.scaling.spec import WindowSpec
from wepinn.weakform.sharding import Shard

PLAN = "marcher.plan"  # in a state_dict: the bytes of its JSON, as numbers like the weights
SHAPE = ("kind", "width", "depth", "branches", "variables", "periodic")


class RestorableMarcher(Marcher):
    def set_steps(self, total: int) -> None:
        """Fit every schedule to the ``total`` that the user's Trainer asks for."""
        if self.measures or total != self.planned_steps:
            self.controller = copy(self.controller)
            self.controller.recipe = replace(
                self.controller.recipe, steps=total, steps_are_total=True
            )
            self.method.window_setup = replace(self.method.window_setup, controller=self.controller)
            self._fix(seams_of(self.plan), total)
            self._reenter()

    def set_shard(self, shard: Shard) -> None:
        """Keep only this rank's rows of the grid, once the Trainer has started its ranks."""
        if shard != self.method.window_setup.shard:
            self.method.enter_setup(replace(self.method.window_setup, shard=shard))

    def start_from(self, field: Field, done: int = 0, progress: float = 1.0) -> None:
        """Take a warm start from ``field``, which had done ``progress`` of its training.

        Its ``done`` steps count towards this run, which then starts at ``head_start.step``.
        """
        self._adopt_width(described := field.describe())
        if done:
            self._adopt_windows(described, progress)
            self._adopt_inputs(described)
        self.guide = Guide(field, same_problem=done > 0)
        self._follow_guide()
        self.head_start = HeadStart(min(done, self.planned_steps - len(self.plan)), progress)

    def expect(self, checkpoint: dict[str, Any]) -> None:
        """Build the network and the windows that a checkpoint's weights will need."""
        if "model" not in checkpoint:
            return
        described = checkpoint["model"]["field"]
        self._adopt_width(described)
        if PLAN not in checkpoint["state_dict"]:
            steps = checkpoint.get("run", {}).get("steps", self.planned_steps)
            self._adopt_windows(described, checkpoint["global_step"] / steps)
        self._adopt_inputs(described)

    def _adopt_windows(self, described: dict[str, Any], progress: float) -> None:
        """Use the windows of a saved field of this problem, unless the user has typed others."""
        seams = seams_after(described["pieces"], progress, self.controller.t_end)
        if self.controller.recipe.grid.windows not in ("auto", len(seams) - 1):
            seams = seams_of(self.plan)
        self.finished = []
        self._fix(seams, max(self.planned_steps, len(seams)))
        self._open(self.spec, None)

    def _adopt_width(self, described: dict[str, Any]) -> None:
        """Use a saved network's width, unless the user has typed one. Defaults may change."""
        theirs = described["pieces"][0]["architecture"]
        ours, typed = self.method.network_architecture, self.controller.recipe.typed
        is_free = ours["kind"] == theirs["kind"] == "branching" and "network.width" not in typed
        if is_free and theirs["width"] != ours["width"]:
            self._reenter(ours | {"width": theirs["width"]})

    def _adopt_inputs(self, described: dict[str, Any]) -> None:
        """Use the inputs of a saved network that is otherwise like ours, so its weights fit."""
        theirs = described["pieces"][0]["architecture"]
        ours = self.method.network_architecture
        if ours["kind"] == "branching" and all(theirs.get(key) == ours[key] for key in SHAPE):
            self._reenter(theirs)

    def state(self) -> dict[str, Any]:
        """Return what a checkpoint must hold beside the method's ``state_dict``."""
        state: dict[str, Any] = {"steps": self.planned_steps, "head_start": list(self.head_start)}
        if self.guide and len(self.finished) + 1 < len(self.plan):
            state["guide"] = self.guide.state_dict()
        return state | ({"finish": self.finish.state} if self.finish else {})

    def load_state(self, state: dict[str, Any]) -> None:
        self.head_start = HeadStart(*state["head_start"])
        if "guide" in state:
            kinds = self.method.window_setup.kinds
            self.guide = Guide.from_state_dict(state["guide"], self.field, kinds)
        if "finish" in state:
            self.finish = self._new_finish()
            self.finish.state = state["finish"]

    def weights(self) -> dict[str, Tensor]:
        """Return the finished windows and the plan, as entries of the method's ``state_dict``."""
        current = self.method.window_setup.window.spec
        text = json.dumps([self.measures, asdict(current), *map(asdict, self.plan)])
        earlier = {name: w for name, w in self.field.weights().items() if name.startswith(EARLIER)}
        return earlier | {
            PLAN: torch.tensor(list(text.encode())).to(next(self.method.network.parameters()))
        }

    def take_weights(self, weights: dict[str, Tensor], prefix: str) -> None:
        """Remove the entries of `weights` from a ``state_dict``, and restore their windows."""
        names = [name for name in weights if name.startswith((prefix + EARLIER, prefix + PLAN))]
        saved = {name.removeprefix(prefix): weights.pop(name) for name in names}
        count, plan = len({name.split(".")[1] for name in saved.keys() - {PLAN}}), self.plan
        current = plan[min(count, len(plan) - 1)]
        if PLAN in saved:
            measures, *specs = json.loads(bytes(saved[PLAN].int().tolist()))
            ours = {"fronts": current.fronts}  # older plans do not say
            current, *plan = (WindowSpec.from_plain(ours | spec) for spec in specs)
            if not self.measures and steps_of(plan) != self.planned_steps:
                plan = self._refitted(plan)
            self.measures &= measures
        if count >= len(plan):
            raise InputError("Those weights have more windows than this run. Use init_from.")
        # A window that was just rejected is still the one in training.
        self.plan, self.finished, self.finish, self.step = [*plan[:count], current], [], None, None
        self._open(self.spec, None)
        for index in range(count):
            self.method.network.load_state_dict(weights_under(f"{EARLIER}{index}.", saved))
            self._advance()
        self.plan = plan

    def _refitted(self, saved: list[WindowSpec]) -> list[WindowSpec]:
        """Return the saved windows with this run's steps, each with the finish that it had.

        The finish decides how a window's solution is read out, and so must stay.
        """
        specs = self.controller.fixed(seams_of(saved), self.planned_steps)
        return [
            replace(spec, finish=old.finish, finish_kept=True) if old.finish_kept else spec
            for spec, old in zip(specs, saved, strict=True)
        ]

    def _reenter(self, architecture: dict[str, Any] | None = None) -> None:
        """Build the window in training again from its spec. The weights stay, if the inputs do."""
        setup = self.method.window_setup
        window = type(setup.window)(setup.user_problem, self.spec, setup.window.survey.own_profile)
        fronts = {"fronts": facts_of(window)["fronts"]}
        if architecture:
            setup = replace(setup, architecture=architecture | fronts)
        self.method.enter_setup(replace(setup, window=window), architecture is not None)
