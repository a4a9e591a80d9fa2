import base64
import io
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pandas as pd
import pytest

import pyfishidx as fi
from pyfishidx.cli import main
from tests.benchmarks.bench_stratified import tables
from tests.support import absent

HOSTILE = '<script>document.title="ran"</script>{{7*7}}$\\x$'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def download(self, name):
        (link,) = [found["href"] for _, found in self.tags if found.get("download") == name]
        return pd.read_csv(io.BytesIO(base64.b64decode(link.partition(",")[2])))


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    tows = fi.example_data("tows").query("year != 2005 and not (year == 2007 and stratum == 2)")
    tows = tows.assign(zone=tows.stratum.map(lambda s: HOSTILE if s < 4 else "=1+1"))
    index = fi.stratified_index(tows, fi.example_data("strata"), by="zone", interval="bootstrap", seed=424242)
    path = tmp_path_factory.mktemp("report") / "report.html"
    fi.report({"survey": index, HOSTILE: fi.simulate_survey(seed=1).details["truth"]}, path, title=HOSTILE)
    return index, path


def test_the_page_holds_what_a_reviewer_needs_and_nothing_remote(written):
    index, path = written
    page = Page(path.read_text(encoding="utf-8"))
    order = ["What a reviewer should check", "stratum 2", "on one scale", "Rao–Wu", "Cadigan", "424242"]
    places = [page.text.index(text) for text in order]
    assert places == sorted(places)
    assert index.meta["inputs"]["tows"]["sha256"] in page.text
    links = [found[key] for _, found in page.tags for key in ("src", "href") if key in found]
    assert links and all(link.startswith(("data:", "#")) for link in links)
    table = page.download("survey.csv")
    assert table["index"].tolist() == pytest.approx(index.table["index"].tolist(), rel=1e-14)
    assert set(table.zone) == {HOSTILE, "'=1+1"}


def test_in_a_browser_text_stays_text_and_the_page_prints(written, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome") or absent("Chromium is not installed")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *flags, "--dump-dom", f"--print-to-pdf={tmp_path / 'r.pdf'}", written[1].as_uri()]
    page = Page(subprocess.run(command, capture_output=True, check=True, encoding="utf-8", timeout=120).stdout)
    tags = [tag for tag, _ in page.tags]
    assert "script" not in tags and tags.count("img") >= 4
    assert page.text.count(HOSTILE) > 5
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "r.pdf").read_bytes())) > 1


def test_two_hundred_species_make_a_small_page_that_shows_each(tmp_path):
    tows, strata, catches = tables(years=10, per_year=60)
    fi.stratified_index(tows, strata, catches=catches, by="species").save(saved := tmp_path / "all.fishidx")
    assert main(["report", str(saved), str(path := tmp_path / "all.html")]) == 0
    page = Page(path.read_text(encoding="utf-8"))
    assert sum(tag == "svg" for tag, _ in page.tags) == 200
    assert len(page.download("stratified_index_all.csv")) == 2000
    assert path.stat().st_size < 6e6 and len(page.tags) < 5000


def test_a_report_never_overwrites_a_result(tmp_path):
    with pytest.raises(fi.InputError, match=".html"):
        fi.report(fi.stratified_index(fi.example_data()), tmp_path / "x.fishidx")
