"""command.py BLUEPICK [--list]: fails unless each flag, choice, job-file key and JSON key in released.txt is there.

With --list it prints those of BLUEPICK, which is how a release adds its own to that file.
"""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
FILM = "--size 16x16 --frames 3"
# In an order in which each finds what it reads.
RUNS = [
    f"render room {FILM} --candidates 2 -o c.#.exr",
    f"render room {FILM} --converged 4 -o r.#.exr",
    "inspect c.#.exr --verify",
    "optimize c.#.exr --guide auto --reference r.#.exr -o o.#.exr",
    "evaluate o.#.exr --reference r.#.exr",
    "tile --size 8x8x8 --steps 2 -o t.npy",
    "evaluate --tile t.npy",
    f"compare room {FILM} --dims 2 --converged 4 --effort fast -o compared",
    "batch jobs.toml",
]
JOBS = 'version = 1\n[[shot]]\ncandidates = "c.#.exr"\noutput = "b.#.exr"\n'


def keys(value: Any, path: str) -> Iterator[str]:
    if isinstance(value, dict):
        for key, part in value.items():
            yield f"{path}.{key}"
            yield from keys(part, f"{path}.{key}")
    elif isinstance(value, list):
        for part in value:
            yield from keys(part, f"{path}[]")


def surface(program: Path, folder: Path) -> Iterator[str]:
    def run(words: str, check: bool = True) -> subprocess.CompletedProcess[str]:
        return subprocess.run([program, *words.split()], cwd=folder, capture_output=True, text=True, check=check)

    for command in sorted({words.split()[0] for words in RUNS} | {"completions"}):
        for entry in re.split(r"\n(?= {2,6}[-<\[])", run(f"{command} --help").stdout)[1:]:
            entry = " ".join(entry.split())
            flags = re.findall(r"-[\w-]+", re.split(r"(?<!,) ", entry)[0]) or ["argument"]
            for aliases in re.findall(r"\[alias(?:es)?: (.*?)\]", entry):
                flags += aliases.split(", ")
            choices = [word for found in re.findall(r"possible values: (.*?)\]", entry) for word in found.split(", ")]
            yield from (f"flag {command} {flag}" for flag in flags)
            yield from (f"choice {command} {flags[-1]} {choice}" for choice in choices)

    (folder / "jobs.toml").write_text(JOBS)
    for words in RUNS:
        name = "evaluate-tile" if "evaluate --tile" in words else words.split()[0]
        yield from keys(json.loads(run(f"{words} --json --quiet").stdout), f"json {name}")
    yield from keys(json.loads((folder / "compared" / "compare.json").read_text()), "json compare.json ")

    # The error for an unknown key lists the known ones.
    (folder / "jobs.toml").write_text(JOBS + "unknown = 1\n")
    listed = re.split("one of|the keys are", run("batch jobs.toml", check=False).stderr)[1].split(";")[0]
    yield from (f"job {key}" for key in re.findall(r"[\w-]+", listed))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        found = set(surface(Path(sys.argv[1]).resolve(), Path(folder)))
    if "--list" in sys.argv:
        print(*sorted(found), sep="\n")
        return
    released = set((HERE / "released.txt").read_text().splitlines())
    gone = sorted(released - found)
    print(*(f"gone: {line}" for line in gone), f"{len(released) - len(gone)} of {len(released)} names kept", sep="\n")
    sys.exit(bool(gone) or not released)


if __name__ == "__main__":
    main()
