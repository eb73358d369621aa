"""Makes a table of arrays. A field on a grid becomes a long table, with a row for each point."""

import json
import math
from collections.abc import Mapping
from itertools import permutations
from typing import Any

import numpy as np

from wepinn.console import log
from wepinn.data.cells import TEXT, is_monotone
from wepinn.data.columns import Table
from wepinn.data.meanings import are_numbered, meanings_of, means
from wepinn.data.rows import check_size, is_index
from wepinn.errors import InputError

AXES = ("t", "x", "y")
MAX_COMPONENTS = 8
Named = list[tuple[str, np.ndarray]]


def table_from_arrays(
    given: Mapping[Any, Any], axes: str | None, key: str, is_labelled: bool = False
) -> Table:
    """``axes``, such as "xt", orders the axes of a field whose shape does not tell."""
    if "format_version" in given and "model" in given:
        return _from_solution(given)
    arrays = [(str(name).strip(), _array(name, values)) for name, values in given.items()]
    arrays = [(name, values) for name, values in arrays if values.size > 1]  # not parameters
    if not arrays:
        raise InputError("there is no array of two or more numbers.")
    values = arrays[0][1]
    if len(arrays) == 1 and values.dtype.names:
        return table_from_arrays({name: values[name] for name in values.dtype.names}, axes, key)
    if len(arrays) == 1 and values.ndim == 2:
        return from_columns([("", column) for column in _columns_of(values)])
    if len(arrays) > 1 and len({values.shape for _, values in arrays}) == values.ndim == 1:
        return from_columns(arrays, is_labelled)
    return _from_grid(arrays, axes, key)


def table_from_frame(frame: Any, is_labelled: bool = False) -> Table:
    """A pandas DataFrame or Series. An index that has a name, floats or times is a column."""
    if frame.ndim == 1:
        frame = frame.to_frame()
    check_size(*frame.shape)
    is_named = any(name is not None for name in frame.index.names)
    labels = frame.index.to_numpy()
    columns = [(str(name).strip(), _array(name, v).reshape(-1)) for name, v in frame.items()]
    if is_named:
        levels = enumerate(frame.index.names)
        extra = [(name, i) for i, name in levels if name is not None and name not in frame]
        columns[:0] = [(str(n), _array(n, frame.index.get_level_values(i))) for n, i in extra]
    elif frame.index.dtype.kind in "Mm":
        columns.insert(0, ("time", _array("time", frame.index)))
    elif labels.dtype.kind == "f" and not any(means(name, "x") for name, _ in columns):
        columns.insert(0, ("x", labels))
    if len(frame) < (1 if is_labelled else 2) or not columns:
        raise InputError("a table needs two or more rows, and a column.")
    return from_columns(columns, is_labelled)


def from_columns(columns: Named, is_labelled: bool = False) -> Table:
    """If the rows are labelled, a first column 1, 2, 3 is more than their numbers."""
    check_size(len(columns[0][1]), len(columns))
    while not is_labelled and len(columns) > 2 and columns[0][0] and is_index(*columns[0]):
        columns = columns[1:]
    names = [name for name, _ in columns]
    for name, values in columns:
        if values.dtype.names:
            raise InputError(f"{name} holds records. Give it alone, or give plain arrays.")
    return Table([""] * len(names) if are_numbered(names) else names, [v for _, v in columns])


def _array(name: Any, given: Any) -> np.ndarray:
    """Floats, times or text, without the axes of length 1."""
    if hasattr(given, "detach"):
        given = given.detach().cpu()
    if getattr(getattr(given, "dtype", None), "tz", None):
        rows, moments = given.factorize(use_na_sentinel=False)  # as text, to keep their zone
        return np.array(list(map(str, moments)), TEXT)[rows]
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(float), np.nan)
    try:
        values = np.asarray(given).squeeze()
    except ValueError:
        raise InputError(f"the rows of {name or 'the array'} differ in length.") from None
    kind = values.dtype.kind
    if kind == "c":  # spectral codes leave rounding errors there
        if np.nanmax(abs(values.imag)) > 1e-6 * np.nanmax(abs(values.real)):
            raise InputError(f"{name or 'the array'} holds complex numbers. Give real ones.")
        return values.real
    if kind in "OSUT":
        check_size(values.size, 1)
        texts = [v.decode("latin-1") if isinstance(v, bytes) else str(v) for v in values.flat]
        return np.array([text.strip() for text in texts], TEXT).reshape(values.shape)
    return values.astype(float) if kind in "biuf" else values


def _columns_of(matrix: np.ndarray) -> np.ndarray:
    """The columns of a matrix, or its rows if it is wide and they run along a coordinate."""
    height, width = matrix.shape
    is_wide = height < width and matrix.dtype.kind == "f"
    lies_on_its_side = is_wide and (width > MAX_COMPONENTS or is_monotone(matrix[0]))
    columns = matrix if lies_on_its_side else matrix.T
    if len(columns) > 4 * MAX_COMPONENTS:
        raise InputError(
            f"an array of shape {matrix.shape} has no coordinates. Give it with them, by name: "
            "numpy.savez(path, x=x, t=t, u=u)."
        )
    return columns


