"""RTU servers that we did not write: libmodbus and pymodbus on a pty, and pymodbus as a gateway."""

import asyncio
import os
import re
import select
import subprocess
import threading
import tty
from contextlib import contextmanager

import pytest
from harness import PATIENCE, PROGRAM, ROOT, eventually, printed, run
from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

COILS, DISCRETE = 1, 2
MANUAL = printed("docs/rs-485.md", "toml")[0]


@contextmanager
def pty(link):
    """The far end of a port that is at `link` for as long as it is plugged in."""
    far, near = os.openpty()
    tty.setraw(near)
    link.symlink_to(os.ttyname(near))
    try:
        yield far
    finally:
        link.unlink()
        os.close(far)
        os.close(near)


@contextmanager
def cable(one, other):
    """A null modem between two ports."""
    with pty(one) as first, pty(other) as second:
        done = threading.Event()

        def carry():
            while not done.is_set():
                for end in select.select([first, second], [], [], 0.05)[0]:
                    os.write(second if end == first else first, os.read(end, 512))

        carrier = threading.Thread(target=carry, daemon=True)
        carrier.start()
        try:
            yield
        finally:
            done.set()
            carrier.join()


@contextmanager
def pymodbus(make):
    """A relay board, and a function that runs one of its coroutines."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()

    def call(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result(PATIENCE)

    async def listen():
        bits = [[SimData(0, values=[False] * 16, datatype=DataType.BITS)] for _ in range(2)]
        words = [[SimData(0, datatype=DataType.REGISTERS)] for _ in range(2)]
        server = make(SimDevice(1, (*bits, *words)))
        await server.serve_forever(background=True)
        return server

    server = call(listen())
    try:
        yield server, call
    finally:
        call(server.shutdown())


def fill_and_drain(service, server, call):
    def relays():
        return list(call(server.async_getValues(1, COILS, 0, 2)))

    eventually("the board is online", lambda: service.logged("device is online"))
    service.client().write_coil(50, True)
    eventually("it fills", lambda: relays() == [True, False])
    call(server.async_setValues(1, DISCRETE, 0, [True]))
    eventually("it drains", lambda: relays() == [False, True])
    assert service.stop() == 0
    assert relays() == [False, False]


def test_the_manuals_relay_board_works_with_pymodbus_on_a_serial_line(start, tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    with (
        cable(ours, theirs),
        pymodbus(lambda it: ModbusSerialServer(it, port=str(theirs), baudrate=9600)) as (server, call),
    ):
        service = start(MANUAL.replace("/dev/ttyUSB0", str(ours)))
        eventually("the board is online", lambda: service.logged("device is online"))
        probe = subprocess.run([PROGRAM, "probe", "relays"], cwd=tmp_path, capture_output=True, text=True)
        assert "another program has it open" in probe.stderr
        fill_and_drain(service, server, call)
        assert "tank.full  1    on" in run(PROGRAM, "probe", "relays", cwd=tmp_path)


def test_the_log_says_that_a_pty_drops_parity(start, tmp_path):
    with pty(tmp_path / "port"):
        service = start(MANUAL.replace("/dev/ttyUSB0", str(tmp_path / "port")).replace('"none"', '"even"'))
        eventually("the log says so", lambda: service.logged("`parity` did not take"))


def test_it_works_with_pymodbus_as_a_transparent_gateway(start):
    with pymodbus(lambda it: ModbusTcpServer(it, framer=FramerType.RTU, address=("127.0.0.1", 0))) as (
        server,
        call,
    ):
        keys = f'address = "127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"\nframing = "rtu"\n'
        fill_and_drain(start(re.sub(r"port = .*\n.*\n.*\n", keys, MANUAL)), server, call)


@pytest.fixture
def libmodbus(tmp_path):
    program = tmp_path / "rtu_server"
    run("cc", "-Wall", "-Werror", "-o", program, ROOT / "tests/system/rtu_server.c", "-lmodbus")

    @contextmanager
    def plugged_in(link):
        with pty(link) as far, subprocess.Popen([program, str(far)], pass_fds=[far]) as server:
            try:
                yield
            finally:
                server.kill()

    return plugged_in


def test_seven_libmodbus_units_stay_online_beside_a_dead_one_and_outlast_unplugging(
    start, libmodbus, tmp_path
):
    port = tmp_path / "port"
    config = f'[[bus]]\nname = "line"\nport = "{port}"\nbaud = 9600\nparity = "none"\n'
    for unit in range(1, 9):
        # Each drum moves on only when its output has come back from its unit.
        config += f"""
[[drum]]
name = "d{unit}"
unit = {unit}
autostart = true
retentive = false
on_complete = "first"
inputs = ["back"]
outputs = ["relay"]
steps = [{{ event = "back", on = ["relay"] }}, {{ event = "!back" }}]

[[device]]
name = "u{unit}"
bus = "line"
unit = {unit}
read = [{{ table = "discrete", at = 0, to = ["d{unit}.back"] }}]
write = [{{ table = "coil", at = 0, from = ["d{unit}.relay"] }}]
"""
    service = start(config)
    client = service.client()

    def online():
        return client.read_coils(500, count=8, device_id=1).bits

    eventually("the port is missed", lambda: service.logged("serial.conf"))
    with libmodbus(port):
        eventually("seven are online", lambda: online() == [True] * 7 + [False])
        eventually(
            "all seven have cycled",
            lambda: all(service.metrics()[f"drumd_cycles_total d{it}"] >= 10 for it in range(1, 8)),
        )
        assert not service.logged("device is offline")
    eventually("none is online", lambda: not any(online()))
    with libmodbus(port):
        eventually("seven are back", lambda: online() == [True] * 7 + [False])
