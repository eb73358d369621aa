"""Makes a table of arrays, from Python or from NPY, NPZ, MAT and HDF5 files. No pickle is loaded.

A field on a grid becomes a long table, with a row for each point.
"""

import functools
import json
import math
from io import BytesIO
from itertools import permutations
from typing import Any

import numpy as np

from wepinn.data import Frame, pd
from wepinn.data.names import Column
from wepinn.data.text import check_size
from wepinn.errors import InputError, whole_number

AXES, MOST_VARIABLES = {"t": "time", "x": "x", "y": "y"}, 8
Arrays = dict[str, Any]


@functools.lru_cache(maxsize=1)  # the initial data and the reference are often one file
def load_matlab(content: bytes) -> Arrays:
    """Return a MAT file's arrays. One wrong byte can crash SciPy, so it gets its own process."""
    from joblib.externals.loky import ProcessPoolExecutor
    from scipy.io import loadmat, whosmat

    with ProcessPoolExecutor(1) as process:
        listed = process.submit(whosmat, BytesIO(content)).result()
        check_size(1, sum(math.prod(shape) for _, shape, _ in listed))
        struct = process.submit(loadmat, BytesIO(content), simplify_cells=True).result()
    return _short_names(pd.json_normalize(struct, sep="/").iloc[0].to_dict())


def load_hdf5(path: Any) -> Arrays:
    """Return the arrays of an HDF5 file, which are read only when they are used."""
    import h5py

    file, names = h5py.File(path), list[str]()
    file.visit(names.append)  # which follows no link to another file
    sets = _short_names({n: file[n] for n in names if not getattr(file[n], "external", None)})
    sets = {name: values for name, values in sets.items() if not values.is_virtual}
    if not file.userblock_size:
        return sets
    # MATLAB 7.3 stores its axes in reverse, text as numbers, and complex numbers as pairs.
    check_size(1, sum(values.size for values in sets.values()))
    sets = {name: a[()].T for name, a in sets.items() if a.attrs.get("MATLAB_class") != b"char"}
    return {name: a["real"] + 1j * a["imag"] if a.dtype.names else a for name, a in sets.items()}


def _short_names(found: Arrays) -> Arrays:
    """Return the arrays of numbers, without their struct or group unless two would be alike."""
    arrays = {n: a for n, a in found.items() if hasattr(a, "dtype") and a.dtype.kind in "biufcV"}
    short = {name.rpartition("/")[2]: a for name, a in arrays.items() if name[0] not in "_#"}
    return short if len(short) == sum(name[0] not in "_#" for name in arrays) else arrays


def of_sample(given: Arrays, sample: int | None, key: str) -> Arrays:
    """Return plain arrays. Of those of a data set, with shape (sample, t, x), return one sample."""
    shapes: dict[str, Any] = {name: getattr(values, "shape", ()) for name, values in given.items()}
    axes = sum(any(Column(str(name)).means(axis) for name in given) for axis in AXES.values())
    stacks = {name: shape for name, shape in shapes.items() if len(shape) > max(axes, 2)}
    if _is_solution(given):  # whose last axis is that of the variables
        stacks = {}
    count = min((shape[0] for shape in stacks.values()), default=0)
    if sample is not None and not stacks:
        raise InputError(f"{key}.sample is for arrays of shape (sample, t, x). Leave it out.")
    if sample is not None:
        sample = whole_number(f"{key}.sample", sample, 0, count - 1)
        shapes |= {name: shape[1:] for name, shape in stacks.items()}
    elif count > 1 and ("tensor" in stacks or len(stacks) > 1):  # and not a system's variables
        raise InputError(f"it holds {count:,} samples. Pick one, as in {key}.sample=0.")
    check_size(1, sum(map(math.prod, shapes.values())))
    picked = {name: given[name][sample] for name in stacks if sample is not None}
    return {str(name): _plain(name, values) for name, values in (given | picked).items()}


def _is_solution(given: Arrays) -> bool:
    """Return whether these are the arrays of a run's solution.npz."""
    return "format_version" in given and "model" in given


def _plain(name: Any, given: Any) -> np.ndarray:
    """Return real numbers, times or text, without the axes of length 1."""
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(float), np.nan)
    try:
        values = np.asarray(given.detach().cpu() if hasattr(given, "detach") else given).squeeze()
    except ValueError:
        raise InputError(f"the rows of {name or 'the array'} differ in length.") from None
    kind = values.dtype.kind
    # Spectral codes leave rounding errors in the imaginary part.
    if kind == "c" and np.nanmax(abs(values.imag)) > 1e-6 * np.nanmax(abs(values.real)):
        raise InputError(f"{name or 'the array'} holds complex numbers. Give real ones.")
    return values.real.astype({"S": str}.get(kind, float)) if kind in "biufcS" else values


