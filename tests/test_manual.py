"""The manual against the config, and against itself."""

import re
from fnmatch import fnmatch

import pytest
import yaml
from helpers import ROOT, config_for

from wepinn.training.settings import CONF, GROUPS, flatten

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BESIDE_ROWS = [ROOT / "benchmarks/results/README.md", ROOT / "multirun/published/README.md"]


def listed_defaults():
    rows = re.findall(r"^\| (`.*?) \| (.*?) \| .+ \|$", (ROOT / "docs/keys.md").read_text(), re.M)
    return {key: default for keys, default in rows for key in re.findall("`(.*?)`", keys)}


def keys_in_conf():
    keys = set()
    for path in CONF.rglob("*.yaml"):
        text, group = path.read_text(), path.parent.name
        node = yaml.safe_load(text)
        node.pop("defaults", None)
        if group != "conf" and "@package _global_" not in text:
            node = {group: node}
        if "hydra" not in path.relative_to(CONF).parts:
            keys |= {".".join(key.split(".")[:2]) for key in flatten(node)}
    return {key for key in keys if not key.startswith("hydra.")} - GROUPS


def test_every_key_is_listed_and_no_other():
    assert {key.removesuffix(".*") for key in listed_defaults()} == keys_in_conf()


@pytest.mark.parametrize(("place", "law"), list(enumerate(["burgers", "euler", "burgers_2d"])))
def test_the_listed_defaults_are_the_real_ones(place, law):
    real = flatten({k: v for k, v in config_for(f"pde={law}").items() if k not in ("ic", "domain")})
    listed = {k: v for k, v in listed_defaults().items() if k in real and v != "By option"}
    assert len(listed) > 45
    for key, text in listed.items():
        text = text.split(" / ")[place] if " / " in text else text
        value = float(text) if fnmatch(text, "?e-?") else yaml.safe_load(text)
        assert value == real[key], key


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES + BESIDE_ROWS, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    for link in re.findall(r"\]\((?!https:)([^)\s]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_leads_to_every_page():
    assert [
        page.name for page in PAGES[1:] if f"(docs/{page.name}" not in PAGES[0].read_text()
    ] == []
