"""The base of every method: it owns the network, and weighs the terms that a method names."""

from dataclasses import asdict
from typing import Any, ClassVar, cast

import torch
from lightning import LightningModule
from torch import Tensor, nn

from wepinn.errors import DivergenceError, InputError, one_of
from wepinn.methods.batch import Batch
from wepinn.methods.optimizers import build_optimizer, learning_rate
from wepinn.methods.setup import Setup
from wepinn.networks.field import NETWORKS, Field


class Method(LightningModule):
    """Subclasses give `loss_terms`, and `loss_weights` for terms whose weight is not 1."""

    name: ClassVar[str]
    differentiates: ClassVar[bool] = False
    """Whether the loss holds derivatives of the network, which ReLU does not suit."""

    def __init_subclass__(cls) -> None:
        cls.name = cls.__dict__.get("name", cls.__name__)

    def __init__(self, setup: Setup, mixture: bool = True) -> None:
        """``mixture`` averages densities and fluxes over the branches, instead of their states."""
        super().__init__()
        self.problem, self.recipe, self.mixture = setup.problem, setup.recipe, mixture
        self.law, self.grid_index = setup.problem.law, setup.grid_index
        try:
            with torch.random.fork_rng(devices=[]):
                torch.manual_seed(self.recipe.seed)
                self.field = Field(
                    self._architecture(),
                    self.problem.frame,
                    self.problem.scale,
                    self.problem.end_states(),
                    mixture,
                )
        except TypeError as error:
            raise InputError(f"A network setting is unknown or missing: {error}.") from None
        self.network = self.field.network
        self.batches = nn.ModuleList(Batch(setup, i, self.network) for i in range(len(setup.grids)))
        self.last_terms: dict[str, Tensor] = {}

    def loss_terms(self, batch: Batch) -> dict[str, Tensor]:
        """Named scalar losses. Sum over the grid with `Batch.mean`, so that sharding holds."""
        raise NotImplementedError

    def loss_weights(self, progress: float) -> dict[str, float]:
        """The weight of each term when the fraction ``progress`` of the steps is done."""
        return {}

    def batch_at(self, step: int) -> Batch:
        return cast(Batch, self.batches[self.grid_index(step)])

    def loss(self, step: int) -> Tensor:
        progress = step / self.recipe.steps
        self.network.anneal(progress)
        terms, weights = self.loss_terms(self.batch_at(step)), self.loss_weights(progress)
        total = torch.stack([weights.get(name, 1.0) * term for name, term in terms.items()]).sum()
        self.last_terms = {name: term.detach() for name, term in {"total": total, **terms}.items()}
        return total

    def training_step(self, *_: Any) -> Tensor:
        step = self.global_step
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = learning_rate(self.recipe.optimizer, step, self.recipe.steps)
        loss = self.loss(step)
        if not loss.isfinite():
            raise DivergenceError(
                f"Training diverged: the loss is {loss.item()} at step {step}. Lower optimizer.lr."
            )
        return loss

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return build_optimizer(list(self.parameters()), self.recipe.optimizer)

    def _architecture(self) -> dict[str, Any]:
        problem, architecture = self.problem, dict(self.recipe.network)
        architecture.update(dimension=problem.dimension, variables=problem.variables)
        if one_of("network.kind", architecture["kind"], list(NETWORKS)) == "branching":
            architecture.update(periodic=problem.periodic, fronts=list(map(asdict, problem.fronts)))
        elif architecture.get("activation") == "auto":
            architecture["activation"] = "tanh" if self.differentiates else "relu"
        return architecture