def from_pandas(given: Any) -> Frame:
    """Return a DataFrame's or Series' table. An index with a name, floats or times is a column."""
    frame = pd.DataFrame(given)
    check_size(*frame.shape)
    if not any(frame.index.names) and frame.index.dtype.kind in "Mmf":
        name = "x" if frame.index.dtype.kind == "f" else "time"
        frame = frame.rename_axis(None if any(Column(str(c)).means(name) for c in frame) else name)
    levels = [name for name in frame.index.names if name and name not in frame]
    frame = frame.reset_index(levels or None, drop=not levels).reset_index(drop=True)
    if frame.empty:
        raise InputError("a table needs a row and a column.")
    columns = [Column(str(name).strip(), number) for number, name in enumerate(frame, 1)]
    return frame.set_axis(columns, axis=1).rename_axis("index")


def from_arrays(given: Arrays, axes: str | None, key: str) -> Frame:
    """Return the table of some arrays. ``axes``, such as "xt", orders the axes of a field."""
    if _is_solution(given):
        arrays = {axis: given[axis] for axis in AXES if axis in given}
        states = given["u"].reshape(*map(len, arrays.values()), -1)
        states = dict(zip(given["names"].flat, np.moveaxis(states, -1, 0), strict=True))
        frame = from_arrays(arrays | states, "".join(arrays), key)
        frame.attrs = {"extents": json.loads(str(given["model"]))["layout"]["intervals"]}
        return frame
    arrays = {name: values for name, values in given.items() if values.size > 1}  # no parameters
    first, *others = [*arrays.values()] or [np.zeros(0)]
    if not others and (first.ndim == 2 or first.dtype.names) and axes is None:
        # A wide matrix has its coordinate in the first row.
        is_wide = first.ndim == 2 and len(first) < len(first.T) and first.dtype.kind == "f"
        is_wide = is_wide and (
            len(first.T) > MOST_VARIABLES or not np.ptp(np.sign(np.diff(first[0])))
        )
        return from_pandas(first.T if is_wide else first)
    if others and all(a.shape == (len(first),) for a in arrays.values()) and axes is None:
        return from_pandas(arrays)
    if not (table := _long_table(arrays, axes, key)):
        shapes = ", ".join(f"{name or 'the array'} {a.shape}" for name, a in [*given.items()][:12])
        raise InputError(
            f"the shapes do not fit together: {shapes}. Give 1D arrays of one length, or vectors x "
            f"and t or y with a matrix for each variable, or set {key}.sample or {key}.spacing."
        )
    return from_pandas({name: values.ravel() for name, values in table.items()})


def _long_table(arrays: Arrays, axes: str | None, key: str) -> Arrays | None:
    """Return the coordinates and the variables as arrays of one shape, or None if they misfit."""
    names: dict[str, str] = {}  # of each axis. Beside the vector t, a matrix T is no coordinate
    for name in sorted(arrays, key=lambda name: arrays[name].ndim):
        names = {axis: name for axis in AXES if Column(name).means(AXES[axis])} | names
    fields = {name: a for name, a in arrays.items() if not Column(name).means(*AXES.values())}
    ranks = {name: (a.ndim, Column(name).means(), a.size) for name, a in fields.items()}
    if not fields or not names:
        return None
    shape = fields[main := max(ranks, key=ranks.__getitem__)].shape
    if any(a.shape != shape and ranks[n][:2] == (len(shape), True) for n, a in fields.items()):
        return None
    fields = {name: values for name, values in fields.items() if values.shape == shape}
    if len(arrays.get("t-coordinate", ())) == shape[0] + 1:  # PDEBench lists one time too many
        arrays = arrays | {"t-coordinate": arrays["t-coordinate"][:-1]}
    meshes = {name: arrays[name] for name in names.values() if arrays[name].shape == shape}
    if (len(meshes) == len(names) or (meshes and len(shape) == 1)) and axes is None:
        return meshes | fields
    # Each order of the axes that fits, such as "xt", with a * for an axis of variables.
    letters, orders = sorted(names), dict[str, str]()
    forms = ["%s*", "*%s"] if len(fields) == 1 and len(names) == len(shape) - 1 else ["%s"]
    for form in forms:
        for order in map("".join, permutations(letters, len(shape) - ("*" in form))):
            sizes = zip(form % order, shape, strict=True)
            if all(
                n <= MOST_VARIABLES if a == "*" else arrays[names[a]].shape == (n,)
                for a, n in sizes
            ):
                orders.setdefault(order, form % order)
    if not orders:
        return None
    choice = f"the shape {shape}. Set " + " or ".join(f"{key}.axes={order}" for order in orders)
    if axes not in orders and (axes is not None or len(orders) > 1):
        raise InputError(f"it is open which axis is which in {choice}.")
    order = axes or next(iter(orders))
    if "*" in orders[order]:
        parts = np.moveaxis(fields[main], orders[order].index("*"), 0)
        fields = {f"arr_{i}": part for i, part in enumerate(parts)}
    check_size(next(iter(fields.values())).size, len(order) + len(fields))
    grid = np.meshgrid(*(arrays[names[axis]] for axis in order), indexing="ij")
    return dict(zip(map(names.__getitem__, order), grid, strict=True)) | fields
