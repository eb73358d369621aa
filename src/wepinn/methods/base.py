"""The base of every method: named loss terms, their weights, and any state of its own."""

import io
import math
from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import cache
from typing import Any, ClassVar, cast

import torch
from lightning import Callback, LightningModule
from torch import Tensor, nn

from wepinn.errors import DivergenceError, InputError, did_you_mean, finite_number, warn
from wepinn.marching.controller import Controller, seams_of
from wepinn.marching.marcher import Marcher
from wepinn.marching.optimizers import BatchedSOAP, build_optimizer
from wepinn.marching.pieces import facts_of, new_network
from wepinn.marching.setup import Moment, Setup
from wepinn.methods.weak_losses import WeakLoss
from wepinn.networks.base import Network
from wepinn.networks.field import EARLIER, Field, weights_under
from wepinn.networks.own import OwnNetwork
from wepinn.problems.problem import Problem
from wepinn.scaling.scalar import ScaledScalarLaw
from wepinn.seeding import seeded
from wepinn.upgrade import upgraded_model
from wepinn.weakform.batch import Batch, discretise

Terms = dict[str, Tensor]


class ExtraNetworks(nn.Module):
    """These copies of ``network`` train with it. They are in checkpoints, but in no solution."""

    def __init__(self, setup: Setup, network: Network, count: int = 1) -> None:
        super().__init__()
        self.copies = nn.ModuleList(deepcopy(network) for _ in range(count))
        self.window, self.attempt = setup.window, _attempt_of(setup)

    def enter_window(self, setup: Setup) -> None:
        self.window, attempt = setup.window, _attempt_of(setup)
        if attempt == self.attempt:  # only the grid has changed
            return
        self.attempt = attempt
        with seeded(setup.recipe.seed):
            for network in self._networks():
                network.restart(facts_of(setup.window)["fronts"])

    def anneal(self, progress: float) -> None:
        for network in self._networks():
            network.anneal(progress)

    def forward(self, points: Tensor) -> Tensor:
        """Return each copy's mean output at points (1 + d, ...), with shape (count, m, ...)."""
        return torch.stack(self.separately(points))

    def separately(self, points: Tensor) -> list[Tensor]:
        """Return the same as a list, which is cheaper to differentiate."""
        points = self.window.with_member(points)
        return [copy(copy.encode(points)).mean() for copy in self._networks()]

    def _networks(self) -> list[Network]:
        return cast(list[Network], self.copies)


class PointState(nn.Module):
    """This block keeps a number at each point of a ``grid.fixed``, afresh in each window.

    As an attribute of a method, it follows the method to its device and into its checkpoints. Each
    window starts it from ``initial``.
    """

    values: Tensor  # (t, x[, y]), with the rows of all ranks, so that any rank can save them

    def __init__(self, setup: Setup, initial: float = 0.0) -> None:
        super().__init__()
        if not setup.recipe.grid.fixed:
            raise InputError(
                "This method keeps state at each point of the grid, and by default the grid shifts "
                "and grows during training. Set grid.fixed=true."
            )
        self.initial = initial
        self.window: tuple[object, torch.Size] | None = None
        self.enter_window(setup)

    def enter_window(self, setup: Setup) -> None:
        """Start afresh, unless the window and its grid are those of the present values."""
        volumes = setup.grids[0].volumes()
        if self.window != (window := (_attempt_of(setup), volumes.shape)):
            self.window = window
            self.register_buffer("values", torch.full_like(volumes, self.initial))

    def forward(self, batch: Batch) -> Tensor:
        """Return the values (t, x[, y]) at the points of ``batch``."""
        return self.values[batch.rows]

    def update(self, batch: Batch, values: Tensor) -> None:
        """Replace the values at the points of ``batch``. No gradient passes through them."""
        self.values = batch.whole(values.detach()[None])[0]


def _attempt_of(setup: Setup) -> tuple[float, float, int]:
    """Return what tells one start of training from the next."""
    spec = setup.window.spec
    return spec.start, spec.stop, spec.attempt


