"""Every file, script and command that the manual prints, in the order in which a reader meets them.

Each page has a folder and a network of its own, so its addresses are as printed.
"""

import os
import re
import shlex
import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from harness import PATIENCE, PROGRAM, ROOT, blocks, eventually

PAGES = ["README.md", *sorted(str(page.relative_to(ROOT)) for page in (ROOT / "docs").rglob("*.md"))]
MIXER = "drumd init | sed '/^.modbus.$/,/^listen/d' > drumd.toml"
# What a page takes its reader to have already.
GIVEN = {
    "docs/analogue.md": "cp config/kiln.toml drumd.toml",
    "docs/configuration.md": r"""printf '[[drum]]\nname="a"\noutputs=["fill"]\n' > bad.toml
        echo 'steps=[{time=5, on=["fil"]}]' >> bad.toml""",
    "docs/history.md": MIXER,
    "docs/http.md": f"{MIXER}; openssl rand -hex 16 > token",
    "docs/scada.md": MIXER,
    "docs/security.md": "cp config/washer.* .; mv washer.toml drumd.toml; echo sesame > operator.token",
    "docs/simulation.md": MIXER,
    "docs/tls.md": MIXER,
}
# The pages whose commands take the service to be running, once they have given its file.
SERVED = ["docs/history.md", "docs/http.md", "docs/tls.md", "docs/values.md"]
# Blocks that need more than a folder, and what runs them.
ELSEWHERE = {
    ("docs/alerts.md", "sh"): "test_alerts.py and test_package.py",
    ("docs/configuration.md", "text"): "test_schema.py",
    ("docs/deploying.md", "sh"): "test_package.py",
    ("docs/deploying.md", "ini"): "test_package.py",
    ("docs/raspberry-pi.md", "sh"): ".ci/run and test_arm.py",
    ("docs/maintainers/benchmarks.md", "sh"): ".ci/run",
    ("docs/rs-485.md", "sh"): "test_package.py",
    ("docs/maintainers/testing.md", "sh"): ".ci/run",
    ("docs/timed-starts.md", "ini"): "test_package.py",
    ("docs/timed-starts.md", "sh"): "test_package.py",
    ("docs/watchdogs.md", "toml"): "src/remote_io/tests/watchdogs.rs",
}
# Lines that build, and what is left of them once .ci/run has.
BUILT = {"cargo run --release --": "drumd", "cargo test": "true", "cargo install --locked --path .": "true"}


