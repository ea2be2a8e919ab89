"""Tests that need other programs, or root. `.ci/run` installs what they need and runs them."""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import pytest
from harness import PATIENCE, PROGRAM, Service, run
from mock_module import Module
from playwright.sync_api import Browser, Page, expect, sync_playwright

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture
def start(tmp_path: Path) -> Iterator[Callable[..., Service]]:
    """Starts drumd on the text of a file, or else its demo. An empty variable is left unset."""
    with ExitStack() as stack:

        def start(config: str | None, under: Sequence[str] = (), words: str = "", **env: str) -> Service:
            (tmp_path / "drumd.toml").write_text(config or "")
            service = Service(
                tmp_path, [*under, PROGRAM, *(words or ("run" if config else "demo")).split()], env
            )
            stack.callback(service.kill)
            return service

        yield start


@pytest.fixture
def host() -> Iterator[Callable[[str], list[str]]]:
    """Makes a network namespace, and returns the words that run a command in it. The last is its name."""
    with ExitStack() as stack:

        def host(role: str) -> list[str]:
            name = f"drumd-{os.getpid()}-{role}"
            run("ip", "netns", "add", name)
            stack.callback(run, "ip", "netns", "delete", name)
            run("ip", "-netns", name, "link", "set", "lo", "up")
            return ["ip", "netns", "exec", name]

        yield host


@pytest.fixture
def module() -> Iterator[Module]:
    module = Module()
    yield module
    module.call(module.server.shutdown())


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    chromium = shutil.which("chromium")
    assert chromium, "chromium is not on PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=[*QUIET, "--no-proxy-server"])


@pytest.fixture
def page(browser: Browser) -> Iterator[Page]:
    """A panel. No script may fail on it, no dialog open, and nothing be fetched from elsewhere."""
    context = browser.new_context(viewport={"width": 1024, "height": 600}, ignore_https_errors=True)
    page = context.new_page()
    surprises: list[object] = []
    own = ("http://127.0.0.1:", "https://127.0.0.1:", "data:")
    page.on("pageerror", lambda error: surprises.append(error))
    page.on("dialog", lambda dialog: surprises.append(dialog))
    page.on("request", lambda it: None if it.url.startswith(own) else surprises.append(it))
    yield page
    context.close()
    assert not surprises