class AddedLoss(nn.Module):
    """It is made from the first `Setup`, and whether the method trains a mixture."""

    def prepare(self, network: Network) -> None:
        """Called before the network's inputs are computed for a window."""

    def start_step(self, network: Network, moment: Moment) -> None:
        """Called before each step, for whatever changes its state."""

    def forward(
        self,
        network: Network,
        batch: Batch,
        moment: Moment,
        own_terms: Callable[[Batch], Terms],
        own_weights: dict[str, float],
    ) -> tuple[Terms, dict[str, Any]]:
        """Return all the terms and their weights, given those of the method."""
        raise NotImplementedError

    def logged(self) -> Terms:
        """Values to log beside the loss."""
        return {}


# There are no data to pass over, but callbacks such as EarlyStopping act when an epoch ends.
STEPS_PER_EPOCH = 50
MARCHER = "marcher"  # the entry of a state_dict that holds the state of the run


class WindowModule(LightningModule):
    """It holds one window at a time, and its ``marcher`` hands it the next."""

    network: Network
    differentiates: ClassVar[bool] = False
    """Whether the loss holds derivatives of the network, which ReLU does not suit."""
    holds_jumps: ClassVar[bool] = False
    """Whether the loss makes jumps of the branches, so that a large residual has other causes."""
    knows_entropy: bool = False
    """Whether the loss has an entropy condition. A finish has one only if it does."""
    takes_fronts: ClassVar[bool] = True
    """Whether the network has the window's fronts as inputs, unless ``method.fronts`` is set."""
    controller_type: ClassVar[type[Controller]] = Controller
    marcher_type: ClassVar[type[Marcher]] = Marcher

    def __init__(self, setup: Setup, mixture: bool = True) -> None:
        """``mixture`` averages densities and fluxes over the branches, instead of their states."""
        super().__init__()
        self._hold(setup)
        self.mixture = mixture and not setup.window.spec.smooth
        self.added_loss: AddedLoss | None = None
        if setup.added_loss:
            self.added_loss = setup.added_loss(setup, self.mixture)
        self.last_terms: dict[str, Tensor] = {}
        self.compiles = False
        """Whether the loss is compiled. On CUDA, it and SOAP's step are replayed as graphs."""
        self.companions: list[Callback] = []
        """The callbacks that go with this module into any Trainer."""
        self._install_network(self.recipe.own_network)
        self.marcher = self.marcher_type(self)

    def __setattr__(self, name: str, value: Any) -> None:
        """A network assigned to ``self.network`` is the one that is trained, read out and saved."""
        if name == "_current_fx_name":  # Lightning sets this some forty times a step
            object.__setattr__(self, name, value)
        elif name == "network" and value is not self.network:
            self._install_network(OwnNetwork(value))
            if self.companions:  # already built, and so in its working precision
                self.to(self.dtype)
        else:
            super().__setattr__(name, value)

    @property
    def user_problem(self) -> Problem:
        """The problem as the user stated it."""
        return self.window_setup.user_problem

    @property
    def field(self) -> Field:
        """The solution so far."""
        return self.marcher.field

    @property
    def planned_steps(self) -> int:
        """The number of steps in the whole run."""
        return self.marcher.planned_steps

    @property
    def window_seams(self) -> list[float]:
        """The times at which the windows start and stop, from 0 to the end."""
        return seams_of(self.marcher.plan)

    @property
    def points_per_step(self) -> int:
        """The most points at which one step evaluates the network, on this rank."""
        spec, size = self.problem.spec, self.window_setup.shard.size
        return math.ceil((spec.rows + 2) / size) * (spec.cells + 1) ** self.problem.dimension

    def loss(self, step: int) -> Tensor:
        raise NotImplementedError

    def moment_at(self, step: int) -> Moment:
        moment = self.marcher.moment_at(step)
        if moment.window != len(self.marcher.finished):
            raise InputError(
                f"Step {step} is not in the window in training. Call marcher.move_to({step}) first."
            )
        return moment

    def batch_at(self, step: int) -> Batch:
        return cast(Batch, self.batches[step % len(self.batches)])

    def enter_setup(self, setup: Setup, new_network: bool = False) -> None:
        """Build again all that depends on the window. A submodule has ``enter_window`` for that."""
        weight = next(self.network.parameters())
        self._hold(setup)
        if self.compiles:  # torch keeps only a few graphs, and the last grid's will not serve again
            torch.compiler.reset()
        with seeded(setup.seed):
            for module in list(self.modules()):
                if enter_window := getattr(module, "enter_window", None):
                    enter_window(setup)
        if new_network:
            self._install_network(None)
        else:
            self._make_batches()
        self.to(weight.device, weight.dtype)

    def start_step(self, step: int, moment: Moment) -> None:
        """Prepare a step, as by drawing new points. An override calls the base's first."""
        if self.added_loss:
            self.added_loss.start_step(self.network, moment)
        for module in self.children():
            if isinstance(module, ExtraNetworks | WeakLoss | ScaledScalarLaw):
                module.anneal(moment.progress)

    def check_loss(self) -> None:
        """Raise if the last loss was not finite."""
        if not math.isfinite(loss := float(self.last_terms.get("total", 0))):
            raise DivergenceError(
                f"Training diverged: the loss is {loss} at step {self.global_step}. "
                "Lower optimizer.lr."
            )

    def training_step(self, *_: Any) -> Tensor:
        step = self.global_step
        # Our callback has done this already, unless a subclass has dropped it.
        self.marcher.move_to(step, self.trainer.optimizers)
        if (moment := self.moment_at(step)).step >= moment.steps and self.last_terms:
            # The finish takes this step once the optimiser, which Lightning needs, has idled.
            return 0 * torch.stack([p.sum() for p in self.parameters() if p.requires_grad]).sum()
        loss = self.loss(step)
        # To read a GPU's loss is to wait for it. A loss that is not finite stays so.
        is_due = loss.is_cpu or step % STEPS_PER_EPOCH == 0 or moment.step + 1 >= moment.steps
        if is_due and not (loss.isfinite() or self.marcher.recover()):
            self.check_loss()
        return loss

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """A checkpoint of other settings, or of an earlier release, gives only a warm start."""
        run, saved = checkpoint.get("run", {}), checkpoint["state_dict"]
        if "model" not in checkpoint or run.get("fingerprint") == self.recipe.fingerprint():
            return
        field = self.marcher.rebuilt(upgraded_model(checkpoint["model"])["field"], saved)
        done = checkpoint["global_step"]
        self.marcher.start_from(field, done, min(done / run.get("steps", self.planned_steps), 1))
        weights = self.state_dict()
        for name in weights.keys() & saved.keys() - {MARCHER}:  # whatever else the method keeps
            if weights[name].shape == saved[name].shape and not name.startswith("network."):
                weights[name] = saved[name]
        checkpoint |= {"state_dict": weights, "optimizer_states": [], "lr_schedulers": []}

    def train_dataloader(self) -> range:
        return range(STEPS_PER_EPOCH)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        trained = [parameter for parameter in self.parameters() if parameter.requires_grad]
        optimizer = build_optimizer(trained, self.recipe.optimizer)
        if self.compiles and self.device.type == "cuda" and isinstance(optimizer, BatchedSOAP):
            optimizer.direction = _compiled(optimizer.direction, "cuda")
        return optimizer

    def configure_callbacks(self) -> list[Callback]:
        return self.companions

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        entries = {name: w for name, w in self.field.weights().items() if name.startswith(EARLIER)}
        # Programs take a state_dict for tensors alone, and clone or move each of its entries.
        torch.save(self.marcher.state(), record := io.BytesIO())
        entries[MARCHER] = torch.frombuffer(record.getbuffer(), dtype=torch.uint8).clone()
        destination.update({prefix + name: value for name, value in entries.items()})

    def _load_from_state_dict(self, state: Any, prefix: str, *rest: Any) -> None:
        weights = weights_under(prefix, state)
        if MARCHER in weights:
            record = io.BytesIO(weights[MARCHER].cpu().numpy().tobytes())
            self.marcher.restore(torch.load(record, "cpu", weights_only=True), weights)
            for name in filter(lambda name: name.startswith((EARLIER, MARCHER)), weights):
                del state[prefix + name]
        super()._load_from_state_dict(state, prefix, *rest)

    def _hold(self, setup: Setup) -> None:
        self.window_setup, self.recipe = setup, setup.recipe
        self.problem, self.law = setup.window, setup.window.law

    def _install_network(self, own: OwnNetwork | None) -> None:
        network, self.network_architecture = new_network(
            self.window_setup, own, self.differentiates
        )
        super().__setattr__("network", network)
        self._make_batches()

    def _make_batches(self) -> None:
        setup = self.window_setup
        if self.added_loss:
            self.added_loss.prepare(self.network)
        self.batches = nn.ModuleList(
            discretise(setup.window, setup.grids, setup.shard, self.network)
        )


