from concurrent.futures import ThreadPoolExecutor, wait

from wepinn.launch.slots import free_cores, free_gpus, job_cores

GPUS = ["4", "5", "6", "7"]


def test_jobs_of_different_sizes_never_share_a_gpu(tmp_path):
    with (
        free_gpus(GPUS, 1, tmp_path) as first,
        free_gpus(GPUS, 2, tmp_path) as second,
        free_gpus(GPUS, 1, tmp_path) as third,
        free_gpus(GPUS, 5, tmp_path) as too_large,
    ):
        assert (first, second, third, too_large) == ("4", "5,6", "7", None)


def test_a_job_waits_until_its_cores_are_idle(tmp_path):
    def large_job():
        with free_cores(2, job_cores(devices=2, threads=4), tmp_path):
            return "ran"

    with ThreadPoolExecutor() as pool:
        with free_cores(2, job_cores(devices=1, threads="auto"), tmp_path):
            waiting = pool.submit(large_job)
            assert not wait([waiting], timeout=0.3).done
        assert waiting.result() == "ran"
