"""How the jobs of a sweep share a machine."""

from hypothesis import given
from hypothesis import strategies as st

from wepinn.cli.shares import Shares, job_cores
from wepinn.training.machine import Needs

GB = 2**30


def started(shares, count, needs):
    """The GPUs of each job that is let in and may train."""
    admitted = [job for job in range(count) if shares.admit(job, needs.devices)]
    return [gpus for job in admitted if (gpus := shares.grant(job, needs)) is not None]


def test_one_gpu_serves_as_many_small_jobs_as_there_are_cores():
    assert started(Shares(8, 64 * GB), 20, Needs(1, 0.05 * GB, (40 * GB,))) == [[0]] * 8


def test_jobs_spread_over_the_gpus_and_a_sharded_one_has_a_gpu_for_each_rank():
    shares, sizes = Shares(16, 64 * GB), (40 * GB,) * 4
    assert started(shares, 3, Needs(2, 0.05 * GB, sizes)) == [[0, 1], [2, 3], [0, 1]]


def test_a_job_waits_for_a_gpus_memory_and_goes_on_once_it_is_free():
    shares, needs = Shares(8, 64 * GB), Needs(1, 2 * GB, (16 * GB,))
    assert started(shares, 3, needs) == [[0], [0]]
    shares.release(0)
    assert shares.grant(2, needs) == [0]


def test_memory_limits_the_jobs_on_many_cores():
    assert 4 <= len(started(Shares(64, 8 * GB), 64, Needs(1, 0.05 * GB))) < 14


def test_a_job_that_is_larger_than_the_machine_runs_alone():
    shares = Shares(2, GB)
    assert shares.admit(0, job_cores(devices=2, threads=4))
    assert shares.grant(0, Needs(2, 10 * GB)) == []
    assert not shares.admit(1, job_cores(devices=1, threads="auto"))


@given(st.lists(st.tuples(st.integers(1, 3), st.floats(0, 4), st.booleans()), max_size=12))
def test_every_job_trains_in_the_end_and_only_a_lone_one_exceeds_the_machine(jobs):
    shares, queue, waiting, training = Shares(4, 12 * GB), list(enumerate(jobs)), {}, []
    while queue or waiting or training:
        while queue and shares.admit(queue[0][0], queue[0][1][0]):
            job, (devices, size, on_gpu) = queue.pop(0)
            waiting[job] = Needs(devices, size * GB, (8 * GB,) * 3 * on_gpu)
        for job in [job for job in waiting if shares.grant(job, waiting[job]) is not None]:
            training.append(job)
            del waiting[job]
        held = [shares.held[job] for job in training]
        assert len(held) == 1 or sum(share.memory for share in held) <= 12 * GB
        assert sum(share.cores for share in held) <= 4
        shares.release(training.pop(0))
