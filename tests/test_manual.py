"""The manual against the config, and against itself."""

import re

import pytest
import yaml
from helpers import ROOT

import wepinn
from wepinn.training.settings import CONF, GROUPS, flatten

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BESIDE_ROWS = [ROOT / "benchmarks/results/README.md", ROOT / "multirun/published/README.md"]


def test_every_key_is_listed_and_no_other():
    keys = set()
    for path in CONF.rglob("*.yaml"):
        text, group = path.read_text(), path.parent.name
        node = yaml.safe_load(text)
        node.pop("defaults", None)
        if group != "conf" and "@package _global_" not in text:
            node = {group: node}
        if "hydra" not in path.relative_to(CONF).parts:
            keys |= {".".join(key.split(".")[:2]) for key in flatten(node)}
    entries = re.findall(r"^- (`[^(:]*`)", (ROOT / "docs/keys.md").read_text(), re.M)
    listed = set(re.findall("`(.*?)`", " ".join(entries)))
    assert listed == {key for key in keys if not key.startswith("hydra.")} - GROUPS


def test_every_public_name_is_listed():
    listed = re.findall(r"`(\w+)", (ROOT / "docs/api.md").read_text())
    assert set(wepinn.__all__) <= set(listed)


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
