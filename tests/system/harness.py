"""The release build of drumd, run as its users run it."""

import json
import os
import re
import signal
import subprocess
import time
import urllib.request
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from prometheus_client.parser import text_string_to_metric_families
from pymodbus.client import ModbusTcpClient

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = str(ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release/drumd")
# How long anything may take before a test gives up on it. It is no measure of speed.
PATIENCE = 30.0
STILL = (ROOT / "tests/support/still.toml").read_text()


def eventually(what: str, condition: Callable[[], object], patience: float = PATIENCE) -> None:
    deadline = time.monotonic() + patience
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.02)


def run(*words: str | Path, cwd: Path | None = None) -> str:
    """Runs a command that must succeed, and returns its stdout."""
    done = subprocess.run(words, capture_output=True, text=True, cwd=cwd)
    assert done.returncode == 0, f"{words} exited {done.returncode}:\n{done.stdout}{done.stderr}"
    return done.stdout


def blocks(page: str) -> list[tuple[str, str]]:
    """The language and the text of each fenced block on a page of the manual."""
    return re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def printed(page: str, language: str) -> list[str]:
    """The text of those in one language."""
    return [text for own, text in blocks(page) if own == language]


class Service:
    """A running drumd. Unless `env` says otherwise, the kernel chooses its ports."""

    def __init__(self, folder: Path, command: Sequence[str], env: dict[str, str]) -> None:
        self._log = folder / "log"
        defaults = {
            "PATH": os.environ["PATH"],
            "STATE_DIRECTORY": str(folder / "state"),
            "DRUMD_LOG__FORMAT": "json",
            "DRUMD_MODBUS__LISTEN": "127.0.0.1:0",
            "DRUMD_WEB__LISTEN": "127.0.0.1:0",
        }
        chosen = {name: value for name, value in (defaults | env).items() if value}
        self.printed = folder / "printed"
        with self._log.open("w") as log, self.printed.open("w") as out:
            self.process = subprocess.Popen(
                command, cwd=folder, env=chosen, stdout=out, stderr=log, start_new_session=True
            )
        try:
            eventually("drumd listens", lambda: self._has_ended() or self.logged("listening for HTTP"))
            assert not self._has_ended(), self._log.read_text()
        except AssertionError:
            self.kill()
            raise
        self.port = int(self.logged("listening for Modbus")[0]["address"].rpartition(":")[2])
        self.web = self.logged("listening for HTTP")[0]["address"]

    def _has_ended(self) -> bool:
        return self.process.poll() is not None

    def logged(self, text: str) -> list[dict[str, Any]]:
        """The whole lines of the log that hold `text`."""
        lines = self._log.read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith("{") and text in line]

    def client(self) -> ModbusTcpClient:
        client = ModbusTcpClient("127.0.0.1", port=self.port, timeout=PATIENCE, retries=0)
        assert client.connect()
        return client

    def metrics(self) -> dict[str, float]:
        """Each sample, by its name and then the values of its labels."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{self.web}/metrics") as reply:
            families = text_string_to_metric_families(reply.read().decode())
        samples = (sample for family in families for sample in family.samples)
        return {" ".join([sample.name, *sample.labels.values()]): sample.value for sample in samples}

    def stop(self) -> int:
        self.process.terminate()
        return self.process.wait(PATIENCE)

    def kill(self) -> None:
        """Ends it, and whatever wraps it."""
        if not self._has_ended():
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait(PATIENCE)
