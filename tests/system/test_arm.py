"""The armhf package's program under qemu. A 32-bit host is where sizes and times would overflow."""

import json
import os
import shutil

import pytest
from harness import ROOT, Service, eventually, run

# `ARCHITECTURE=arm64` tests the other package.
ARCHITECTURE = os.environ.get("ARCHITECTURE", "armhf")
EMULATOR = {
    "armhf": ["qemu-arm", "-L", "/usr/arm-linux-gnueabihf"],
    "arm64": ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu"],
}[ARCHITECTURE]
FIXTURES = ROOT / "tests/fixtures"
STEP, FAULT_CODE, ELAPSED, CHECK = 3, 5, 12, 18


@pytest.fixture(scope="module")
def package():
    (package,) = (ROOT / "target/debian").glob(f"drumd_*_{ARCHITECTURE}.deb")
    return package


@pytest.fixture(scope="module")
def program(package, tmp_path_factory):
    root = tmp_path_factory.mktemp("package")
    run("dpkg-deb", "--extract", package, root)
    return [*EMULATOR, str(root / "usr/bin/drumd")]


@pytest.fixture
def serve(program, tmp_path):
    services = []

    def serve(config):
        (tmp_path / "drumd.toml").write_text(config)
        services.append(Service(tmp_path, [*program, "run"], {}))
        return services[-1]

    yield serve
    for service in services:
        service.kill()


def registers(service, address, count=1):
    with service.client() as client:
        return client.read_holding_registers(address, count=count).registers


def history(program, folder, *flags):
    command = ["env", f"STATE_DIRECTORY={folder / 'state'}", *program, "history", "--format", "json", *flags]
    return json.loads(run(*command, cwd=folder))


def test_the_package_needs_the_boards_own_libraries(package):
    assert run("dpkg-deb", "--field", package, "Architecture").strip() == ARCHITECTURE
    depends = run("dpkg-deb", "--field", package, "Depends")
    assert depends.startswith(f"libc6:{ARCHITECTURE} (>= ") and "cross" not in depends


def test_it_drives_a_module_and_keeps_its_place_and_its_history(serve, program, tmp_path, module):
    config = (ROOT / "config/remote-io.toml").read_text() + "[history]\n"
    config = config.replace("192.0.2.10:502", f"127.0.0.1:{module.port}").replace('"500ms"', '"5s"')
    service = serve(config)
    eventually("the module is online", lambda: service.logged("device is online"))
    assert registers(service, CHECK, 2) == [0x1234, 0x5678]
    module.sense("auto")
    eventually("it fills", lambda: module.outputs() == ["inlet"])
    module.sense("auto", "full")
    eventually("it mixes", lambda: module.outputs() == ["mixer"])
    assert service.stop() == 0
    assert module.outputs() == ["outlet"]

    assert registers(serve(config), STEP) == [3]
    assert ("Fill", "event") in [
        (row.get("step_name"), row.get("cause")) for row in history(program, tmp_path)
    ]


@pytest.mark.parametrize("fixture", sorted(path.name for path in FIXTURES.glob("*.state")))
def test_each_state_format_opens(serve, tmp_path, fixture):
    (tmp_path / "state").mkdir()
    shutil.copy(FIXTURES / fixture, tmp_path / "state/state.a")
    service = serve((ROOT / "src/internals/plant.toml").read_text())
    assert registers(service, FAULT_CODE) == [4]
    assert registers(service, ELAPSED, 2) == [0, 1234]


def test_the_history_fixture_opens(program, tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "drumd.toml").write_text("[[drum]]\nname = 'd'\nsteps = [{ time = '1s' }]")
    shutil.copy(FIXTURES / "history-1.db", tmp_path / "state/history.db")
    assert "guard and !air" in [
        row.get("cause") for row in history(program, tmp_path, "--since", "2026-01-01")
    ]
