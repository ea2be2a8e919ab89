"""The shipped remote I/O example, with a pymodbus server as its module."""

from harness import ROOT, eventually
from mock_module import HOLDING, WATCHDOG


def test_a_tank_fills_mixes_and_drains_and_sigterm_leaves_the_safe_pattern(start, module):
    config = (ROOT / "config/remote-io.toml").read_text()
    config = config.replace("192.0.2.10:502", f"127.0.0.1:{module.port}").replace('"30s"', '"300ms"')
    service = start(config.replace('"500ms"', '"5s"'))
    eventually("the module is online", lambda: service.logged("device is online"))
    assert module.call(module.server.async_getValues(1, HOLDING, WATCHDOG, 1)) == [1]

    assert module.outputs() == []
    module.sense("auto")
    eventually("it fills", lambda: module.outputs() == ["inlet"])
    module.sense("auto", "full")
    eventually("it mixes", lambda: module.outputs() == ["mixer"])
    eventually("it drains", lambda: module.outputs() == ["outlet"])
    module.sense("auto", "empty")
    eventually("it fills again", lambda: module.outputs() == ["inlet"])
    assert service.metrics()["drumd_cycles_total tank"] == 1

    assert service.stop() == 0
    assert module.outputs() == ["outlet"]