class Reader:
    """Someone who saves each file that a page shows, and types each command."""

    def __init__(self, folder: Path, inside: list[str]) -> None:
        self.folder = folder
        self.file = folder / "drumd.toml"
        self.shell = [*inside, "bash", "-e", "-o", "pipefail", "-c"]
        self.env = {"PATH": f"{Path(PROGRAM).parent}:{os.environ['PATH']}", "HOME": str(folder)}
        self.service: subprocess.Popen[bytes] | None = None
        self.is_checked = True

    def attempt(self, lines: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            [*self.shell, f"exec 2>&1\n{lines}"],
            cwd=self.folder,
            env=self.env,
            stdout=subprocess.PIPE,
            text=True,
            timeout=PATIENCE,
        )

    def type(self, lines: str) -> str:
        done = self.attempt(lines)
        assert done.returncode == 0 and "warning" not in done.stdout, f"{lines}\n{done.stdout}"
        return done.stdout

    def serve(self, line: str) -> None:
        self.stop()
        command = [*self.shell, f"exec {line}"]
        self.service = subprocess.Popen(command, cwd=self.folder, env=self.env)
        port = 5021 if "demo config" in line else 5020
        eventually(
            "it listens", lambda: self.attempt(f"drumd status --connect 127.0.0.1:{port}").returncode == 0
        )

    def stop(self) -> None:
        if self.service:
            self.service.send_signal(signal.SIGTERM)
            assert self.service.wait(PATIENCE) == 0
        self.service = None

    def check(self) -> None:
        """Checks the file, once the page has had the chance to give what it names."""
        if not self.is_checked:
            self.type("drumd check")
        self.is_checked = True

    def toml(self, text: str) -> None:
        if "[[drum]]" in text:
            self.check()
            self.file.write_text(text)
        elif text.startswith("outputs = "):
            self.file.write_text(re.sub(r"(?m)^outputs = .*\n", text, self.file.read_text()))
        else:
            self.file.write_text(f"{self.file.read_text()}\n{text}")
        self.is_checked = False

    def csv(self, text: str) -> None:
        (self.folder / re.findall(r'chart = "(.*)"', self.file.read_text())[0]).write_text(text)

    def script(self, text: str) -> None:
        (self.folder / "test.script").write_text(text)
        self.type("drumd simulate --script test.script --for 5min")

    def sh(self, text: str) -> None:
        for printed, built in BUILT.items():
            text = text.replace(printed, built)
        for part in re.split(r"^(drumd (?:run|demo|status --watch)\b.*)", text, flags=re.MULTILINE):
            if part.startswith("drumd status --watch"):
                assert "tank" in self.attempt(f"timeout 2 {part}").stdout
            elif part.startswith(("drumd run", "drumd demo")):
                self.serve(part)
            else:
                assert '"error"' not in self.type(part)

    def console(self, text: str) -> None:
        for line, printed in re.findall(r"^\$ (.*)\n((?:[^$].*\n|\n)*)", text, re.MULTILINE):
            if line.endswith("&"):
                self.serve(line.removesuffix("&"))
            else:
                assert timeless(self.attempt(line).stdout) == timeless(printed), line

    def sql(self, text: str) -> None:
        self.type("drumd set mixer.overheat on")
        with closing(sqlite3.connect(next(self.folder.rglob("history.db")))) as history:
            eventually("the query finds the fault", lambda: history.execute(text).fetchall())

    def nft(self, text: str) -> None:
        self.type(f"echo {shlex.quote(text)} | nft --file -")


def timeless(text):
    return re.sub(r"times out in \w+|, at \d\d:\d\d:\d\d", "", text)


def commands_in_prose(page):
    """The commands in backticks, but for synopses."""
    return re.findall(r"`(drumd [a-z][^`\[|]*)`", (ROOT / page).read_text())


@pytest.fixture
def reader(tmp_path, host):
    shutil.copytree(ROOT / "config", tmp_path / "config")
    reader = Reader(tmp_path, host("reader"))
    yield reader
    reader.stop()


@pytest.mark.parametrize("page", PAGES)
def test_a_page_does_what_it_says(reader, page):
    reader.type(GIVEN.get(page, ""))
    for language, text in blocks(page):
        if (page, language) not in ELSEWHERE:
            getattr(reader, language)(text)
        if page in SERVED and language == "toml":
            reader.serve("drumd run")
    reader.check()
    if page == "docs/history.md":
        for line in commands_in_prose(page):
            reader.type(line.replace("03:10", "$(sleep 1; date +%T)"))


@pytest.mark.parametrize("page", PAGES)
def test_each_command_in_a_sentence_has_the_flags_that_it_is_given(reader, page):
    for line in commands_in_prose(page):
        words = re.sub(r" >.*", "", line).replace("KIND", "native").replace("SHELL", "bash")
        reader.type(f"{words.replace('STEP', '1').replace('HOST:PORT', '127.0.0.1:1')} --help >/dev/null")


@pytest.mark.parametrize("page", PAGES)
def test_each_link_leads_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)#"]*)#?([^)"]*)', (ROOT / page).read_text()):
        target = (ROOT / page).parent / path if path else ROOT / page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", it).lower().replace(" ", "-") for it in headings], path


@pytest.mark.parametrize("script", sorted(path.name for path in (ROOT / "config").glob("*.script")))
def test_each_machine_passes_verify(script):
    file = script.replace(".script", ".toml")
    depth = "2" if "--depth 2" in (ROOT / "config" / script).read_text() else "1"
    command = [PROGRAM, "verify", file, "--script", script, "--depth", depth]
    done = subprocess.run(command, cwd=ROOT / "config", capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    assert "No rule was broken" in done.stdout
