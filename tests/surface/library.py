"""library.py COMMIT: fails if a program written against the library at COMMIT could stop compiling.

It lists both public surfaces from rustdoc's JSON, a line for each item with its signature, and looks for released
lines that are gone. Run it in the checkout.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

TARGET = Path("target/surface").resolve()


class Crate:
    def __init__(self, folder: Path) -> None:
        # Rustdoc's JSON is not stable yet. Both sides are listed by the same toolchain, so that does no harm.
        command = (
            "cargo rustdoc --quiet --locked --lib --no-default-features -- -Zunstable-options --output-format=json"
        )
        (TARGET / "doc" / "bluepick.json").unlink(missing_ok=True)
        environment = os.environ | {"RUSTC_BOOTSTRAP": "bluepick", "CARGO_TARGET_DIR": str(TARGET)}
        subprocess.run(command.split(), cwd=folder, env=environment, check=True)
        self.json = json.loads((TARGET / "doc" / "bluepick.json").read_text())
        self.exports = dict(self.exported(self.json["root"], "bluepick"))
        self.names = {number: path for path, number in sorted(self.exports.items(), reverse=True)}

    def item(self, number: int) -> tuple[Any, str, Any]:
        """An item, its kind, and what is particular to that kind."""
        item = self.json["index"].get(str(number), {"inner": {"external": None}, "attrs": []})
        return item, *next(iter(item["inner"].items()))

    def exported(self, module: int, path: str) -> Iterator[tuple[str, int]]:
        for number in self.item(module)[2]["items"]:
            item, kind, inner = self.item(number)
            name, number = (inner["name"], inner["id"]) if kind == "use" else (item["name"], number)
            yield f"{path}::{name}", number
            if self.item(number)[1] == "module":
                yield from self.exported(number, f"{path}::{name}")

    def text(self, value: Any) -> str:
        """A type or a signature, with each item under its public name and no parameter's name."""
        if isinstance(value, list):
            return "[" + ", ".join(map(self.text, value)) + "]"
        if not isinstance(value, dict):
            return str(value)
        if "id" in value and "path" in value:
            name = self.names.get(value["id"]) or "::".join(self.json["paths"][str(value["id"])]["path"])
            return name + (self.text(value["args"]) if value["args"] else "")
        if "is_c_variadic" in value:
            value = value | {"inputs": [kind for _, kind in value["inputs"]]}
        return "{" + ", ".join(f"{key}: {self.text(part)}" for key, part in value.items() if part) + "}"

    def lines(self, path: str, number: int) -> Iterator[str]:
        item, kind, inner = self.item(number)
        if kind in ("module", "external"):
            yield path
        elif kind not in ("struct", "enum", "variant", "trait"):
            yield f"{path}: {self.text(inner)}"
        else:
            shape = inner.get("kind") if isinstance(inner.get("kind"), dict) else {}
            fields: Any = next(iter(shape.values()), [])
            fields = fields["fields"] if isinstance(fields, dict) else fields
            members = [one for one in inner.get("variants", inner.get("items", fields)) if one is not None]
            names = [self.item(member)[0]["name"] for member in members]
            yield f"{path}: {kind} {self.text(inner.get('generics'))}"
            # Nothing can be added to what users may match in full, build or implement.
            if kind == "trait":
                required = [self.item(m)[0]["name"] for m in members if not self.item(m)[2].get("has_body")]
                yield f"{path} needs {required}"
            elif "non_exhaustive" not in str(item["attrs"]) and "'has_stripped_fields': True" not in str(shape):
                yield f"{path} is exactly {names}"
            for name, member in zip(names, members, strict=True):
                yield from self.lines(f"{path}::{name}", member)
            for block in (self.item(one)[2] for one in inner.get("impls", [])):
                if block["trait"] is None:
                    for method in block["items"]:
                        yield from self.lines(f"{path}::{self.item(method)[0]['name']}", method)
                elif not block["blanket_impl"] and not block["is_negative"]:
                    yield f"{path} implements {self.text(block['trait'])}"

    def surface(self) -> set[str]:
        return {line for path, number in self.exports.items() for line in self.lines(path, number)}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", sys.argv[1]], capture_output=True, check=True).stdout
        subprocess.run(["tar", "-xm", "-C", folder], input=archive, check=True)
        released = Crate(Path(folder)).surface()
    Path("src/lib.rs").touch()
    gone = sorted(released - Crate(Path.cwd()).surface())
    print(*(f"gone: {line}" for line in gone), f"{len(released) - len(gone)} of {len(released)} items kept", sep="\n")
    sys.exit(bool(gone) or not released)


if __name__ == "__main__":
    main()
