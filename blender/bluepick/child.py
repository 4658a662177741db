"""A second Blender, with no window, that does the work while the first stays free."""

import contextlib
import os
import queue
import signal
import subprocess
import threading
from collections.abc import Iterator

import bpy

# What begins each line that is meant for the first Blender.
PREFIX = "bluepick: "


def command(scene: str, operator: str) -> list[str]:
    # Scripts in the file run there only if nothing has stopped them here.
    trust = "--disable-autoexec" if bpy.app.autoexec_fail else "--enable-autoexec"
    start = [bpy.app.binary_path, "--background", trust, "--addons", str(__package__), bpy.data.filepath]
    return [*start, "--scene", scene, "--python-exit-code", "1", "--python-expr", f"import bpy; bpy.ops.{operator}()"]


class Child:
    def __init__(self, words: list[str]) -> None:
        self.process = subprocess.Popen(
            words,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
        )
        self.lines: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.reader = threading.Thread(target=self.read, daemon=True)
        self.reader.start()

    def read(self) -> None:
        for line in self.process.stdout or []:
            if PREFIX in line:
                self.lines.put(line.split(PREFIX, 1)[1].strip())

    def news(self) -> Iterator[str]:
        while not self.lines.empty():
            yield self.lines.get()

    def has_ended(self) -> bool:
        """Then all that it said is among the news."""
        return not self.reader.is_alive() and self.process.poll() is not None

    def stop(self) -> None:
        """With the command that it may have started. Both write each frame whole or not at all."""
        if self.process.poll() is None:
            if os.name == "nt":
                subprocess.run(
                    ["taskkill", "/F", "/T", "/PID", str(self.process.pid)], check=False, capture_output=True
                )
            else:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
