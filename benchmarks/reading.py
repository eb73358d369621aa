"""The time and memory that a table of readings takes, by its rows.

python -m benchmarks.reading

Each table has dated clock times, units and codes for gaps, and is read by a process of its own.
"""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from multiprocessing import get_context
from pathlib import Path

from benchmarks.common import keep

ROWS, PLACES = (100_000, 1_000_000, 5_000_000, 10_000_000), 20


def write(path, rows):
    with path.open("w") as file:
        file.write("time,x [km],speed [mph],flow [veh/5-min]\n")
        for step in range(rows // PLACES):
            stamp = f"{datetime(2024, 5, 17) + timedelta(minutes=step):%Y%m%dT%H%M}"
            speeds = ((step + x) % 70 or -999 for x in range(PLACES))
            file.writelines(f"{stamp},{x},{v},{step % 99}\n" for x, v in enumerate(speeds))


def read(path):
    from wepinn import InputError, SensorFile, Traffic

    start, outcome = time.process_time(), "read"
    try:
        SensorFile(path).read(Traffic())
    except InputError as error:
        outcome = str(error).removeprefix(f"{path}: ")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    return {"seconds": time.process_time() - start, "peak_mib": peak, "outcome": outcome}


def main():
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in ROWS:
            write(path := Path(folder, "loops.csv"), rows)
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                results.append({"rows": rows} | process.submit(read, path).result())
    keep(results, "reading")


if __name__ == "__main__":
    main()
