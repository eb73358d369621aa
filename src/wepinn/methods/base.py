"""The base of every method: it owns the network, and weighs the terms that a method names."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, cast

import torch
from lightning import Callback, LightningModule
from torch import Tensor, nn

from wepinn.errors import DivergenceError, InputError, did_you_mean, warn
from wepinn.methods.batch import Batch
from wepinn.methods.guide import INPUT_LAYER, Guide
from wepinn.methods.optimizers import build_optimizer, follow_schedule, forget
from wepinn.methods.schedule import Moment, Schedule
from wepinn.methods.sensing import Sensing
from wepinn.methods.setup import Setup
from wepinn.methods.sharding import Shard
from wepinn.methods.windows import Windows
from wepinn.networks.base import Network
from wepinn.networks.field import EARLIER, Field
from wepinn.networks.own import OwnNetwork
from wepinn.problems.problem import Problem
from wepinn.sensors.problem import SensorProblem

# There are no data to pass over, but callbacks such as EarlyStopping act when an epoch ends.
STEPS_PER_EPOCH = 50


class HeadStart(NamedTuple):
    """What a run takes over with another's weights: steps done, and how far they had annealed."""

    step: int = 0
    annealed: float = 0.0


class Method(LightningModule):
    """Subclasses give `loss_terms`, and `loss_weights` for terms whose weight is not 1."""

    network: Network
    name: ClassVar[str]
    differentiates: ClassVar[bool] = False
    """Whether the loss holds derivatives of the network, which ReLU does not suit."""
    unread_setting_groups: ClassVar[tuple[str, ...]] = ()
    """The groups of settings that this method has no use for."""

    def __init_subclass__(cls) -> None:
        cls.name = cls.__dict__.get("name", cls.__name__)

    def __init__(self, setup: Setup, mixture: bool = True) -> None:
        """``mixture`` averages densities and fluxes over the branches, instead of their states."""
        super().__init__()
        self._setup = setup
        self.problem, self.law, self.recipe = setup.problem, setup.problem.law, setup.recipe
        self.mixture = mixture and not setup.plan.smooth
        self.sensor_loss: Sensing | None = None
        """What readings add to the loss, if the problem has any."""
        if isinstance(setup.user_problem, SensorProblem):
            self.sensor_loss = Sensing(setup.user_problem, setup, self.mixture)
        self._install_network(self.recipe.own_network)
        self.last_terms: dict[str, Tensor] = {}
        self.head_start = HeadStart()
        self.companions: list[Callback] = []
        """The callbacks that go with this module into any Trainer."""

    def __setattr__(self, name: str, value: Any) -> None:
        """A network assigned to ``self.network`` is the one that is trained, read out and saved."""
        if name == "_current_fx_name":  # Lightning sets this some forty times a step
            object.__setattr__(self, name, value)
        elif name == "network" and value is not self.field.network:
            self._install_network(OwnNetwork(value))
            if self.companions:  # already built, and so in its working precision
                self.to(self.dtype)
        else:
            super().__setattr__(name, value)

    @property
    def planned_steps(self) -> int:
        """The number of steps in the whole run."""
        return self._setup.steps

    @property
    def window_seams(self) -> list[float]:
        """The times at which the windows start and stop, from 0 to the end."""
        return self._setup.plan.seams

    @property
    def window_guide(self) -> Guide | None:
        """The run that windows still to come will start from. A checkpoint must keep it."""
        return self._windows.guide if self._windows.index + 1 < self._setup.windows else None

    @window_guide.setter
    def window_guide(self, guide: Guide | None) -> None:
        self._windows.guide = guide

    @property
    def user_problem(self) -> Problem:
        """The problem as the user stated it."""
        return self.problem.problem

    @property
    def points_per_step(self) -> int:
        """The most points at which one step evaluates the network, on this rank."""
        return max(cast(Batch, batch).volumes.numel() for batch in self.batches)

    def loss_terms(self, batch: Batch) -> dict[str, Tensor]:
        """Named scalar losses. Sum over the grid with `Batch.mean`, so that sharding holds."""
        raise NotImplementedError

    def loss_weights(self, progress: float) -> dict[str, float]:
        """The weight of each term when the fraction ``progress`` of a window's steps is done."""
        return {}

    def batch_at(self, step: int) -> Batch:
        index = self._setup.grid_index(step, self._moment(step).progress)
        return cast(Batch, self.batches[index])

    def loss(self, step: int) -> Tensor:
        moment = self._moment(step)
        self._reach(moment.window)
        progress, is_warm = moment.progress, moment.window == 0 or self._windows.is_guided
        self.network.anneal(max(progress, self.head_start.annealed if is_warm else 0))
        batch, weights = self.batch_at(step), self.loss_weights(progress)
        if self.sensor_loss:
            terms, weights = self.sensor_loss(self.network, batch, moment, self.loss_terms, weights)
        else:
            terms = self.loss_terms(batch)
        if not self.last_terms:
            self._warn_of_idle_weights(terms, weights, progress)
        total = _weighted_sum(terms, weights)
        self.last_terms = {name: term.detach() for name, term in {"total": total, **terms}.items()}
        return total

    def on_train_batch_start(self, *_: Any) -> None:
        moment, settings = self._moment(self.global_step), self.recipe.optimizer
        is_new = self._reach(moment.window)
        for optimizer in self.trainer.optimizers:
            if is_new:
                forget(optimizer)
            follow_schedule(optimizer, settings, moment.step, moment.steps, moment.first)

    def training_step(self, *_: Any) -> Tensor:
        step = self.global_step
        loss = self.loss(step)
        # To read a GPU's loss is to wait for it. A loss that is not finite stays so.
        moment = self._moment(step)
        if loss.is_cpu or step % STEPS_PER_EPOCH == 0 or moment.step + 1 == moment.steps:
            self.check_loss()
        return loss

    def check_loss(self) -> None:
        """Raise if the last loss was not finite."""
        if not math.isfinite(loss := float(self.last_terms.get("total", 0))):
            raise DivergenceError(
                f"Training diverged: the loss is {loss} at step {self.global_step}. "
                "Lower optimizer.lr."
            )

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """A run that was saved without sinusoids among its inputs goes on without them."""
        key, plan = f"network.{INPUT_LAYER}", self._setup.plan
        saved, ours = checkpoint["state_dict"].get(key), self.state_dict().get(key)
        if saved is None or ours is None or not plan.octaves:
            return
        if ours.shape[1] - saved.shape[1] == 2 * plan.octaves:
            self._setup.plan = replace(plan, octaves=0)
            self._install_network(None)
            self.to(ours)

    def train_dataloader(self) -> range:
        return range(STEPS_PER_EPOCH)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        trained = [parameter for parameter in self.parameters() if parameter.requires_grad]
        return build_optimizer(trained, self.recipe.optimizer)

    def configure_callbacks(self) -> list[Callback]:
        return self.companions

    def start_from(self, field: Field, done: int = 0, progress: float = 1.0) -> None:
        """Take the weights of ``field``, which had the fraction ``progress`` of its own training.

        Its ``done`` steps count towards this run, which starts at ``head_start.step``.
        """
        self._windows.follow(Guide(field, same_problem=done > 0))
        done = min(done, self.planned_steps - self._setup.windows)
        self.head_start = HeadStart(done, progress)

    def set_steps(self, total: int) -> None:
        """Fit every schedule to the ``total`` that the user's Trainer asks for."""
        self.recipe = self._setup.recipe = replace(self.recipe, steps=total, steps_are_total=True)
        self._setup.check_steps()

    def set_shard(self, shard: Shard) -> None:
        """Keep only this rank's rows, once the user's Trainer has started its ranks."""
        if shard != self._setup.shard:
            rows = min(len(grid.axes[0].points) for grid in self._setup.grids)
            if shard.size > rows:
                raise InputError(f"{rows} rows are too few for {shard.size} devices. Raise grid.t.")
            self._setup.shard = shard
            self.batches = self._make_batches().to(next(self.network.parameters()))

    def _install_network(self, own: OwnNetwork | None) -> None:
        self._windows = Windows(self._setup, own, self.mixture, self.differentiates)
        self.field = self._windows.field
        super().__setattr__("network", self.field.network)
        self.batches = self._make_batches()

    def _moment(self, step: int) -> Moment:
        return Schedule(self.planned_steps, self._setup.windows, self.head_start.step).at(step)

    def _reach(self, window: int) -> bool:
        """Make ``window`` the one in training, and say whether it was not."""
        if window == self._windows.index:
            return False
        if window < self._windows.index:
            self._windows.rewind()
        while self._windows.index < window:
            self._windows.advance()
        self._enter_window()
        return True

    def _enter_window(self) -> None:
        """Build again all that depends on the window. A submodule has ``enter_window`` for that."""
        self.problem, self.law = self._setup.problem, self._setup.problem.law
        self.batches = self._make_batches()
        for module in list(self.modules()):
            if enter_window := getattr(module, "enter_window", None):
                enter_window(self._setup)
        weight = next(self.network.parameters())
        self.to(weight.device, weight.dtype)

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        earlier = {name: w for name, w in self.field.weights().items() if name.startswith(EARLIER)}
        destination.update({prefix + name: weight for name, weight in earlier.items()})

    def _load_from_state_dict(self, state: Any, prefix: str, *rest: Any) -> None:
        """Pass through the finished windows again, as each follows from the one before."""
        names = [name for name in state if name.startswith(prefix + EARLIER)]
        earlier = {name.removeprefix(prefix): state.pop(name) for name in names}
        if earlier or self._windows.index:
            self._windows.restore(earlier)
            self._enter_window()
        super()._load_from_state_dict(state, prefix, *rest)

    def _make_batches(self) -> nn.ModuleList:
        if self.sensor_loss and self.sensor_loss.road:
            self.sensor_loss.road.lead(self.network, self._setup.problem)
        grids = range(len(self._setup.grids))
        return nn.ModuleList(Batch(self._setup, index, self.network) for index in grids)

    def _warn_of_idle_weights(
        self, terms: dict[str, Tensor], weights: dict[str, float], progress: float
    ) -> None:
        # Our own methods also weigh terms that only some networks have.
        ours: Any = next(c for c in type(self).__mro__ if c.__module__.startswith("wepinn."))
        for name in sorted(
            weights.keys() - terms.keys() - ours.loss_weights(self, progress).keys()
        ):
            warn(
                f"{self.name}.loss_weights names {name!r}, but the loss terms are "
                f"{', '.join(terms)}, so that weight does nothing.{did_you_mean(name, terms)}"
            )


def _weighted_sum(terms: dict[str, Tensor], weights: Mapping[str, Any]) -> Tensor:
    total = torch.zeros_like(next(iter(terms.values())))
    for name, term in terms.items():
        weight = weights.get(name, 1.0)
        total = total + weight * term if torch.is_tensor(weight) else total.add(term, alpha=weight)
    return total
