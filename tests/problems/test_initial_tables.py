import logging

import h5py
import numpy as np
import pandas as pd
import pytest
import torch
from helpers import problem_for, tensor

from wepinn import (
    LWR,
    BuckleyLeverett,
    Burgers,
    Burgers2D,
    Euler,
    InputError,
    Problem,
    ProfileFile,
    ShallowWater,
)
from wepinn.data.binding.initial import as_initial_data
from wepinn.problems.domain import Domain
from wepinn.problems.initial import Formulas, Function
from wepinn.reference.choice import reference_solution


def ends(given, law):
    """The span of x, and the states at its two ends."""
    initial = as_initial_data(given)
    span = initial.extents(law)[0]
    return span, initial.profile(law, Domain(span))(tensor([span])).T.tolist()


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "data.csv").write_text(content)
        return tmp_path / "data.csv"

    return save


@pytest.mark.parametrize(
    "content",
    [
        "x,rho,u\n2,0.2,0.8\n5,0.7,0.3\n",
        "Speed,Position,Density\n0.8,2,0.2\n0.3,5,0.7\n",
        "0,1\n5.0,0.7\n3.0,0.2\n2.0,0.2\n",
        ",0,1\n0,2,0.2\n1,3,0.2\n2,5,0.7\n",
        "V1,V2\n2,0.2\n5,0.7\n",
        '"x" "u"\n"1" 2 0.2\n"2" 5 0.7\n',
        "i,x,road A\n1,2,0.2\n2,5,0.7\n",
        "3 2\n2 0.2\n4 0.2\n5 0.7\n",
        "3\n2 0.2\n4 0.2\n5 0.7\n",
        "x u\n3\n2 0.2\n4 0.2\n5 0.7\n",
        "# density against x\n2 0.2\n5 0.7\n",
        "# t = 0\n2 0.2\n5 0.7\n",
        "# 1:u 2:x\n0.2 2\n0.7 5\n",
        'VARIABLES = "u", "x"\nZONE I=2\n0.2 2\n0.7 5\n',
        "x,y\n2,0.2\n5,0.7\n",
        "t,x,u\n1,2,0.5\n1,5,0.5\n0,2,0.2\n0,5,0.7\n",
    ],
)
def test_one_road(saved, content):
    assert ends(saved(content), LWR()) == ((2, 5), [[0.2], [0.7]])


@pytest.mark.parametrize(
    "content",
    [
        "# x p u rho\n0,1,0,2\n1,0.1,3,0.125\n",
        "# x, p, u, rho\n# in SI units, x along the tube\n0 1 0 2\n1 0.1 3 0.125\n",
        "# The columns are x, pressure, velocity and density\n0 1 0 2\n1 0.1 3 0.125\n",
        "Position (m),Density,Velocity,Pressure\n0,2,0,1\n1,0.125,3,0.1\n",
        "x,rho,rho*u,p,T\n0,2,0,1,300\n1,0.125,0.375,0.1,280\n",
        "X,RHO,U,P,T\n0,2,0,1,300\n1,0.125,3,0.1,280\n",
    ],
)
def test_one_tube(saved, content):
    assert ends(saved(content), Euler()) == ((0, 1), [[2, 0, 1], [0.125, 3, 0.1]])


def test_each_law_finds_its_own_columns(caplog):
    caplog.set_level(logging.INFO, "wepinn")
    table = {"x": [0, 1], "u": [1, 2], "Density": [3, 4], "Sw": [5, 6], "depth": [7, 8]}
    for law, left in ((Burgers, [1]), (LWR, [3]), (BuckleyLeverett, [5]), (ShallowWater, [7, 1])):
        assert ends(table, law())[1][0] == left
    assert "x from 'x', u from 'Density'." in caplog.text


def test_a_first_point_at_0_1_stays_data(saved):
    assert ends(saved("0,1\n0.5,1\n1,0\n"), Burgers()) == ((0, 1), [[1], [0]])
    assert ends(saved("0,1\n0.5,0.5\n1.0,0.0\n"), Burgers()) == ((0, 1), [[1], [0]])


@pytest.mark.parametrize(
    ("content", "law", "cause"),
    [
        ("x,rho,density\n0,1,2\n1,1,2\n", LWR, "'rho' and 'density' could each be the density"),
        ("x,h,vel,speed\n0,1,2,3\n1,1,2,3\n", ShallowWater, "'vel' and 'speed'"),
        ("pos,distance,u\n0,1,2\n1,2,2\n", Burgers, "'pos' and 'distance'"),
        ("x,rho,u,E\n0,1,2,3\n1,1,2,3\n", Euler, "finds no p among x, rho, u, E"),
        ("# x p rho\n0,1,2,3\n1,1,2,3\n", Euler, "line 2 has more than the 3 columns"),
        ("0,1\n2.0,0.2\n3.0,0.2\n", Burgers, "line 1 may be a row of data, or number the"),
        ("3 2\n4 1\n5 1\n6 0\n", Burgers, "line 1 may be a row of data, or the size"),
        ("x,y,u\n0,0,1\n0,1,1\n1,0,1\n1,1,1\n", Burgers, "in x and y"),
        ("x,y,u\n0,0,1\n0,1,1\n1,0,1\n", Burgers2D, "3 points do not fill a grid"),
        ("x,u\n0,0\n1,1\n", Burgers2D, "one must be named y"),
    ],
)
def test_doubt_is_refused(saved, content, law, cause):
    with pytest.raises(InputError, match=cause):
        ends(saved(content), law())


