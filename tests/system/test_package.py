"""The .deb, installed under real systemd in a container with no network but its own loopback."""

import fcntl
import fnmatch
import json
import os
import platform
import re
import select
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from harness import PATIENCE, PROGRAM, ROOT, STILL, Service, blocks, eventually, printed, run

FILE = "/etc/drumd/drumd.toml"
# Unlock a pty, and get its number.
TIOCSPTLCK, TIOCGPTN = 0x40045431, 0x80045430


class Machine:
    def __init__(self, root, init):
        self.root, self.init = root, init

    def attempt(self, script):
        inside = ["nsenter", "--target", self.init, "--all", "env", "-i", "PATH=/usr/sbin:/usr/bin"]
        return subprocess.run([*inside, "sh", "-ec", script], capture_output=True, text=True, timeout=120)

    def sh(self, script):
        done = self.attempt(script)
        assert done.returncode == 0, f"{script}:\n{done.stdout}{done.stderr}{self.journal()}"
        return done.stdout.strip()

    def journal(self, options=""):
        return self.attempt(f"journalctl --sync; journalctl --unit 'drumd*' {options}").stdout

    def show(self, name):
        return self.sh(f"systemctl show drumd --value --property {name}")

    def read(self, register, port=502):
        out = self.sh(f"mbpoll -0 -1 -p {port} -r {register} 127.0.0.1")
        return int(re.search(r"\]:\s+(\d+)", out)[1])

    def await_restart(self, old):
        eventually(
            "it is back",
            lambda: self.show("MainPID") not in (old, "0") and self.show("SubState") == "running",
        )


def mirror(release):
    where = ["Created-By: Packages", f"Release: {release}"]
    return run("apt-get", "indextargets", "--format", "$(REPO_URI)", *where).split()[0]


@pytest.fixture(scope="module")
def booted(tmp_path_factory):
    root, release = tmp_path_factory.mktemp("debian"), platform.freedesktop_os_release()["VERSION_CODENAME"]
    root.chmod(0o755)
    packages = "--include=systemd,dbus,mbpoll,openssl,sudo"
    run("debootstrap", "--variant=minbase", packages, release, root, mirror(release))
    for revision in "12":
        run(
            "cargo",
            "deb",
            "--no-build",
            "--deb-revision",
            revision,
            "--output",
            root / f"{revision}.deb",
            cwd=ROOT,
        )
    options = ["--private-network", "--register=no", "--keep-unit", "--console=pipe", "--kill-signal=SIGKILL"]
    command = ["systemd-nspawn", "-D", root, *options, "/lib/systemd/systemd", "--unit=multi-user.target"]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as nspawn:
        try:
            children = Path(f"/proc/{nspawn.pid}/task/{nspawn.pid}/children")

            def init():
                names = {pid: Path(f"/proc/{pid}/comm") for pid in children.read_text().split()}
                return next(
                    (pid for pid, name in names.items() if name.exists() and name.read_text() == "systemd\n"),
                    None,
                )

            eventually("systemd is process 1", init)
            machine = Machine(root, init())
            eventually(
                "it has booted",
                lambda: machine.attempt("systemctl is-active multi-user.target").returncode == 0,
            )
            yield machine
        finally:
            nspawn.send_signal(signal.SIGTERM)
            nspawn.wait(PATIENCE)
    shutil.rmtree(root)


@pytest.fixture
def installed(booted):
    booted.sh("dpkg --install /1.deb")
    yield booted
    booted.sh("dpkg --purge drumd; rm -rf /etc/drumd /var/lib/drumd*; systemctl reset-failed")


@pytest.fixture
def running(installed):
    """The default drum, paused in step 3."""
    installed.sh("systemctl enable --now drumd; drumd goto lights 3; sleep 0.7")
    return installed


@pytest.mark.parametrize("unit", ["drumd.service", "drumd@.service"])
def test_the_units_exposure_is_at_most_1_8(unit):
    assert "Overall exposure" in run(
        "systemd-analyze", "security", "--offline=true", "--threshold=18", ROOT / "deploy" / unit
    )


def test_installing_starts_nothing_and_brings_man_pages_and_completions(installed):
    assert (installed.show("ActiveState"), installed.show("UnitFileState")) == ("inactive", "disabled")
    for page in ["man1/drumd.1.gz", "man5/drumd.toml.5.gz"]:
        shown = subprocess.run(
            ["man", "--warnings", installed.root / "usr/share/man" / page], capture_output=True, text=True
        )
        assert "SEE ALSO" in shown.stdout and not shown.stderr
    assert "_drumd" in installed.sh(
        "bash -c '. /usr/share/bash-completion/completions/drumd; complete -p drumd'"
    )


def test_it_serves_port_502_as_its_own_user_and_logs_with_fields(running):
    assert running.read(3) == 3
    assert (
        running.sh(f"stat -c %U /proc/{running.show('MainPID')} /var/lib/drumd/state.a").split()
        == ["drumd"] * 2
    )
    entries = [json.loads(line) for line in running.journal("--output json").splitlines()]
    assert [it["CAUSE"] for it in entries if (it.get("DRUM"), it.get("STEP")) == ("lights", "3")][-1:] == [
        "go-to"
    ]


