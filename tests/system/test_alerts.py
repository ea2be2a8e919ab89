"""The ways of being told of a fault."""

import re

import yaml
from harness import PROGRAM, ROOT, STILL, printed, run

UNIT = "\"}\n- x: !!python/object {{ 1 }} #'\\\u2028\x85\x9b°"


def test_promtool_passes_the_alert_rules():
    assert "SUCCESS" in run("promtool", "test", "rules", ROOT / "tests/system/alerts_test.yml")


def test_each_metric_of_the_rules_is_served(start):
    served = {name.split()[0] for name in start(STILL).metrics()}
    wanted = set(re.findall(r"drumd_\w+", (ROOT / "deploy/alerts.yml").read_text()))
    # These two have samples only with a device and with TLS.
    assert wanted - served == {"drumd_device_online", "drumd_certificate_end_timestamp_seconds"}


def test_the_package_for_home_assistant_reads_and_presses(start, tmp_path):
    unit = "".join(f"\\u{ord(it):04X}" for it in UNIT)
    service = start(STILL.replace("unit = 1", f'readings = [{{ name = "temp", unit = "{unit}" }}]'))
    run("sh", "-ec", printed("docs/alerts.md", "sh")[0].replace("drumd map", f"{PROGRAM} map"), cwd=tmp_path)
    package = yaml.safe_load((tmp_path / "drumd.yaml").read_text())
    sensors = {it["name"]: it for it in package["modbus"][0]["sensors"]}
    assert sensors["wash temp"]["unit_of_measurement"] == UNIT

    buttons = {it["name"]: it["press"][0]["data"] for it in package["template"][0]["button"]}
    jog, client = buttons["wash jog_button"], service.client()
    client.write_coil(jog["address"], jog["state"], device_id=jog["slave"])
    assert client.read_holding_registers(sensors["wash step"]["address"]).registers == [2]
