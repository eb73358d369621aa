"""A script that turns a MAT file on standard input into an NPZ file on standard output.

One wrong byte in a MAT file can crash SciPy's reader, so it runs in a process of its own.
"""

import math
import sys
from collections.abc import Iterator
from io import BytesIO
from typing import Any

import numpy as np

TOO_LARGE = 3  # the exit code for more values than the first argument allows


def numeric_arrays(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from numeric_arrays(value, f"{prefix}/{name}")
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and name[:2] != "__":
            yield f"{prefix}/{name}", value


if __name__ == "__main__":
    from scipy.io import loadmat, whosmat

    content, result = sys.stdin.buffer.read(), BytesIO()
    if sum(math.prod(shape) for _, shape, _ in whosmat(BytesIO(content))) > int(sys.argv[1]):
        sys.exit(TOO_LARGE)
    np.savez(result, **dict(numeric_arrays(loadmat(BytesIO(content), simplify_cells=True), "mat")))
    sys.stdout.buffer.write(result.getvalue())
