"""Learns what the configs of a sweep's jobs hold, from a few of them.

Hydra takes a tenth of a second to compose one, and a sweep may have thousands. So each option is
composed once, beside the first job's other options, and numbers are written into the result.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.config_loader import ConfigLoader
from omegaconf import DictConfig, OmegaConf

Overrides = Sequence[str]
Reading = TypeVar("Reading")
NUMBER = re.compile(r"\+{0,2}([\w.]+)=(-?(?:0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?)")


def check_sweeps_by_probing(at_all: bool) -> None:
    """Hydra's sweeper would compose every job before it starts one, and has no switch for that."""

    def check(sweeper: Any, jobs: Sequence[Overrides]) -> None:
        if at_all and jobs:
            Probe(sweeper.hydra_context.config_loader, sweeper.config, jobs).check()

    setattr(BasicSweeper, "validate_batch_is_legal", check)  # noqa: B010


def restore_sweeps_check() -> None:
    delattr(BasicSweeper, "validate_batch_is_legal")  # it inherits Hydra's own


class Probe:
    """``jobs`` have an override of the same key in each place, as a sweeper makes them."""

    def __init__(self, loader: ConfigLoader, master: DictConfig, jobs: Sequence[Overrides]) -> None:
        self.loader, self.master, self.jobs = loader, master, jobs
        self.composed: dict[tuple[str, ...], DictConfig] = {}
        self.numbers = {
            place: match[1]
            for place, column in enumerate(zip(*jobs, strict=False))
            if all(map(NUMBER.fullmatch, column))
            and (match := NUMBER.fullmatch(column[0]))
            and not loader.get_group_options(match[1])
        }

    def check(self) -> None:
        """Raise Hydra's error if an option or a key does not exist."""
        for _, job in self._variations():
            self._config(job)

    def read(self, reader: Callable[[DictConfig], Reading]) -> Iterator[Reading]:
        """What ``reader`` finds for each job, in the settings of its launcher."""
        first = self.jobs[0]

        def where_it_runs(job: Overrides) -> Any:
            config = self._config(job)
            return OmegaConf.to_container(config.trainer), reader(config)

        usual = where_it_runs(first)
        telling = {place for place, job in self._variations() if where_it_runs(job) != usual}
        telling |= self.numbers.keys()
        for number, job in enumerate(self.jobs):
            like = [job[place] if place in telling else first[place] for place in range(len(job))]
            yield reader(self._config(like, number))

    def _variations(self) -> Iterator[tuple[int, Overrides]]:
        """The first job, and the same with each other option in turn."""
        first = self.jobs[0]
        yield -1, first
        for place, column in enumerate(zip(*self.jobs, strict=False)):
            for override in [] if place in self.numbers else dict.fromkeys(column):
                if override != first[place]:
                    yield place, [*first[:place], override, *first[place + 1 :]]

    def _config(self, job: Overrides, number: int = 0) -> DictConfig:
        """It is good until the next call."""
        options = tuple(text for place, text in enumerate(job) if place not in self.numbers)
        if options not in self.composed:
            self.composed[options] = self.loader.load_sweep_config(self.master, list(job))
        config = self.composed[options]
        config.hydra.job.id = config.hydra.job.num = number
        for place, key in self.numbers.items():
            text = job[place].partition("=")[2]
            OmegaConf.update(config, key, int(text) if text.lstrip("-").isdigit() else float(text))
        return config
