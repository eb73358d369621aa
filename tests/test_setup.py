"""``make setup``, with shell scripts in the place of Python. Nothing is installed."""

import re
import shutil
import subprocess
import tomllib

import pytest
from helpers import ROOT

STUB = """#!/bin/sh
case "$*" in
  -c*) exit {unsupported} ;;
  "-m venv .venv") mkdir -p .venv/bin; touch .venv/pyvenv.cfg; cp "$0" .venv/bin/python
                   exit {broken} ;;
  "-m pip show"*) test -e has-torch ;;
  "-m pip install"*) echo "{name}: $*" ;;
esac
"""


@pytest.fixture
def checkout(tmp_path):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    (tmp_path / "bin").mkdir()
    for tool in ("make", "sh", "rm", "touch", "mkdir", "cp"):
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))
    executable(tmp_path / "bin" / "uname", "#!/bin/sh\necho Linux x86_64\n")
    return tmp_path


def executable(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)


def python(path, unsupported=0, broken=0):
    executable(path, STUB.format(name=path.name, unsupported=unsupported, broken=broken))


def make_setup(checkout, *variables):
    options = {"cwd": checkout, "env": {"PATH": str(checkout / "bin")}, "text": True}
    done = subprocess.run(["make", "setup", *variables], capture_output=True, **options)
    assert (checkout / ".venv" / "installed").exists() == (done.returncode == 0)
    return done.stdout + done.stderr


@pytest.mark.parametrize("variables", [[], ["PYTHON=python3"], ["PYTHON=absent"]])
def test_an_unsupported_python_is_refused_before_anything_is_made(checkout, variables):
    python(checkout / "bin" / "python3", unsupported=1)
    assert "make setup PYTHON=" in make_setup(checkout, *variables)
    assert not (checkout / ".venv").exists()


def test_a_fitting_python_is_found_and_replaces_a_broken_venv(checkout):
    python(checkout / "bin" / "python3", unsupported=1)
    python(checkout / "bin" / "python3.12")
    python(checkout / ".venv" / "bin" / "python", unsupported=1)
    (checkout / ".venv" / "pyvenv.cfg").touch()
    output = make_setup(checkout)
    assert output.index("several GB") < output.index("python3.12: -m pip install")


def test_a_sound_venv_is_kept_and_an_installed_torch_is_not_announced(checkout):
    python(checkout / ".venv" / "bin" / "python")
    (checkout / "has-torch").touch()
    output = make_setup(checkout)
    assert ("python: -m pip install" in output, "several GB" in output) == (True, False)


def test_a_half_made_venv_does_not_stay(checkout):
    python(checkout / "bin" / "python3", broken=1)
    assert "python3-venv" in make_setup(checkout)
    assert not (checkout / ".venv").exists()


def test_the_named_python_installs_torch_from_the_named_index_first(checkout):
    python(checkout / "bin" / "python3")
    python(checkout / "bin" / "mine")
    output = make_setup(checkout, "PYTHON=mine", "TORCH_INDEX=file:///wheels")
    first, second = re.findall("mine: .*", output)
    assert first.endswith("--index-url file:///wheels torch")
    assert second.endswith("--editable .[dev]")


def test_the_script_checks_the_versions_that_the_package_requires():
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"]
    script = (ROOT / "scripts" / "setup.sh").read_text()
    least, limit = re.search(r"\(3, (\d+)\) <= .* < \(3, (\d+)\)", script).groups()
    assert required == f">=3.{least},<3.{limit}"