class Method(WindowModule):
    """A method is a LightningModule with named loss terms. ``mixture=False`` makes it smooth.

    They find the network in ``self.network``, the settings in ``self.recipe``, the `Window` in
    training in ``self.problem``, and its scaled law in ``self.law``.
    """

    name: ClassVar[str]
    unread_setting_groups: ClassVar[tuple[str, ...]] = ()
    """The groups of settings, or single keys, that this method has no use for."""

    def __init_subclass__(cls) -> None:
        cls.name = cls.__dict__.get("name", cls.__name__)

    def loss_terms(self, batch: Batch) -> dict[str, Tensor]:
        """Return named scalar losses. Sum over the grid with `Batch.mean`, so that they shard."""
        raise NotImplementedError

    def loss_weights(self, progress: float) -> dict[str, float]:
        """Return the weights that are not 1, when that fraction of a window's steps is done."""
        return {}

    def state_at(self, points: Tensor) -> Tensor:
        """Return the mean scaled state (m, ...) at points (1 + d, ...) of the unit box."""
        return self.network(self.network.encode(self.problem.with_member(points))).mean()

    @staticmethod
    def checked_weight(name: str, weight: object) -> float:
        """Return the setting ``method.<name>``, which must be finite and not negative."""
        if (number := finite_number(f"method.{name}", weight)) < 0:
            raise InputError(f"method.{name} must not be negative, and is {weight}.")
        return number

    def loss(self, step: int) -> Tensor:
        """Return the weighted sum at a step of the window in training.

        It changes nothing but ``last_terms``, the copy of the terms that is logged.
        """
        moment, batch = self.moment_at(step), self.batch_at(step)
        weights = self.loss_weights(moment.progress)
        if self.added_loss:
            terms, weights = self.added_loss(self.network, batch, moment, self._own_terms, weights)
        else:
            terms = self._own_terms(batch)
        if not self.last_terms:
            self._warn_of_idle_weights(terms, weights, moment.progress)
        total = _weighted_sum(terms, weights)
        self.last_terms = {name: term.detach() for name, term in {"total": total, **terms}.items()}
        return total

    def _own_terms(self, batch: Batch) -> dict[str, Tensor]:
        """Return the method's `loss_terms`, after checking that each is a scalar."""
        if self.compiles:
            terms = _compiled(type(self).loss_terms, self.device.type)(self, batch)
        else:
            terms = self.loss_terms(batch)
        if not isinstance(terms, Mapping) or not terms:
            raise InputError(
                f"{self.name}.loss_terms must return a dict of named terms, such as "
                f"{{'pde': loss}}, and returned a {type(terms).__name__} without any."
            )
        for name, term in terms.items():
            if not torch.is_tensor(term) or term.numel() != 1:
                found = (
                    f"has shape {tuple(term.shape)}" if torch.is_tensor(term) else f"is {term!r}"
                )
                raise InputError(
                    f"The loss term {name!r} of {self.name} {found}, and must be a scalar tensor. "
                    "batch.mean(values) averages over the grid; sum over any axes that remain."
                )
        return {name: term.squeeze() if term.ndim else term for name, term in terms.items()}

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


@cache
def _compiled(function: Callable[..., Any], device: str) -> Any:
    mode = "reduce-overhead" if device == "cuda" else None  # that is torch's name for CUDA graphs
    return torch.compile(function, dynamic=False, mode=mode)


def _weighted_sum(terms: dict[str, Tensor], weights: Mapping[str, Any]) -> Tensor:
    total = torch.zeros_like(next(iter(terms.values())))
    for name, term in terms.items():
        weight = weights.get(name, 1.0)
        total = total + weight * term if torch.is_tensor(weight) else total.add(term, alpha=weight)
    return total
