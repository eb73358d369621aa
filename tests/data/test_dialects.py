"""One table, written in many ways, gives the same arrays back."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.io import savemat

from wepinn import Euler, ProfileFile
from wepinn.problems.domain import Domain

NAMES = [
    ["x", "X [m]", "Position (m)", "x_m", "distance"],
    ["rho", "Density", "density [kg/m3]", "RHO", "\N{GREEK SMALL LETTER RHO}"],
    ["u", "Velocity (m/s)", "speed", "vel", "v"],
    ["p", "Pressure", "p [Pa]", "pressure_Pa"],
]


def pick(rng, options):
    return options[rng.integers(len(options))]


def draw_table(rng):
    """Columns x, rho, u, p in rising x, and a frame of them with other names and orders."""
    count = rng.integers(5, 12)
    truth = rng.uniform(0.1, 2, (4, count)) * 10.0 ** rng.integers(-2, 4, (4, 1))
    truth[0], truth[2] = np.sort(truth[0]), truth[2] - truth[2].mean()
    frame = pd.DataFrame(truth.T, columns=[pick(rng, names) for names in NAMES])
    return truth, frame.iloc[rng.permutation(count), rng.permutation(4)].reset_index(drop=True)


def assert_reads_as(source, truth):
    initial = ProfileFile(source)
    (span,) = initial.extents(Euler())
    np.testing.assert_allclose(span, truth[0, [0, -1]], rtol=1e-14)
    states = initial.profile(Euler(), Domain(span))(torch.tensor(truth[:1]))
    np.testing.assert_allclose(states, truth[1:], rtol=1e-9)


def write_text(rng, frame):
    delimiter, mark = pick(rng, [",.", ";,", ";.", "\t.", "\t,", " .", " ,", "|."])
    style, quote = pick(rng, ["{!r}", "{:.16e}", "{:+.16E}"]), pick(rng, ["", "", '"'])
    names = list(frame.columns)
    rows = [[style.format(v).replace(".", mark) for v in row] for row in frame.values.tolist()]
    index = pick(rng, [None, None, "index", "", "R"])
    if index is not None:
        rows = [[str(i), *row] for i, row in enumerate(rows)]
        names = names if index == "R" else [index, *names]
    joint = delimiter + pick(rng, ["", "", " "])
    comment = pick(rng, ["", "", "# ", "#", "% ", "// ", "# columns: "])
    own_joint = joint if index == "" else pick(rng, [joint, joint, " ", ", ", "\t"])
    lines = [
        *pick(rng, [[], ["Shock tube, run 3"], ["# t = 0.2", ""], [f"{len(rows)} 4"]]),
        comment + own_joint.join(names),
        *(joint.join(quote + cell + quote for cell in row) for row in rows),
        *pick(rng, [[], [""], ["", "# end"]]),
    ]
    text = pick(rng, ["\n", "\r\n", "\r"]).join(lines)
    return text.encode(pick(rng, ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]))


@pytest.mark.parametrize(
    "seed", [0, 1, 2, *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 10))]
)
def test_text(tmp_path, seed):
    rng, path = np.random.default_rng(seed), tmp_path / "table.txt"
    for _ in range(25):
        truth, frame = draw_table(rng)
        path.write_bytes(write_text(rng, frame))
        assert_reads_as(path, truth)


@pytest.mark.parametrize("seed", range(4))
def test_what_libraries_write(tmp_path, seed):
    truth, frame = draw_table(np.random.default_rng(seed))
    arrays = {name: values.to_numpy() for name, values in frame.items()}
    bare = pd.DataFrame(truth.T)
    frame.to_csv(tmp_path / "pandas.csv")
    pd.read_csv(tmp_path / "pandas.csv").to_csv(tmp_path / "twice.csv")
    frame.to_excel(tmp_path / "pandas.xlsx", startrow=2, startcol=1)
    bare.to_csv(tmp_path / "numbered_with_index.csv")
    bare.to_excel(tmp_path / "numbered.xlsx")
    np.savetxt(tmp_path / "comment.csv", frame, delimiter=",", header=" ".join(frame.columns))
    np.savetxt(tmp_path / "sizes.txt", bare, header=f"{len(bare)} 4", comments="")
    np.savetxt(tmp_path / "counted.txt", bare.reset_index())
    np.save(tmp_path / "rows.npy", truth)
    np.save(tmp_path / "columns.npy", truth.T)
    np.save(tmp_path / "records.npy", bare.set_axis(["x", "rho", "u", "p"], axis=1).to_records())
    np.savez(tmp_path / "named.npz", gamma=1.4, **{k.split()[0]: v for k, v in arrays.items()})
    np.savez(tmp_path / "unnamed.npz", *truth)
    if seed == 0:  # each takes a process to read
        savemat(tmp_path / "matrix.mat", {"data": truth.T})
    for source in (*tmp_path.iterdir(), frame, frame.set_index(frame.columns[0]), arrays, bare):
        assert_reads_as(source, truth)
