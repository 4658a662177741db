"""Fails unless each layer of src uses only those before it, and no folder's files use one another in a circle.

A folder's mod.rs may use its files and be used by them. Tests and comments may name anything.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

SOURCE = Path(__file__).resolve().parent.parent / "src"
# As in docs/architecture.md.
LAYERS = """error limits monitor random options effort simd image perception io input guide pick stream estimate report
tile render jobs cli""".split()
Module = tuple[str, ...]


def code_of(path: Path) -> str:
    text = re.sub(r"//.*", "", path.read_text())
    return re.split(r"#\[cfg\(.*\btest\b.*\)\]\s*mod \w+ \{", text)[0]


def paths(code: str, roots: str) -> Iterator[Module]:
    """Each path that starts with one of the `roots`, with braces multiplied out."""

    def spread(group: re.Match[str]) -> str:
        return ",".join(group[1] + member.strip() for member in group[2].split(",") if member.strip())

    code = re.sub(r" as \w+", "", code)
    while (flatter := re.sub(r"((?:\w+::)+)\{([^{}]*)\}", spread, code)) != code:
        code = flatter
    return (tuple(path.split("::")) for path in re.findall(rf"(?<![\w:])(?:{roots})(?:::\w+)+", code))


def uses() -> Iterator[tuple[Module, Module]]:
    """Each module, with each path from the crate's root that it names."""
    exported = paths(code_of(SOURCE / "lib.rs").replace("crate::", ""), "|".join(LAYERS))
    exports = {path[-1]: path for path in exported}
    for file in SOURCE.rglob("*.rs"):
        module = tuple(part for part in file.relative_to(SOURCE).with_suffix("").parts if part != "mod")
        if module[-1] in ("lib", "main", "build", "tests"):
            continue
        for path in paths(code_of(file), "crate|super"):
            ups = path.count("super")
            target = module[:-ups] + path[ups:] if ups else path[1:]
            homes = (exports[name] for name in target if name in exports)
            yield module, target if target[0] in LAYERS else next(homes, target)


def faults() -> Iterator[str]:
    folders: dict[Module, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for module, target in sorted(set(uses())):
        if module[0] not in LAYERS or target[0] not in LAYERS[: LAYERS.index(module[0]) + 1]:
            yield f"{'::'.join(module)} uses {'::'.join(target)}, which is in no layer before its own"
        fork = next((at for at, pair in enumerate(zip(module, target, strict=False)) if pair[0] != pair[1]), None)
        if fork:
            folders[module[:fork]][module[fork]].add(target[fork])
    for folder in folders:
        try:
            TopologicalSorter(folders[folder]).prepare()
        except CycleError as error:
            yield f"a circle in {'::'.join(folder)}: {' is used by '.join(error.args[1])}"


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or 0)