def test_a_reload_applies_the_file_and_one_that_is_refused_fails_visibly(running):
    process = running.show("MainPID")
    running.sh(f'sed -i \'s/"2s"/"7s"/\' {FILE}; systemctl reload drumd')
    assert running.read(5002) == 70
    assert running.attempt(f"sed -i 's/\"7s\"/7/' {FILE}; systemctl reload drumd").returncode != 0
    assert "The last reload was refused" in running.show("StatusText")
    assert (running.show("MainPID"), running.read(3), running.read(5002)) == (process, 3, 70)


def test_after_sigkill_it_comes_back_in_its_step(running):
    process = running.show("MainPID")
    running.sh(f"kill -KILL {process}")
    running.await_restart(process)
    assert running.read(3) == 3


def test_the_watchdog_restarts_it_when_frozen_and_not_before(running):
    process = running.show("MainPID")
    eventually("it has outlived one period", lambda: running.read(7) > 6)
    assert running.show("MainPID") == process
    running.sh(f"kill -STOP {process}")
    running.await_restart(process)
    assert "Watchdog timeout" in running.journal() and running.read(3) == 3


def test_a_bad_file_is_not_retried(installed):
    assert installed.attempt(f"echo nonsense >{FILE}; systemctl start drumd").returncode != 0
    assert (installed.show("ExecMainStatus"), installed.show("SubState")) == ("78", "failed")


def test_an_upgrade_restarts_nothing_and_keeps_the_file_and_removal_stops_it(running):
    process = running.show("MainPID")
    running.sh(f"echo '# mine' >>{FILE}; dpkg --install /2.deb; systemctl reload drumd")
    assert (running.show("MainPID"), running.sh(f"tail -n 1 {FILE}")) == (process, "# mine")
    running.sh(f"dpkg --remove drumd; test ! -e /proc/{process}; test -e /var/lib/drumd/state.a")


def test_an_instance_of_the_template_runs_beside_the_plain_unit(running):
    oven = "/etc/drumd/oven.toml"
    running.sh(f"sed s/:502/:503/ {FILE} >{oven}; systemctl start drumd@oven; systemctl reload drumd@oven")
    running.sh(f"drumd jog lights -c {oven}")
    assert (running.read(3), running.read(3, port=503)) == (3, 2)
    running.sh("systemctl stop drumd@oven; test -e /var/lib/drumd-oven/state.a")


def test_the_manuals_lines_install_it_follow_its_log_upgrade_it_and_back_it_up(installed):
    build, install, token, logs, upgrade, backup, restore = printed("docs/deploying.md", "sh")
    installed.sh("dpkg --purge drumd; mkdir -p /target/debian; cp /1.deb /target/debian/drumd_1.deb")
    installed.sh(re.sub(r"(?m)^cargo .*", "", build))
    assert "lights" in installed.sh(f"export SUDO_EDITOR=true\n{install}")
    assert installed.sh(f"{token} stat -c '%a %G' /etc/drumd/token") == "640 drumd"
    installed.sh("drumd stop lights; drumd goto lights 3")
    for line in logs.splitlines():
        eventually("it is logged", lambda it=line: "go-to" in installed.attempt(f"timeout 1 {it}").stdout)
    process = installed.show("MainPID")
    installed.sh(f"cp /2.deb drumd_NEW.deb\n{upgrade}{backup}")
    assert installed.show("MainPID") != process and installed.read(3) == 3
    installed.sh(f"drumd goto lights 2\n{restore}")
    assert installed.read(3) == 3


def test_the_docs_drop_in_gives_real_time_priority_to_the_scan_thread_alone(running):
    drop_in = printed("docs/deploying.md", "ini")[0]
    folder = "/run/systemd/system/drumd.service.d"
    running.sh(
        f"mkdir -p {folder}; echo '{drop_in}' >{folder}/rt.conf; systemctl daemon-reload; rm -r {folder}"
    )
    running.sh("systemctl restart drumd")
    threads = running.sh(f"cat /proc/{running.show('MainPID')}/task/*/stat").splitlines()
    assert [stat.split()[1] for stat in threads if stat.split()[40] != "0"] == ["(drumd)"]


def test_the_manuals_timer_starts_a_drum_unless_it_is_parked(installed):
    config, service, timer, commands = (text for _, text in blocks("docs/timed-starts.md"))
    units = installed.root / "etc/systemd/system"
    (installed.root / FILE[1:]).write_text(config)
    (units / "garden.service").write_text(service)
    (units / "garden.timer").write_text(timer.replace("02:00", "*:*:0/2"))
    installed.sh("systemd-analyze calendar 02:00 'Mon,Wed 06:00'; systemctl start drumd")
    try:
        assert "garden.service" in installed.sh(commands)
        eventually("it waters", lambda: installed.read(3) == 2)
        installed.sh("systemctl stop garden.timer; drumd stop garden; drumd reset garden")
        installed.sh("systemctl start garden.service; drumd start garden")
        assert (installed.read(3), installed.read(101)) == (1, 0)
        assert installed.attempt("systemctl stop drumd; systemctl start garden.service").returncode != 0
    finally:
        installed.sh("systemctl disable --now garden.timer; rm /etc/systemd/system/garden.*")