def _from_solution(arrays: Mapping[str, Any]) -> Table:
    """Our own ``solution.npz``, whose ``u`` has the shape (t, x[, y], variable)."""
    try:
        coordinates = [(axis, arrays[axis]) for axis in AXES if axis in arrays]
        variables = np.moveaxis(arrays["u"], -1, 0)
        table = _long_table(
            coordinates, list(zip(map(str, arrays["names"]), variables, strict=True))
        )
        intervals = json.loads(str(arrays["model"]))["layout"]["intervals"]
        table.extents = {axis: (a, b) for axis, (a, b) in zip("xy", intervals, strict=False)}
    except (KeyError, TypeError, ValueError):
        raise InputError("this solution file is damaged. Solve the problem again.") from None
    return table


def _from_grid(arrays: Named, axes: str | None, key: str) -> Table:
    shapes = ", ".join(f"{name or 'the array'} {values.shape}" for name, values in arrays[:12])
    misfit = InputError(
        f"the shapes do not fit together: {shapes}. Give 1D arrays of one length, or coordinates "
        "named x and t or y, and for each variable an array with a value at each of their points."
    )
    coordinates: dict[str, tuple[str, np.ndarray]] = {}
    fields = []
    for name, values in arrays:
        axis = next((axis for axis in AXES if means(name, axis)), None)
        # Beside the vector t, a matrix T is its mesh or a temperature.
        if axis and (axis not in coordinates or values.ndim < coordinates[axis][1].ndim):
            coordinates[axis] = name, values
        elif axis and values.ndim == coordinates[axis][1].ndim == 1:
            raise InputError(f"{coordinates[axis][0]} and {name} could each be {axis}. Keep one.")
        elif not axis and values.dtype.kind == "f":
            fields.append((name, values))
    if not fields or not coordinates:
        raise misfit
    shape = max(fields, key=lambda f: (f[1].ndim, bool(meanings_of(f[0])), f[1].size))[1].shape
    for name, values in fields:
        if values.shape != shape and values.ndim == len(shape) and meanings_of(name):
            raise misfit
    fields = [(name, values) for name, values in fields if values.shape == shape]

    meshes = [(name, values) for name, values in coordinates.values() if values.shape == shape]
    if len(meshes) == len(coordinates) or (len(shape) == 1 and meshes):
        if len(shape) == 1 and len(meshes) < len(coordinates) and not meanings_of(fields[0][0]):
            raise misfit
        table = from_columns([(name, values.ravel()) for name, values in meshes + fields])
        table.shape = shape if len(shape) > 1 else None
        return table

    lengths = {axis: len(values) for axis, (_, values) in coordinates.items() if values.ndim == 1}
    orders = _orders(lengths, shape, may_hold_variables=len(fields) == 1)
    if not orders:
        raise misfit
    order = _choose_order(orders, axes, fields, key)
    if "*" in order:
        fields = [("", part) for part in np.moveaxis(fields[0][1], order.index("*"), 0)]
    return _long_table([coordinates[axis] for axis in order if axis != "*"], fields)


def _orders(lengths: dict[str, int], shape: tuple[int, ...], may_hold_variables: bool) -> list[str]:
    """The ways to name the axes of ``shape``, such as "xt". A * is an axis of variables."""

    def fitting(sizes: tuple[int, ...]) -> list[str]:
        orders = permutations([axis for axis in AXES if axis in lengths], len(sizes))
        found = ["".join(o) for o in orders if tuple(lengths[axis] for axis in o) == sizes]
        return [order for order in found if "x" in order or "x" not in lengths]

    orders = fitting(shape)
    # With a coordinate left over, a misfit is a mistake and not an axis of variables.
    if orders or not may_hold_variables or len(lengths) != len(shape) - 1:
        return orders
    last = [order + "*" for order in fitting(shape[:-1]) if shape[-1] <= MAX_COMPONENTS]
    return last or ["*" + order for order in fitting(shape[1:]) if shape[0] <= MAX_COMPONENTS]


def _choose_order(orders: list[str], axes: str | None, fields: Named, key: str) -> str:
    by_name = {order.replace("*", ""): order for order in orders}
    options = " or ".join(f"{key}.axes={name}" for name in by_name)
    name, values = fields[0]
    if axes is not None:
        if axes not in by_name:
            raise InputError(
                f"{key}.axes={axes} does not fit {name}, of shape {values.shape}. Use {options}."
            )
        return by_name[axes]
    doubt = f"the shape {values.shape} of {name} does not tell which axis is which"
    if len({order.find("t") for order in orders}) > 1:
        raise InputError(f"{doubt}. Set {options}.")
    if len(orders) > 1:
        message = "Warning: %s. Taking x before y; numpy.meshgrid puts y first. Settle it with %s."
        log.warning(message, doubt, options)
    return orders[0]


def _long_table(coordinates: Named, fields: Named) -> Table:
    shape = tuple(len(values) for _, values in coordinates)
    check_size(math.prod(shape), len(coordinates) + len(fields))
    indices = np.indices(shape).reshape(len(shape), -1)
    columns = [(name, values[at]) for (name, values), at in zip(coordinates, indices, strict=True)]
    columns += [(name, values.reshape(indices.shape[1])) for name, values in fields]
    table = from_columns(columns)
    table.shape = shape if len(shape) > 1 else None
    return table
