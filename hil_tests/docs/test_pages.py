"""The manual hangs together, and its generated page is current."""

import re

import pytest

from docs import generate_api
from hil_tests.docs.pages import PAGES, ROOT
from hil_tests.promises.surface import FIRMWARE


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """The headings, as GitHub names them."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def links(page):
    """Yield the file and the anchor, which may be empty, of each relative link."""
    for link in re.findall(r"\]\((?!\w+:)([^)]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        yield (page.parent / (path or page.name)).resolve(), anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_relative_link_and_anchor_resolves(page):
    broken = [
        f"{file}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert broken == []


def test_the_readme_links_to_every_page():
    linked = {file for file, _ in links(ROOT / "README.md")}
    assert [page for page in PAGES[1:] if page.resolve() not in linked] == []


def test_the_api_page_is_current():
    written = generate_api.PAGE.read_text(encoding="utf-8")
    assert written == generate_api.page(), "Run: python docs/generate_api.py"


def test_the_api_page_has_every_promised_firmware_name():
    for module, names in FIRMWARE.items():
        assert set(names) <= set(generate_api.PUBLIC[module])
