"""The loop over the windows of a run.

Written out, a run is

    start = the initial data
    while time is left:
        spec = controller.propose(start)
        window = Window(problem, spec, start)
        train the method on the window, crowd its cells where it errs, and finish it
        while the controller asks for it, given the estimated error:
            finish the window further, or start it again, or split it
        keep the best network, and let start be the state with which it ends

Lightning owns the loop over steps, so the `Marcher` is called before and after each one.
"""

import copy
import math
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any, Protocol

import torch
from scipy.ndimage import gaussian_filter1d
from torch import Tensor

from wepinn.console import log
from wepinn.marching.controller import SHRINK, seams_of, steps_of
from wepinn.marching.estimate import Balances
from wepinn.marching.finishes import LBFGS, Finish, GaussNewton, set_weights, weights_of
from wepinn.marching.optimizers import follow_schedule, forget
from wepinn.marching.pieces import end_profile, facts_of, piece_for
from wepinn.marching.setup import HeadStart, Moment, Schedule, Setup
from wepinn.marching.warm_start import WarmStart, fitting_architecture, seams_after
from wepinn.networks.base import Network
from wepinn.networks.field import Field, Piece
from wepinn.problems.members import at_member
from wepinn.problems.survey import Survey
from wepinn.recipe import MAX_WINDOWS
from wepinn.scaling.bed import Ground
from wepinn.scaling.window import Window, WindowSpec
from wepinn.seeding import derived_seed, seed_all, seeded
from wepinn.weakform.sharding import Shard

QUICK_ROWS = 4  # of the estimate that crowds the cells
LATE = 0.15  # a window goes wrong late if less of its error than this is born in its first quarter
JUDGED_MEMBERS = 5
SEED_STRIDE = 1009  # between windows, so that neighbouring seeds share no weights


class Learner(Protocol):
    """What a `Marcher` needs of a method."""

    network_architecture: dict[str, Any]
    window_setup: Setup
    mixture: bool
    last_terms: dict[str, Tensor]

    @property
    def network(self) -> Network: ...

    @property
    def knows_entropy(self) -> bool: ...

    def loss(self, step: int) -> Tensor: ...

    def enter_setup(self, setup: Setup, new_network: bool = False) -> None: ...

    def start_step(self, step: int, moment: Moment) -> None: ...


