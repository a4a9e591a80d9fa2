"""Regenerate the measured tables of the manual.

python -m tests.pages validation [topic ...]
python -m tests.pages benchmarks [topic ...]

Each topic is one module, run in a process of its own. Only the sections of the topics named are rewritten.
"""

import importlib
import os
import platform
import re
import subprocess
import sys
import warnings
from importlib import metadata
from pathlib import Path

from tests.support import ROOT

PREFIXES = {"validation": "check_", "benchmarks": "bench_"}


def machine():
    text = info.read_text() if (info := Path("/proc/cpuinfo")).exists() else ""
    processor = found[1] if (found := re.search(r"model name\s*: (.*)", text)) else platform.processor()
    r = re.search(r"\d+\.\d+\.\d+", subprocess.getoutput("Rscript --version"))
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "pandas", "scipy"))
    versions = f"Python {platform.python_version()}, {libraries}; R {r[0] if r else 'absent'}"
    return f"{processor}, {os.cpu_count()} cores; {versions}."


def section(page, topic):
    warnings.simplefilter("ignore")
    module = importlib.import_module(f"tests.{page}.{PREFIXES[page]}{topic}")
    rows = list(module.run())
    lines = [[name.capitalize() for name in rows[0]._fields], ["---"] * len(rows[0])]
    lines += [
        [*(str(cell).replace("|", "\\|") for cell in row[:-1]), "yes" if row.met else "**missed**"] for row in rows
    ]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    title = topic.capitalize().replace("Cpue", "CPUE")
    return f"## {title}\n\n{module.__doc__.strip().splitlines()[0]}\n\n{table}\n"


def main(page, *topics):
    path = ROOT / "docs" / f"{page}.md"
    every = [file.stem.removeprefix(PREFIXES[page]) for file in (ROOT / "tests" / page).glob(f"{PREFIXES[page]}*.py")]
    for topic in topics or sorted(every):
        code = f"from tests.pages import section; print(section({page!r}, {topic!r}))"
        done = subprocess.run([sys.executable, "-X", "utf8", "-c", code], cwd=ROOT, stdout=subprocess.PIPE, check=True)
        text = done.stdout.decode().strip()
        print(text, end="\n\n", flush=True)
        head, *parts = re.split(r"(?m)^(?=## )", path.read_text(encoding="utf-8"))
        sections = {part.split("\n")[0]: part.strip() for part in [*parts, text]}
        head = re.sub(r"(?m)^Machine: .*", lambda _: f"Machine: {machine()}", head)
        path.write_text(head + "\n\n".join(sections.values()) + "\n", encoding="utf-8")


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in PREFIXES:
        sys.exit(__doc__)
    main(*sys.argv[1:])
