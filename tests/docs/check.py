"""check.py BLUEPICK: what the README and the manual show still works. Run it where the Python package is installed.

It runs each `sh` and `python` block in a scratch copy of the checkout's data and examples, page by page. Each flag that
the pages name must be in some command's help, and each key of their job files and table of keys must be known.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BLUEPICK = Path(sys.argv[1]).resolve()
PAGES = {path: path.read_text() for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
COMMANDS = ["optimize", "evaluate", "inspect", "tile", "render", "compare", "batch"]
# Flags of cargo, Slurm, Blender and the scripts in examples and benches.
FOREIGN = """--release --path --open --timings --time --partition --mem --mem-per-cpu --clusters --array --wrap
--test-only --background --python --python-expr --python-exit-code --blend --samples --all --fast --plot --cameras
--no-direct""".split()


def blocks(language: str) -> list[tuple[str, str]]:
    found = ((path.name, re.findall(rf"```{language}\n(.*?)```", text, re.S)) for path, text in PAGES.items())
    all_blocks = [(name, block) for name, own in found for block in own]
    assert all_blocks, f"no {language} block was found"
    return all_blocks


def said(*words):
    done = subprocess.run([BLUEPICK, *words], capture_output=True, text=True, check=False)
    return done.stdout + done.stderr


def check_blocks():
    runners = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}
    environment = os.environ | {"PATH": f"{BLUEPICK.parent}{os.pathsep}{os.environ['PATH']}"}
    for language, runner in runners.items():
        for name, block in blocks(language):
            # Building, and the README's test command, are steps of their own.
            block = block.replace("cargo run --release --", "bluepick").replace("cargo test\n", "")
            # Nearly all of a comparison's time goes to its references and tiles, whose quality is not in question here.
            block = block.replace("bluepick compare ", "bluepick compare --converged 16 --effort fast ")
            start = time.monotonic()
            done = subprocess.run([*runner, block], env=environment, capture_output=True, text=True, check=False)
            assert done.returncode == 0, f"{name}:\n{block}\n{done.stderr}"
            print(f"{name}: {block.splitlines()[0][:70]} ({time.monotonic() - start:.0f} s)", flush=True)


def check_flags():
    known = set(re.findall(r"--[a-z][\w-]*", "".join(said(command, "--help") for command in COMMANDS)))
    for path, text in PAGES.items():
        unknown = set(re.findall(r"(?<![\w-])--[a-z][\w-]*", text)) - known - set(FOREIGN)
        assert not unknown, f"{path.name} names {unknown}"


def check_job_files():
    for name, block in blocks("toml"):
        Path("jobs.toml").write_text(block)
        # Its shots are planned, and fail only for want of their renders.
        answer = said("batch", "jobs.toml", "--dry-run")
        assert "no file matches" in answer and "jobs.toml" not in answer, f"{name}: {answer}"
    table = PAGES[ROOT / "docs" / "batch.md"].split("| keys | meaning |")[1].split("\n\n")[0]
    shown = {key for line in table.splitlines()[2:] for key in re.findall(r"`(.*?)`", line.split("|")[1])}
    Path("jobs.toml").write_text("version = 1\n[[shot]]\nunknown = 1")
    known = set(said("batch", "jobs.toml").split("the keys are ")[1].split(";")[0].split(", "))
    assert shown == known, f"docs/batch.md and the command differ in {shown ^ known}"


with tempfile.TemporaryDirectory() as folder:
    for part in ["data/sample", "examples"]:
        shutil.copytree(ROOT / part, Path(folder, part))
    os.chdir(folder)
    check_flags()
    check_job_files()
    check_blocks()
