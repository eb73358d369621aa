"""The base of every method: it owns the network, and weighs the terms that a method names."""

from dataclasses import asdict, replace
from typing import Any, ClassVar, NamedTuple, cast

import torch
from lightning import Callback, LightningModule
from torch import Tensor, nn

from wepinn.errors import DivergenceError, InputError, did_you_mean, one_of, warn
from wepinn.methods.batch import Batch
from wepinn.methods.optimizers import build_optimizer, follow_schedule
from wepinn.methods.setup import Setup
from wepinn.methods.sharding import Shard
from wepinn.networks.base import Network
from wepinn.networks.field import NETWORKS, Field
from wepinn.networks.own import OwnNetwork, check_network
from wepinn.problems.problem import Problem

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

    def __init_subclass__(cls) -> None:
        cls.name = cls.__dict__.get("name", cls.__name__)

    def __init__(self, setup: Setup, mixture: bool = True) -> None:
        """``mixture`` averages densities and fluxes over the branches, instead of their states."""
        super().__init__()
        self._setup = setup
        self.problem, self.recipe, self.mixture = setup.problem, setup.recipe, mixture
        self.law, self.grid_index = setup.problem.law, setup.grid_index
        self._install_network(self.recipe.own_network)
        self.last_terms: dict[str, Tensor] = {}
        self.head_start = HeadStart()
        self.companions: list[Callback] = []
        """The callbacks that go with this module into any Trainer."""

    def __setattr__(self, name: str, value: Any) -> None:
        """A network assigned to ``self.network`` is the one that is trained, read out and saved."""
        if name == "network" and value is not self.field.network:
            self._install_network(OwnNetwork(value))
            if self.companions:  # already built, and so in its working precision
                self.to(self.dtype)
        else:
            super().__setattr__(name, value)

    @property
    def steps(self) -> int:
        """The number of steps in the whole run."""
        return self.recipe.steps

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
        """The weight of each term when the fraction ``progress`` of the steps is done."""
        return {}

    def batch_at(self, step: int) -> Batch:
        return cast(Batch, self.batches[self.grid_index(step)])

    def loss(self, step: int) -> Tensor:
        progress = step / self.steps
        self.network.anneal(max(progress, self.head_start.annealed))
        terms, weights = self.loss_terms(self.batch_at(step)), self.loss_weights(progress)
        if not self.last_terms:
            self._warn_of_idle_weights(terms, weights, progress)
        total = torch.stack([weights.get(name, 1.0) * term for name, term in terms.items()]).sum()
        self.last_terms = {name: term.detach() for name, term in {"total": total, **terms}.items()}
        return total

    def training_step(self, *_: Any) -> Tensor:
        step = self.global_step
        for optimizer in self.trainer.optimizers:
            follow_schedule(
                optimizer, self.recipe.optimizer, step, self.steps, self.head_start.step
            )
        loss = self.loss(step)
        if not loss.isfinite():
            raise DivergenceError(
                f"Training diverged: the loss is {loss.item()} at step {step}. Lower optimizer.lr."
            )
        return loss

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
        theirs, ours = field.network.state_dict(), self.network.state_dict()
        for name in {**ours, **theirs}:
            there, here = (tuple(w[name].shape) if name in w else "absent" for w in (theirs, ours))
            if there != here:
                raise InputError(
                    f"Those weights do not fit this network: {name} is {there} there and {here} "
                    "here. Use the same network settings, law and kind of initial data."
                )
        self.network.load_state_dict(theirs)
        self.head_start = HeadStart(min(done, self.steps - 1), progress)

    def set_steps(self, total: int) -> None:
        """Fit every schedule to the ``total`` that the user's Trainer asks for."""
        self.recipe = self._setup.recipe = replace(self.recipe, steps=total, steps_are_total=True)

    def set_shard(self, shard: Shard) -> None:
        """Keep only this rank's rows, once the user's Trainer has started its ranks."""
        if shard != self._setup.shard:
            rows = min(len(grid.axes[0].points) for grid in self._setup.grids)
            if shard.size > rows:
                raise InputError(f"{rows} rows are too few for {shard.size} devices. Raise grid.t.")
            self._setup.shard = shard
            self.batches = self._make_batches().to(next(self.network.parameters()))

    def _install_network(self, own: OwnNetwork | None) -> None:
        problem = self.problem
        facts: dict[str, Any] = {"dimension": problem.dimension, "variables": problem.variables}
        shape = {"periodic": problem.periodic, "fronts": list(map(asdict, problem.fronts))}
        scaling = problem.frame, problem.scale, problem.end_states()
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.recipe.seed)
            if own:
                network, architecture = own.build(facts | shape)
                check_network(network, problem.dimension)
            else:
                network, architecture = None, self._architecture(facts, shape)
            try:
                self.field = Field(architecture, *scaling, self.mixture, built=network)
            except TypeError as error:
                raise InputError(f"A network setting is unknown or missing: {error}.") from None
        super().__setattr__("network", self.field.network)
        self.batches = self._make_batches()

    def _make_batches(self) -> nn.ModuleList:
        grids = range(len(self._setup.grids))
        return nn.ModuleList(Batch(self._setup, index, self.network) for index in grids)

    def _architecture(self, facts: dict[str, Any], shape: dict[str, Any]) -> dict[str, Any]:
        architecture = self.recipe.network | facts
        if one_of("network.kind", architecture["kind"], list(NETWORKS)) == "branching":
            architecture.update(shape)
        elif architecture.get("activation") == "auto":
            architecture["activation"] = "tanh" if self.differentiates else "relu"
        return architecture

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
