"""The loop over the windows of a run.

Written out, a run is

    start = the initial data
    while spec := controller.propose(the number of finished windows):
        window = Window(problem, spec, start)
        train the method on the window, for spec.steps
        start = the state with which the network ends

Lightning owns the loop over steps, so the `Marcher` is asked before each one where it belongs.
"""

import copy
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Protocol

import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.marching.controller import Controller
from wepinn.marching.guide import INPUT_LAYER, Guide
from wepinn.marching.pieces import end_profile, facts_of, piece_for
from wepinn.marching.schedule import HeadStart, Moment, Schedule
from wepinn.marching.setup import Setup
from wepinn.networks.base import Network
from wepinn.networks.field import EARLIER, Field, weights_under
from wepinn.networks.piece import Piece
from wepinn.optimizers.building import follow_schedule, forget
from wepinn.problems.initial.base import Profile
from wepinn.scaling.bed import Ground
from wepinn.scaling.spec import WindowSpec
from wepinn.weakform.sharding import Shard

SEED_STRIDE = 1009  # between windows, so that neighbouring seeds share no weights


class Learner(Protocol):
    """What a `Marcher` needs of a method."""

    network_architecture: dict[str, Any]
    mixture: bool
    window_setup: Setup

    @property
    def network(self) -> Network: ...

    def enter_setup(self, setup: Setup, new_network: bool = False) -> None: ...

    def start_step(self, step: int, moment: Moment) -> None: ...


