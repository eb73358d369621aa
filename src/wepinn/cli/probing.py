"""Learns what the configs of a sweep's jobs hold, from a few of them.

Hydra takes a tenth of a second to compose one, and a sweep may have thousands. So each option is
composed once, beside the first job's other options, and numbers are written into the result.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from hydra.core.config_loader import ConfigLoader
from omegaconf import DictConfig, OmegaConf

Overrides = Sequence[str]
Jobs = Mapping[int, Overrides]  # by their numbers
Reader = Callable[[DictConfig], Any]
NUMBER = re.compile(r"\+{0,2}([\w.]+)=-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?")


def check_jobs(sweeper: Any, jobs: Sequence[Overrides]) -> None:
    """Raise Hydra's error if an option or a key does not exist."""
    for probe in _probes(sweeper, dict(enumerate(jobs))):
        probe.check()


def read_jobs(launcher: Any, jobs: Jobs, reader: Reader) -> dict[int, Any]:
    """What ``reader`` finds in each job's settings of its launcher. This checks them too."""
    return {n: found for probe in _probes(launcher, jobs) for n, found in probe.read(reader)}


def _probes(plugin: Any, jobs: Jobs) -> Iterator["_Probe"]:
    alike: dict[tuple[str, ...], dict[int, Overrides]] = defaultdict(dict)
    for number, job in jobs.items():
        alike[tuple(override.partition("=")[0] for override in job)][number] = job
    for group in alike.values():
        yield _Probe(plugin.hydra_context.config_loader, plugin.config, group)


class _Probe:
    """Of ``jobs`` that override the same keys, in the same order."""

    def __init__(self, loader: ConfigLoader, master: DictConfig, jobs: Jobs) -> None:
        self.loader, self.master, self.jobs = loader, master, jobs
        self.first, self.columns = next(iter(jobs.values())), list(zip(*jobs.values(), strict=True))
        self.composed: dict[tuple[str, ...], DictConfig] = {}
        self.numbers = {
            place: match[1]
            for place, column in enumerate(self.columns)
            if (match := NUMBER.fullmatch(column[0]))
            and all(map(NUMBER.fullmatch, column))
            and not loader.get_group_options(match[1])
        }

    def check(self) -> None:
        for _, job in [(None, self.first), *self._variations()]:
            self._config(job)

    def read(self, reader: Reader) -> Iterator[tuple[int, Any]]:
        def where_it_runs(job: Overrides) -> Any:
            config = self._config(job)
            return OmegaConf.to_container(config.trainer), reader(config)

        usual = where_it_runs(self.first)
        telling = {place for place, job in self._variations() if where_it_runs(job) != usual}
        telling |= self.numbers.keys()
        for number, job in self.jobs.items():
            like = [(job if place in telling else self.first)[place] for place in range(len(job))]
            yield number, reader(self._config(like, number))

    def _variations(self) -> Iterator[tuple[int, Overrides]]:
        """The first job with each other option in turn, and the place of that option."""
        for place, column in enumerate(self.columns):
            for option in [] if place in self.numbers else list(dict.fromkeys(column))[1:]:
                yield place, [*self.first[:place], option, *self.first[place + 1 :]]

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
