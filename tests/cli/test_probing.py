from itertools import product
from types import SimpleNamespace
from unittest.mock import patch

import pytest
from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import ConfigCompositionException

from wepinn.cli.cluster import _resources
from wepinn.cli.hydra_state import register_resolvers
from wepinn.cli.probing import check_jobs, read_jobs
from wepinn.training.settings import CONF


@pytest.fixture
def plugin():
    register_resolvers()
    with initialize_config_dir(str(CONF), version_base="1.3"):
        config = compose("config", ["hydra/launcher=slurm"], return_hydra_config=True)
        loader = GlobalHydra.instance().config_loader()
        with patch.object(loader, "load_sweep_config", wraps=loader.load_sweep_config):
            yield SimpleNamespace(
                config=config, hydra_context=SimpleNamespace(config_loader=loader)
            )


def test_the_resources_of_many_jobs_take_few_configs(plugin):
    axes = ["burgers", "lwr"], ["cpu", "gpu"], [1, 2], [1, 4], range(10)
    keys = "pde", "trainer", "trainer.devices", "trainer.threads", "seed"
    chosen = dict(enumerate(product(*axes), 5))
    jobs = {n: [f"{k}={v}" for k, v in zip(keys, row, strict=True)] for n, row in chosen.items()}
    assert read_jobs(plugin, jobs, _resources) == {
        number: (devices if trainer == "gpu" else None, max(4, devices * threads), 8, 240)
        for number, (_, trainer, devices, threads, _) in chosen.items()
    }
    assert plugin.hydra_context.config_loader.load_sweep_config.call_count == 3


def test_a_key_that_one_option_lacks_is_found(plugin):
    jobs = list(product(["pde=lwr", "pde=burgers"], ["pde.v_max=1", "pde.v_max=2"]))
    with pytest.raises(ConfigCompositionException, match="v_max"):
        check_jobs(plugin, jobs)


def test_a_sweep_with_a_wrong_last_option_starts_nothing(command):
    status, output = command("-m", "seed=range(500)", "pde=burgers,absent", "hydra.sweep.dir=out")
    assert (status, "pde/absent" in output, "#0" in output) == (1, True, False)
