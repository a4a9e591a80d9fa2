"""Every example in the README, the manual and the vignettes runs as written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, absent, require_r, run_r

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *sorted((ROOT / "vignettes").glob("*md"))]


def examples(page):
    """Join the blocks of each language, since a later one builds on an earlier."""
    programs = {}
    for language, code in re.findall(r"(?ms)^```(python|r|sh)\n(.*?)^```", page.read_text(encoding="utf-8")):
        programs[language] = programs.get(language, "") + code
    return programs


def run(words, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(words, cwd=folder, capture_output=True, encoding="utf-8", env=os.environ | {"PATH": path})
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, request):
    for language, code in examples(page).items():
        if language == "r":
            run_r(code, tmp_path, env=request.getfixturevalue("installed"))
        elif language == "sh":
            run([shutil.which("bash") or absent("bash is not installed"), "-e", "-c", code], tmp_path)
        else:
            if "pyfishidx.r" in code:
                require_r()
            run([sys.executable, "-c", code], tmp_path)
    shown = re.findall(r"\]\(figures/(.*?)\)", page.read_text(encoding="utf-8"))
    assert [name for name in shown if not (tmp_path / name).exists()] == []


@pytest.mark.parametrize("page", [page for page in PAGES if page.suffix == ".Rmd"], ids=lambda page: page.name)
def test_r_markdown_renders_with_pictures(page, tmp_path, request):
    if shutil.which("pandoc") is None:
        absent("pandoc is not installed")
    shutil.copy(page, tmp_path / "page.Rmd")
    run_r('render("page.Rmd", quiet = TRUE)', tmp_path, ["rmarkdown"], request.getfixturevalue("installed"))
    html = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "data:image/png" in html and "<table" in html


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http|#)([^)#\s]+)", re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8")))
    assert [link for link in links if not (page.parent / link).exists()] == []
