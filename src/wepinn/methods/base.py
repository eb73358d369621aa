"""The base of every method: named loss terms, and their weights."""

from collections.abc import Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor

from wepinn.errors import InputError, did_you_mean, finite_number, warn
from wepinn.methods.module import WindowModule
from wepinn.weakform.batch import Batch


class Method(WindowModule):
    """Subclasses give `loss_terms`, and `loss_weights` for terms whose weight is not 1.

    They find the network in ``self.network``, the settings in ``self.recipe``, the `Window` in
    training in ``self.problem``, and its scaled law in ``self.law``.
    """

    name: ClassVar[str]
    unread_setting_groups: ClassVar[tuple[str, ...]] = ()
    """The groups of settings, or single keys, that this method has no use for."""

    def __init_subclass__(cls) -> None:
        cls.name = cls.__dict__.get("name", cls.__name__)

    def loss_terms(self, batch: Batch) -> dict[str, Tensor]:
        """Named scalar losses. Sum over the grid with `Batch.mean`, so that sharding holds."""
        raise NotImplementedError

    def loss_weights(self, progress: float) -> dict[str, float]:
        """The weight of each term when the fraction ``progress`` of a window's steps is done."""
        return {}

    def state_at(self, points: Tensor) -> Tensor:
        """The network's mean scaled state (m, ...) at points (1 + d, ...) of the unit box."""
        return self.network(self.network.encode(points)).mean()

    @staticmethod
    def checked_weight(name: str, weight: object) -> float:
        """The setting ``method.<name>``, if it is a finite number and not negative."""
        if (number := finite_number(f"method.{name}", weight)) < 0:
            raise InputError(f"method.{name} must not be negative, and is {weight}.")
        return number

    def loss(self, step: int) -> Tensor:
        """The weighted sum at a step of the window in training.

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


def _weighted_sum(terms: dict[str, Tensor], weights: Mapping[str, Any]) -> Tensor:
    total = torch.zeros_like(next(iter(terms.values())))
    for name, term in terms.items():
        weight = weights.get(name, 1.0)
        total = total + weight * term if torch.is_tensor(weight) else total.add(term, alpha=weight)
    return total