class Marcher:
    """Takes one network through the windows, and keeps a copy of it for each.

    The network's parameters stay the same objects throughout, as optimisers and DDP need.
    """

    def __init__(self, method: Learner) -> None:
        self.method, self.controller = method, method.window_setup.controller
        self.plan, self.measures = list(self.controller.plan), self.controller.measures
        """The finished windows, the one in training, and a forecast of the rest."""
        self.finished: list[Piece] = []
        self.head_start = HeadStart()
        self.warm_start: WarmStart | None = None
        self.finish: Finish | None = None
        self.best: dict[str, Any] | None = None
        """The ``spec`` and the ``weights`` of the best attempt at the window in training."""
        self.attempts = 1
        self.has_diverged = False
        self.ground = Ground.of(self.controller.problem)
        self.step: int | None = None
        """The step that the method is ready for."""
        self.is_ended = True
        """Whether `end_step` has followed it."""

    @property
    def field(self) -> Field:
        """The solution so far, up to the end of the window in training."""
        method, window = self.method, self.method.window_setup.window
        piece = piece_for(window, method.network, method.network_architecture, method.mixture)
        return Field([*self.finished, piece], self.ground)

    @property
    def spec(self) -> WindowSpec:
        return self.plan[len(self.finished)]

    @property
    def planned_steps(self) -> int:
        return steps_of(self.plan)

    def moment_at(self, step: int) -> Moment:
        return Schedule(self.plan, self.head_start.step).at(step)

    def trained(self, steps: int) -> list[WindowSpec]:
        """Return the part of the plan that the run's first ``steps`` steps have carried out."""
        moment = self.moment_at(steps - 1)
        *before, last = self.plan[: moment.window + 1]
        return [*before, replace(last, steps=moment.step + 1)] if steps else []

    def move_to(self, step: int, optimizers: Iterable[torch.optim.Optimizer] = ()) -> None:
        """Make the method and its ``optimizers`` ready for ``step``."""
        if step == self.step and not self.is_ended:
            return
        if self.step == step - 1:
            self.end_step()
        moment, method = self._reach_window(step), self.method
        self._seed_step(step)
        if moment.stage(len(self.spec.grids)) != method.window_setup.stage:
            self._change_grid(moment)
        if (
            self.controller.problem.family
            and not self.spec.is_central
            and moment.step < moment.steps
        ):
            self._draw_member(step)
        is_warm = (
            self.warm_start is not None
            and self.warm_start.piece_for(method.window_setup) is not None
        )
        annealed = self.head_start.annealed if moment.window == 0 or is_warm else 0
        method.network.anneal(max(moment.progress, annealed))
        for optimizer in optimizers:
            if moment.step == moment.first:
                forget(optimizer)
            follow_schedule(optimizer, self.controller.recipe.optimizer, *moment.in_training())
        method.start_step(step, moment)
        self.step, self.is_ended = step, False

    def end_step(self) -> None:
        """Follow the optimiser's step with one of the finish, and judge a whole attempt."""
        if self.is_ended or self.step is None:
            return
        self.is_ended, moment = True, self.moment_at(self.step)
        if self.has_diverged:
            self._go_back(moment)
            return
        if moment.step >= moment.steps:
            self.finish, terms = self.finish or self._new_finish(), self.method.last_terms
            loss = self.finish.step(moment.step - moment.steps)
            self.method.last_terms = terms | {"finish": torch.tensor(loss)}
        if moment.step + 1 == self.spec.steps:
            found = self._keep_the_better(self.finish) if self.finish else None
            if self.measures and (self.controller.acts or self.spec.stop < self.controller.t_end):
                self._judge(*(found or self._estimate()))

    def recover(self) -> bool:
        """Note that the loss is not finite, and return whether the run can go back and carry on."""
        may_restart = self.controller.restarted(self.spec, self.attempts, is_rejected=True)
        self.has_diverged = self.measures and bool(self.best or may_restart)
        return self.has_diverged

    def set_steps(self, total: int) -> None:
        """Fit every schedule to the ``total`` that the user's Trainer asks for."""
        if not self.measures and total == self.planned_steps:
            return
        self.controller = copy.copy(self.controller)
        self.controller.recipe = replace(self.controller.recipe, steps=total, steps_are_total=True)
        self._fix(seams_of(self.plan), total)
        setup = replace(self.method.window_setup, controller=self.controller)
        self.method.enter_setup(replace(setup, window=setup.window.respecified(self.spec)))

    def set_shard(self, shard: Shard) -> None:
        """Keep only this rank's rows of the grid, once the Trainer has started its ranks."""
        if shard != self.method.window_setup.shard:
            self.method.enter_setup(replace(self.method.window_setup, shard=shard))

    def start_from(self, field: Field, done: int = 0, progress: float = 1.0) -> None:
        """Take a warm start from ``field``, which had done ``progress`` of its training.

        If it solves this same problem, its ``done`` steps count towards this run, which takes over
        its windows and starts at ``head_start.step``.
        """
        recipe, self.finished, self.finish = self.controller.recipe, [], None
        if done:
            seams = seams_after(field, progress, self.controller.t_end)
            if recipe.grid.windows not in ("auto", len(seams) - 1):
                seams = seams_of(self.plan)
            self._fix(seams, max(self.planned_steps, len(seams)))
        self.warm_start = WarmStart(field, same_problem=done > 0)
        ours = self.method.network_architecture
        self._open(self.spec, fitting_architecture(ours, self.warm_start, recipe.typed))
        self.head_start = HeadStart(min(done, self.planned_steps - len(self.plan)), progress)

    def state(self) -> dict[str, Any]:
        """Return the whole state of the run as plain data, but for the weights of its `field`."""
        is_needed = len(self.finished) + 1 < len(self.plan) or self.measures
        warm_start = self.warm_start if is_needed else None
        return {
            "plan": [asdict(spec) for spec in self.plan],
            "measures": self.measures,
            "field": self.field.describe(),
            # A window that was just rejected has left the plan, but is still the one in training.
            "spec": asdict(self.method.window_setup.window.spec),
            "head_start": tuple(self.head_start),
            "warm_start": warm_start and warm_start.state(),
            "finish": self.finish and self.finish.state,
            "attempts": (self.attempts, self.best),
            "terms": self.method.last_terms if self.finish else {},
        }

    def restore(self, state: dict[str, Any], weights: dict[str, Tensor]) -> None:
        """Go back to a `state`. The network in training then awaits its part of the ``weights``."""
        *self.finished, last = self.rebuilt(state["field"], weights).pieces
        self.plan = [WindowSpec(**spec) for spec in state["plan"]]
        self.measures, self.head_start = state["measures"], HeadStart(*state["head_start"])
        self.warm_start, self.finish, self.step = None, None, None
        self._open(WindowSpec(**state["spec"]), last.architecture)
        self.attempts, self.best = state["attempts"]
        if saved := state["warm_start"]:
            field = self.rebuilt(saved["field"], saved["weights"])
            self.warm_start = WarmStart(field, saved["same_problem"])
        if state["finish"]:
            self.finish = self._new_finish()
            self.finish.state, self.method.last_terms = dict(state["finish"]), state["terms"]

    def rebuilt(self, description: dict[str, Any], weights: dict[str, Tensor]) -> Field:
        """Return a saved field, whose network is of the same class as the one in training."""
        kinds, own = self.method.window_setup.kinds, self.field.own_network()
        return Field.from_description(description, weights, kinds, own)

    def _reach_window(self, step: int) -> Moment:
        has_been_here = step == 0 and (self.spec.discarded or self.spec.finish_kept)
        if has_been_here or self.moment_at(step).window < len(self.finished):
            self._rewind()
        moment, window = self.moment_at(step), self.method.window_setup.window
        if (window.spec.stop, window.spec.attempt) != (self.spec.stop, self.spec.attempt):
            self._open(self.spec)
        while len(self.finished) < moment.window:
            self.finished.append(self.field.pieces[-1].frozen())
            self._open(self.spec)
        return moment

    def _change_grid(self, moment: Moment) -> None:
        """Switch to the grid of ``moment``, with more cells where the error is born."""
        stages, window = len(self.spec.grids), self.method.window_setup.window
        stage, before = moment.stage(stages), moment._replace(step=moment.step - 1).stage(stages)
        # A run that resumes within a stage has its crowding from the checkpoint.
        if self.controller.crowds and moment.step > moment.first and before < stage:
            errors = Balances(window, self.field, QUICK_ROWS).within_window(entropy=False)
            errors = self._agreed(errors.sum(1).nan_to_num(0, 0, 0))
            mode = "wrap" if window.periodic else "nearest"
            along_x = gaussian_filter1d(errors.sum(0).numpy(), 2, mode=mode).tolist()
            residual = float(errors.sum(1).max())
            self._respecify(crowding=self.controller.crowding(self.spec, residual, along_x))
        self.method.enter_setup(replace(self.method.window_setup, stage=stage))

    def _draw_member(self, step: int) -> None:
        """Make this step an ordinary one, on a random member of the family."""
        setup, family = self.method.window_setup, self.controller.problem.family
        window = setup.window.of_member(family.at_shares(torch.rand(len(family))))
        self.method.enter_setup(replace(setup, window=window, shift=step))

    def _new_finish(self) -> Finish:
        method, setup = self.method, self.method.window_setup
        if self.spec.finish == "gauss_newton":
            return GaussNewton(setup, method.network, method.mixture, method.knows_entropy)
        last = Schedule(self.plan, self.head_start.step).stops[len(self.finished)] - 1

        def loss_on_grid(index: int) -> Tensor:
            self._seed_step(last - index)  # a line search needs the same draws at every call
            return method.loss(last - index)

        return LBFGS(setup, method.network, loss_on_grid)

    def _seed_step(self, step: int) -> None:
        """Random numbers depend on the seed and the step alone, so a resumed run draws the same."""
        seed_all(derived_seed(self.controller.recipe.seed, step))

    def _keep_the_better(self, finish: Finish) -> tuple[float, bool]:
        """Keep the weights of a finish unless they are worse, and return the estimate that stands.

        Training alone seldom meets the target, so it is estimated only if the finish misses that.
        """
        network, before, self.finish = self.method.network, self.spec, None
        weights = self._agreed(finish.state["weights"])
        set_weights(network, weights)
        self._respecify(finish_kept=True)
        after = self._estimate()
        earlier = math.inf if before.residual is None else before.residual, after[1]
        if before.residual is None and after[0] > self.controller.target:
            set_weights(network, finish.state["first"])
            self._respecify(finish_kept=before.finish_kept)
            earlier = self._estimate()
        if earlier[0] < after[0]:
            set_weights(network, finish.state["first"])
            self._respecify(finish_kept=before.finish_kept, residual=earlier[0], gain=1.0)
            return earlier
        set_weights(network, weights)
        gain = min(earlier[0] / max(after[0], 1e-300), 1e9)
        self._respecify(finish_kept=True, residual=after[0], gain=gain)
        return after

    def _estimate(self) -> tuple[float, bool]:
        """Return the window's estimated error, and whether nearly all of that is born late.

        The entropy condition counts only for a method whose loss has one. A family has the mean
        of a few members.
        """
        window, field = self.method.window_setup.window, self.field
        members, start = window.problem.members, window.survey.own_profile
        all_balances = [
            Balances(
                Window(problem, self.spec, start and at_member(start, rows)), at_member(field, rows)
            )
            for rows, problem, _ in members[:: max(len(members) // JUDGED_MEMBERS, 1)]
        ] or [Balances(window, field)]
        errors = torch.stack([b.within_window(self.method.knows_entropy) for b in all_balances])
        errors = errors.mean(0).flatten(2).sum(2)
        errors = self._agreed(errors.nan_to_num(torch.inf, torch.inf))
        worst = errors[errors.sum(1).argmax()]
        return float(worst.sum()), bool(worst[: len(worst) // 4].sum() < LATE * worst.sum())

    def _go_back(self, moment: Moment) -> None:
        """End an attempt whose loss is not finite, and leave none of its weights in the network."""
        self.has_diverged, self.finish, self.method.last_terms = False, None, {}
        self._respecify(steps=moment.step + 1, finish_steps=0, gain=1.0)
        self._judge(math.inf, is_late=False)
        if self.spec.residual is None:
            self._open(self.spec)

    def _judge(self, error: float, is_late: bool) -> None:
        """Plan the rest of the run from the estimated ``error`` of the attempt that has ended."""
        self._respecify(residual=error)
        controller, spec, done = self.controller, self.spec, len(self.finished)
        if math.isfinite(error) and (not self.best or error <= self.best["spec"]["residual"]):
            self.best = {"spec": asdict(spec), "weights": weights_of(self.method.network).cpu()}
        best = WindowSpec(**self.best["spec"]) if self.best else spec
        survey = self.method.window_setup.window.survey
        is_rejected = not self.best or controller.rejects(best, self.attempts, self.plan)
        if further := controller.finished_further(spec, best):
            self._say("finishing it further", further.residual)
            self._take_up(further)
            self.finish = self._new_finish()
        elif (
            is_rejected and (is_late or controller.is_long(spec, survey)) and spec.stretch >= SHRINK
        ):
            self._say("splitting it", error)
            self.plan[done:], self.best, self.attempts = controller.split(spec, survey), None, 1
        elif again := controller.restarted(spec, self.attempts, is_rejected):
            self._say("starting it again", error)
            self.plan[done] = replace(again, ranges=self._ranges() if is_rejected else ())
            self.attempts += 1
        else:
            discarded = steps_of([spec]) - best.steps
            self._take_up(replace(best, discarded=discarded, cost=spec.cost))
            self.best, self.attempts = None, 1
            if spec.stop < controller.t_end:
                start = end_profile(self.field, controller.problem)
                rest = Survey(controller.problem, spec.stop, None, start)
                self.plan[done + 1 :] = controller.continued(best, survey, rest)

    def _take_up(self, spec: WindowSpec) -> None:
        """Go on with the attempt of ``spec``, which is the one in training or else the best."""
        if spec.attempt != self.spec.attempt and self.best:
            self._open(spec)
            self.method.network.anneal(1.0)
            set_weights(self.method.network, self.best["weights"])
        self._respecify(**vars(spec))

    def _ranges(self) -> tuple[tuple[float, float], ...]:
        """Return the least and the greatest of each variable of a system in this attempt."""
        window = self.method.window_setup.window
        if window.variables == 1 or not math.isfinite(self.spec.residual or 0):
            return self.spec.ranges
        points = window.user_points(self.method.window_setup.grids[0].points())
        states = self.field(points).flatten(1)
        states[0] += window.survey.offset(points[1:]).flatten()
        low, high = self._agreed(torch.stack([-states.amin(1), states.amax(1)]))
        return tuple(zip((-low).tolist(), high.tolist(), strict=True))

    def _say(self, action: str, error: float | None) -> None:
        times = f"t = {self.spec.start:.3g} to {self.spec.stop:.3g}"
        finding = f"has an estimated error of {error:.2%} of the variation"
        finding = finding if math.isfinite(error or 0) else "has diverged"
        log.info("The window from %s %s: %s.", times, finding, action)

    def _respecify(self, **found: Any) -> None:
        """Record in the window's spec what training has found out about it."""
        self.plan[len(self.finished)] = replace(self.spec, **found)
        setup = self.method.window_setup
        self.method.window_setup = replace(setup, window=setup.window.respecified(self.spec))

    def _agreed(self, values: Tensor) -> Tensor:
        """Return ``values`` as all ranks will use them, so that no last bit parts their plans."""
        device = next(self.method.network.parameters()).device
        return self.method.window_setup.shard.max(values.to(device)).cpu()

    def _open(self, spec: WindowSpec, architecture: dict[str, Any] | None = None) -> None:
        """Begin a window where the finished ones end, with new weights or from the warm start.

        The network is replaced if its ``architecture`` is to be another one.
        """
        method, setup, problem = self.method, self.method.window_setup, self.controller.problem
        start = end_profile(Field(self.finished, self.ground), problem) if self.finished else None
        window = type(setup.window)(problem, spec, start)
        fronts = facts_of(window)["fronts"]
        with seeded(
            setup.recipe.seed + SEED_STRIDE * (len(self.finished) + MAX_WINDOWS * spec.attempt)
        ):
            method.network.restart(fronts)
        setup = replace(setup, window=window, stage=0)
        if architecture and not _are_alike(architecture, method.network_architecture):
            method.enter_setup(replace(setup, architecture=architecture | {"fronts": fronts}), True)
        else:
            method.enter_setup(setup)
        if self.warm_start and not spec.attempt:
            self.warm_start.pass_on(self.field, method.window_setup)

    def _rewind(self) -> None:
        """Go back to the first window, with a warm start for each window from its last weights."""
        self.warm_start = WarmStart(copy.deepcopy(self.field), same_problem=True)
        self.finished, self.finish = [], None
        self._fix(seams_of(self.plan), self.planned_steps)
        self._open(self.spec)

    def _fix(self, seams: list[float], total: int) -> None:
        """Share ``total`` steps among the windows between ``seams``. No estimate changes that."""
        self.controller = copy.copy(self.controller)
        effort = self.controller.effort
        self.controller.effort = replace(effort, amount=effort.amount * effort.spare)
        self.plan, self.measures = self.controller.fixed(seams, total), False


def _are_alike(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Return whether two architectures differ at most in their fronts, as windows of a run do."""
    return first | {"fronts": None} == second | {"fronts": None}