class Marcher:
    """Takes one network through the windows, and keeps a copy of it for each.

    The network's parameters stay the same objects throughout, as optimisers and DDP need.
    """

    def __init__(self, method: Learner) -> None:
        self.method = method
        self.step: int | None = None
        """The step that the method is ready for."""
        self.finished: list[Piece] = []
        self.head_start = HeadStart()
        self.guide: Guide | None = None
        self.ground = Ground.of(self.controller.problem)

    @property
    def controller(self) -> Controller:
        return self.method.window_setup.controller

    @property
    def field(self) -> Field:
        """The solution so far, up to the end of the window in training."""
        method = self.method
        piece = piece_for(
            method.window_setup.window, method.network, method.network_architecture, method.mixture
        )
        return Field([*self.finished, piece], self.ground)

    @property
    def planned_steps(self) -> int:
        return sum(spec.steps for spec in self.controller.plan)

    def moment_at(self, step: int) -> Moment:
        steps = [spec.steps for spec in self.controller.plan]
        return Schedule(steps, self.head_start.step).at(step)

    def trained(self, steps: int) -> list[WindowSpec]:
        """The plan as far as ``steps`` have carried it out."""
        if not steps:
            return []
        moment = self.moment_at(steps - 1)
        *before, last = self.controller.plan[: moment.window + 1]
        return [*before, replace(last, steps=moment.step + 1)]

    def move_to(self, step: int, optimizers: Iterable[torch.optim.Optimizer] = ()) -> None:
        """Make the method and its ``optimizers`` ready for ``step``."""
        moment, method = self.moment_at(step), self.method
        is_new = moment.window != len(self.finished)
        if moment.window < len(self.finished):  # each window starts again from what it has learnt
            self.guide = Guide(copy.deepcopy(self.field), same_problem=True)
            self._back_to_start()
            self._follow_guide()
        while len(self.finished) < moment.window:
            self._advance()
            self._follow_guide()
        is_guided = self.guide is not None and self.guide.piece_for(method.window_setup) is not None
        annealed = self.head_start.annealed if moment.window == 0 or is_guided else 0
        method.network.anneal(max(moment.progress, annealed))
        for optimizer in optimizers:
            if is_new:
                forget(optimizer)
            settings = self.controller.recipe.optimizer
            follow_schedule(optimizer, settings, moment.step, moment.steps, moment.first)
        method.start_step(step, moment)
        self.step = step

    def start_from(self, field: Field, done: int = 0, progress: float = 1.0) -> None:
        """Take the weights of ``field``, which had the fraction ``progress`` of its own training.

        Its ``done`` steps count towards this run, which starts at ``head_start.step``.
        """
        self.guide = Guide(field, same_problem=done > 0)
        self._follow_guide()
        self.head_start = HeadStart(
            min(done, self.planned_steps - self.controller.windows), progress
        )

    def set_steps(self, total: int) -> None:
        """Fit every schedule to the ``total`` that the user's Trainer asks for."""
        self._replan(self.controller.with_steps(total))

    def set_shard(self, shard: Shard) -> None:
        """Keep only this rank's share, once the user's Trainer has started its ranks."""
        if shard != self.method.window_setup.shard:
            self.method.enter_setup(replace(self.method.window_setup, shard=shard))

    def state(self) -> dict[str, Any]:
        """What a checkpoint needs beside the weights."""
        state: dict[str, Any] = {"steps": self.planned_steps, "head_start": list(self.head_start)}
        if self.guide and self.controller.propose(len(self.finished) + 1):
            state["guide"] = self.guide.state_dict()
        return state

    def load_state(self, state: dict[str, Any]) -> None:
        self.head_start = HeadStart(*state["head_start"])
        if "guide" in state:
            self.guide = Guide.from_state_dict(
                state["guide"], self.field, self.method.window_setup.kinds
            )

    def weights(self) -> dict[str, Tensor]:
        """Those of the finished windows, which the method's ``state_dict`` holds too."""
        return {name: w for name, w in self.field.weights().items() if name.startswith(EARLIER)}

    def take_weights(self, weights: dict[str, Tensor], prefix: str) -> None:
        """Take `weights` out of a ``state_dict``, and pass through their windows again."""
        self._match_inputs(weights.get(f"{prefix}network.{INPUT_LAYER}"))
        names = [name for name in weights if name.startswith(prefix + EARLIER)]
        earlier = {name.removeprefix(prefix): weights.pop(name) for name in names}
        if self.finished:
            self._back_to_start()
        while own := weights_under(f"{EARLIER}{len(self.finished)}.", earlier):
            self.method.network.load_state_dict(own)
            self._advance()

    def _advance(self) -> None:
        """Close the window in training, and open the next where it ends."""
        spec = self.controller.propose(len(self.finished) + 1)
        if spec is None:
            raise InputError("Those weights have more windows than this run. Use init_from.")
        self.finished.append(self.field.pieces[-1].frozen())
        self._open(spec, end_profile(Field(self.finished, self.ground), self.controller.problem))

    def _back_to_start(self) -> None:
        self.finished = []
        self._open(self.controller.plan[0], None)

    def _open(self, spec: WindowSpec, start: Profile | None) -> None:
        setup = self.method.window_setup
        window = type(setup.window)(self.controller.problem, spec, start)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(setup.recipe.seed + SEED_STRIDE * len(self.finished))
            self.method.network.restart(facts_of(window)["fronts"])
        self.method.enter_setup(replace(setup, window=window))

    def _follow_guide(self) -> None:
        if self.guide:
            self.guide.pass_on(self.field, self.method.window_setup)

    def _replan(self, controller: Controller, new_network: bool = False) -> None:
        setup = self.method.window_setup
        survey, spec = setup.window.survey, controller.plan[len(self.finished)]
        window = type(setup.window)(survey.problem, spec, None if survey.first else survey.profile)
        self.method.enter_setup(replace(setup, controller=controller, window=window), new_network)

    def _match_inputs(self, saved: Tensor | None) -> None:
        """A run that was saved without sinusoids among its inputs goes on without them."""
        ours, octaves = self.method.network.state_dict().get(INPUT_LAYER), self.controller.octaves
        if saved is None or ours is None or not octaves:
            return
        if ours.shape[1] - saved.shape[1] == 2 * octaves:
            self._replan(self.controller.without_sinusoids(), new_network=True)