X, H, U = np.array([[0.0, 1, 3], [1, 2, 4], [5, 6, 7]])


@pytest.mark.parametrize(
    "given",
    [
        {"u": U, "x": X, "h": H},
        {"x": X, "h": H, "hu": H * U},
        pd.DataFrame({"Velocity": U, "Depth": H}, index=X),
        (X, H, U),
        (X, [H, U]),
        (X.tolist(), np.column_stack([H, U])),
        (torch.tensor(X, requires_grad=True), torch.tensor(H), torch.tensor(U)),
        np.column_stack([X, H, U]),
        np.column_stack([X, H, U]).tolist(),
    ],
)
def test_arrays_from_python(given):
    assert ends(given, ShallowWater()) == ((0, 3), [[1, 5], [4, 7]])


def test_a_pair_a_series_a_formula_and_a_function():
    for given in ((X, U), [X.tolist(), U.tolist()], pd.Series(U, X), (X[:, None], U[:, None])):
        assert ends(given, Burgers()) == ((0, 3), [[5], [7]])
    assert as_initial_data("road.csv") == Formulas("road.csv")
    assert as_initial_data(["1", 0]) == Formulas(["1", 0])
    assert as_initial_data(np.sin) == Function(np.sin)


@pytest.mark.parametrize("layout", ["xy", "yx", "mesh", "long"])
def test_a_bilinear_plane_is_met_exactly(layout):
    def state(x, y):
        return 1 + x + 2 * y + x * y

    x, y = np.array([0, 0.3, 1, 2]), np.array([-1, 0, 3.0])
    mesh_x, mesh_y = np.meshgrid(x, y, indexing="ij" if layout == "xy" else "xy")
    given = {"x": x, "y": y} if layout in ("xy", "yx") else {"x": mesh_x, "y": mesh_y}
    given["u"] = state(mesh_x, mesh_y)
    if layout == "long":
        given = pd.DataFrame({k: v.ravel() for k, v in given.items()}).sample(
            frac=1, random_state=0
        )
    initial = as_initial_data(given)
    assert initial.extents(Burgers2D()) == [(0, 2), (-1, 3)]
    points = tensor([[[0.1, 1.7]], [[2.5, -0.5]]])
    profile = initial.profile(Burgers2D(), Domain((0, 2), y=(-1, 3)))
    torch.testing.assert_close(profile(points), state(*points)[None])
    with pytest.raises(InputError, match="covers y from -1 to 3"):
        initial.profile(Burgers2D(), Domain((0, 2), y=(-1, 30)))


def test_a_gas_in_the_plane():
    class Gas(Euler):
        dimension, variables = 2, ("rho", "u", "v", "p")

    fields = {"pressure": 4, "vy": 3, "vx": 2, "density": 1}
    given = {"x": [0, 1], "y": [0, 1, 2]} | {k: np.full((3, 2), v) for k, v in fields.items()}
    profile = as_initial_data(given).profile(Gas(), Domain())
    assert profile(tensor([[0.5], [0.5]])).flatten().tolist() == [1, 2, 3, 4]


def field_of(*overrides):
    """The reference at t = 0.2 and x = 0.5, in a run that the same file starts."""
    problem = problem_for("ic=file", "reference=file", *overrides)
    assert (problem.domain.x, problem.domain.t_end) == ((0, 1), pytest.approx(0.4))
    return reference_solution(problem, tensor([0.2]), [tensor([0.5])], "file").values.item()


TIMES, PLACES = np.linspace(0, 0.4, 5), np.linspace(0, 1, 41)
RAMP = (PLACES + 0.5) / (1 + TIMES[:, None])  # which solves Burgers' equation


def test_comsol_has_a_column_for_each_time(tmp_path):
    names = "".join(f"     u (1) @ t={t:g}" for t in TIMES)
    header = f"Model:   ramp.mph\nNodes:   41\nExpressions:   5\nX {names}"
    np.savetxt(tmp_path / "a.dat", np.vstack([PLACES, RAMP]).T, header=header, comments="% ")
    assert field_of(f"ic.path={tmp_path}/a.dat") == pytest.approx(1 / 1.2)


def test_a_key_picks_a_sample_of_pdebench(tmp_path):
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file["tensor"] = np.stack([0 * RAMP, RAMP, 2 * RAMP])
        file["x-coordinate"], file["t-coordinate"] = PLACES, [*TIMES, 0.5]
    with pytest.raises(InputError, match=r"3 samples.*ic\.sample=0"):
        field_of(f"ic.path={tmp_path}/a.hdf5")
    assert field_of(f"ic.path={tmp_path}/a.hdf5", "ic.sample=1") == pytest.approx(1 / 1.2)


def test_a_bare_matrix_is_read_with_its_spacing(tmp_path):
    np.savetxt(tmp_path / "a.txt", RAMP)
    options = "ic.spacing={t:0.1,x:0.025}", "ic.axes=tx"
    assert field_of(f"ic.path={tmp_path}/a.txt", *options) == pytest.approx(1 / 1.2)


def test_a_square_array_is_asked_about_and_then_read_as_it_was_saved(tmp_path):
    x, path = np.linspace(0, 1, 5), tmp_path / "plane.npz"
    np.savez(path, x=x, y=x, u=np.meshgrid(x, x)[0])  # u = x
    with pytest.raises(InputError, match="axes=yx"):
        Problem(Burgers2D(), path)
    problem = Problem(Burgers2D(), ProfileFile(path, axes="yx"))
    assert problem.profile(torch.tensor([[0.25], [0.75]]).double()).item() == pytest.approx(0.25)
