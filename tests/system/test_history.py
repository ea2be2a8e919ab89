"""The history on a host whose clock is wrong, and the manual's way of restoring it."""

import glob
import json
import sqlite3
import time
from contextlib import closing

import pytest
from harness import PROGRAM, STILL, eventually, printed, run

FILE = "[history]\nkeep = '1d'\n" + STILL
JOG_BUTTON = 53
WRONG = {"1970": f"-{int(time.time()) - 1000}", "a week behind": "-7d", "years ahead": "+4000d"}


@pytest.fixture
def clock(tmp_path):
    """The file that sets the service's clock, and the variables that make it do so."""
    (library,) = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    file = tmp_path / "clock"
    return file, {
        "LD_PRELOAD": library,
        "FAKETIME_TIMESTAMP_FILE": str(file),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }


def set_clock(file, offset):
    file.with_suffix(".new").write_text(offset)
    file.with_suffix(".new").rename(file)


def rows(folder, kind, since="1970-01-01"):
    state = f"DRUMD_STATE__DIR={folder}/state"
    listed = run("env", state, PROGRAM, "history", "--since", since, "--format", "json", cwd=folder)
    return [row for row in json.loads(listed) if row["kind"] == kind]


def jog_and_stop(service):
    service.client().write_coil(JOG_BUTTON, True)
    assert service.stop() == 0


@pytest.mark.parametrize("offset", WRONG.values(), ids=WRONG)
def test_a_boot_on_a_wrong_date_loses_no_row(start, tmp_path, clock, offset):
    file, variables = clock
    set_clock(file, offset)
    for env in [{}, variables, {}]:
        jog_and_stop(start(FILE, **env))
    assert len(rows(tmp_path, "command")) == 3
    assert len(rows(tmp_path, "gap")) == 2


@pytest.mark.parametrize("offset", WRONG.values(), ids=WRONG)
@pytest.mark.parametrize("at_boot", [True, False], ids=["at boot", "while running"])
def test_rows_have_the_right_date_once_the_clock_is_set(start, tmp_path, clock, offset, at_boot):
    file, variables = clock
    jog_and_stop(start(FILE))
    offsets = [offset, "+0"] if at_boot else ["+0", offset, "+0"]
    set_clock(file, offsets[0])
    service = start(FILE, **variables)
    for leaps, later in enumerate(offsets[1:], 1):
        service.client().write_coil(JOG_BUTTON, True)
        set_clock(file, later)
        eventually("it is noticed", lambda leaps=leaps: len(rows(tmp_path, "clock")) == leaps)
    jog_and_stop(service)
    times = [row["at_ms"] for row in rows(tmp_path, "command", since="5min")]
    assert len(times) == len(offsets) + 1
    assert times == sorted(times) and times[-1] <= time.time() * 1000


def test_the_manuals_restore_works_after_a_kill(start, tmp_path):
    *_, backup, restore = printed("docs/deploying.md", "sh")

    def follow(lines):
        lines = lines.replace("sudo ", "").replace("systemctl", "true").replace("-C /", "-C .")
        run(
            "sh",
            "-ec",
            lines.replace("etc/drumd var/lib/drumd", "state").replace("/var/lib/drumd", "state"),
            cwd=tmp_path,
        )

    jog_and_stop(start(FILE))
    follow(backup)
    service = start(FILE)
    for _ in range(200):
        service.client().write_coil(JOG_BUTTON, True)
    eventually("they are written", lambda: len(rows(tmp_path, "command")) == 201)
    service.kill()
    assert (tmp_path / "state/history.db-wal").stat().st_size > 0

    follow(restore)
    jog_and_stop(start(FILE))
    assert len(rows(tmp_path, "command")) == 2
    with closing(sqlite3.connect(tmp_path / "state/history.db")) as history:
        assert history.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