def test_the_manuals_loop_tells_of_each_fault_once_from_the_very_first(installed):
    loop = printed("docs/alerts.md", "sh")[-1].replace("mail -s", "cat >>/told; echo")
    (installed.root / FILE[1:]).write_text(STILL.replace("unit = 1", 'fault_when = "door"'))
    (installed.root / "loop").write_text(loop)
    told = installed.root / "told"
    told.write_text("")

    def is_following():
        return "inotify" in installed.attempt("ls -l /proc/$(pidof journalctl)/fd").stdout

    def fault_in(step):
        installed.sh(f"drumd goto wash {step}; drumd set wash.door on")
        eventually(f"it tells of step {step}", lambda: f"step={step}" in told.read_text())
        installed.sh("drumd set wash.door off; drumd ack wash")

    # The loop starts once with no fault in the journal, and once with old ones.
    installed.sh("journalctl --rotate --vacuum-time=1us")
    for steps in [(1, 3), (4, 5)]:
        installed.sh("systemd-run --unit loop sh /loop")
        try:
            eventually("journalctl follows", is_following)
            installed.sh("systemctl start drumd")
            for step in steps:
                fault_in(step)
        finally:
            installed.sh("systemctl stop loop drumd")
    assert told.read_text().splitlines() == [
        f"fault 4: faulted on door drum=wash code=4 step={step}" for step in (1, 3, 4, 5)
    ]


def test_the_serial_drop_in_opens_a_port_that_the_unit_hides(installed):
    far = os.open(f"/proc/{installed.init}/root/dev/pts/ptmx", os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    with open(far, "rb", buffering=0) as line:
        fcntl.ioctl(far, TIOCSPTLCK, bytes(4))
        near = f"/dev/pts/{int.from_bytes(fcntl.ioctl(far, TIOCGPTN, bytes(4)), sys.byteorder)}"
        installed.sh(f"chown root:dialout {near}; chmod 660 {near}")
        installed.sh(f"touch /dev/ttyUSB0; mount --bind {near} /dev/ttyUSB0")
        config, commands = (text for _, text in blocks("docs/rs-485.md"))
        (installed.root / FILE[1:]).write_text(config)
        installed.sh("systemctl enable --now drumd")
        eventually("the log names the drop-in", lambda: "serial.conf" in installed.journal())
        try:
            installed.sh(commands)
            eventually("a request comes", lambda: select.select([far], [], [], 0)[0])
            assert line.read(8) == bytes.fromhex("01 02 0000 0001 B9CA")
            installed.sh("systemctl stop drumd")
            assert installed.show("Result") == "success"
            assert "safe pattern to: relays" in installed.show("StatusText")
        finally:
            installed.sh(
                "rm -r /etc/systemd/system/drumd.service.d; umount /dev/ttyUSB0; systemctl daemon-reload"
            )


def test_the_serial_drop_in_allows_every_sort_of_port():
    (allowed,) = re.findall(
        r"^DeviceAllow=char-(\S+) rw", (ROOT / "deploy/serial.conf").read_text(), re.MULTILINE
    )
    # systemd matches the pattern against the names of the drivers in /proc/devices.
    drivers = ["ttyUSB", "ttyACM", "ttyAMA", "ttyS", "ttySC", "ttymxc", "tty", "mem"]
    assert fnmatch.filter(drivers, allowed) == drivers[:-2]


def test_cargo_install_from_git_gives_a_program_whose_demo_runs(tmp_path):
    # A repository of its own holds the tree as it is now, committed or not.
    repository = tmp_path / "drumd.git"
    git = [
        "git",
        "--git-dir",
        repository,
        "--work-tree",
        ROOT,
        "-c",
        "user.name=test",
        "-c",
        "user.email=test",
    ]
    run("git", "init", "--bare", repository)
    run(*git, "add", "--all", cwd=ROOT)
    run(*git, "commit", "--message", "The tree under test", cwd=ROOT)
    run(
        "cargo",
        "install",
        "--locked",
        "--git",
        repository.as_uri(),
        "drumd",
        "--root",
        tmp_path,
        cwd=tmp_path,
    )
    installed = str(tmp_path / "bin/drumd")
    demo = Service(tmp_path, [installed, "demo"], {})
    try:
        eventually("the demo has moved", lambda: demo.logged("step change"))
        assert "washer" in run(PROGRAM, "status", "--connect", f"127.0.0.1:{demo.port}")
    finally:
        demo.kill()
