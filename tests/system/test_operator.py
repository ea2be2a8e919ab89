"""What an operator does with the page, and with nothing else."""

import socket
import subprocess
import urllib.request

import pytest
from harness import PATIENCE, STILL, eventually
from playwright.sync_api import expect

OUTPUTS, STATE, TIMES = 8, 21, 6000
AIR_OK = 201
RUNNING, PARKED = 1, 7
WEB = 'web.token_file = "token"\nweb.may = ["command", "inputs", "settings", "manual"]\n'
LINE = """
[history]

[[drum]]
name = "conveyor"
unit = 2
autostart = true
steps = [{ time = "1h" }]

[[drum]]
name = "filler"
unit = 1
manual = true
inputs = ["guard_shut", "air_ok"]
outputs = ["valve", "pump"]
fault_when = "running & (!guard_shut | !air_ok)"
parameters = [{ name = "soak", default = "1h", range = ["1s", "2h"] }]
recipes = [{ name = "small" }, { name = "large" }]
steps = [{ name = "Dose", time = "1h", on = ["valve", "pump"] }, { name = "Soak", time = "soak" }]
"""


@pytest.fixture
def unlocked(start, tmp_path):
    (tmp_path / "token").write_text("sesame")
    return lambda config: start(WEB + config)


def register(client, address):
    return client.read_holding_registers(address).registers[0]


def test_from_a_fault_in_the_overview_to_running_again(unlocked, page):
    service = unlocked(LINE)
    plc = service.client()
    plc.write_coils(200, [True, True])
    plc.write_coil(50, True)
    page.goto(f"http://{service.web}/#token=sesame")
    cards = page.locator("#cards a")
    expect(cards.first).to_contain_text("conveyor")

    plc.write_coil(AIR_OK, False)
    expect(cards.first).to_contain_text("Faulted on running and !air_ok")
    page.get_by_role("link", name="Faulted: filler").click()
    expect(page.locator("#why")).to_have_text("✖ Faulted on running and !air_ok")
    expect(page.get_by_role("button", name="Run")).to_be_disabled()

    page.get_by_role("link", name="See the minute before").click()
    expect(page.locator("#faults [aria-current]")).to_contain_text("!air_ok")
    expect(page.locator("#diagram")).to_contain_text("air_ok")
    svg = page.evaluate("() => fetch(document.getElementById('enlarge').href).then((it) => it.text())")
    assert ">air_ok<" in svg and 'class="alarm"' in svg

    # An output can be tested only once the fault is cleared.
    page.get_by_role("link", name="Test outputs").click()
    valve = page.get_by_role("button", name="Test valve")
    expect(valve).to_be_disabled()
    page.get_by_role("button", name="Switch air_ok").click()
    page.get_by_role("button", name="Acknowledge").click()
    expect(valve).to_be_enabled()
    valve.hover()
    page.mouse.down()
    expect(page.locator("#lit")).to_contain_text("valve")
    page.wait_for_timeout(2500)
    assert register(plc, OUTPUTS) == 1, "it is held for longer than one write lasts"
    page.mouse.up()
    eventually("the finger's end is sent", lambda: service.logged("test of output valve off"))
    assert register(plc, OUTPUTS) == 0

    page.get_by_role("link", name="Chart").click()
    page.get_by_role("button", name="Step 1").click()
    page.get_by_label("Time", exact=True).fill("45")
    page.keyboard.press("Enter")
    expect(page.locator("#panel")).to_contain_text("has no unit")
    page.get_by_label("Time", exact=True).fill("45s")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.locator("#question")).to_have_text(
        "The time of step 1 goes from 1h to 45s, which is 80 times less."
    )
    page.get_by_role("button", name="Yes, save").click()
    expect(page.locator("[data-step='1']")).to_contain_text("45s ✎")
    assert plc.read_holding_registers(TIMES, count=2).registers == [0, 45000]

    page.get_by_role("button", name="Run").click()
    expect(page.locator("#why")).to_contain_text("Running")
    assert (register(plc, STATE), register(plc, OUTPUTS)) == (RUNNING, 0b11)
    page.get_by_role("button", name="Pause").click()
    expect(page.locator("#lit")).to_contain_text("Paused with outputs on:")
    page.get_by_role("link", name="History").click()
    expect(page.locator("#annals")).to_contain_text("time of step 1 = 45s from 127.0.0.1")


def test_every_kind_of_setting_is_edited_marked_and_put_back(unlocked, page):
    service = unlocked(LINE)
    client = service.client()
    page.goto(f"http://{service.web}/#token=sesame&drum=filler")

    def press(*names):
        for name in names:
            page.get_by_role("button", name=name).click()
        expect(page.locator("#panel")).to_be_hidden()

    press("Choose the recipe", "large")
    page.get_by_role("button", name="Change soak").click()
    page.keyboard.type("90s\n")
    press("Yes, save")
    expect(page.locator("#values")).to_contain_text("✎ 1 min 30 s")
    page.get_by_role("button", name="Step 1").click()
    page.locator("#panel summary").click()
    page.get_by_role("checkbox", name="pump").uncheck()
    press("Save the mask")
    press("Step 2", "Make it the preset")
    press("Step 2", "Go to this step", "Yes, go to step 2")
    expect(page.locator("#step")).to_have_text("2")
    assert [register(client, address) for address in (111, 8400, 1000, 2)] == [2, 90, 0xFFFD, 2]
    press("Change soak", "Put that back")
    assert register(client, 8400) == 3600


def test_an_offline_device_shows_unknown_values_and_why(start, page):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        service = start(f"""{STILL}
[[device]]
name = "rack"
address = "127.0.0.1:{unheard.getsockname()[1]}"
read = [{{ table = "discrete", at = 0, to = ["wash.door"] }}]
write = [{{ table = "coil", at = 0, from = ["wash.fill"] }}]""")
        page.goto(f"http://{service.web}/")
        for place, text in [
            ("#inputs", "unknown"),
            ("#undelivered", "May still be on at the machine: fill"),
            ("#devices", "Connection refused"),
            ("#advice", "Bring device rack online"),
        ]:
            expect(page.locator(place)).to_contain_text(text)
        expect(page.get_by_role("link", name="Offline: rack")).to_be_visible()
        expect(page.locator("#lit")).not_to_contain_text("No output")


def test_stop_works_with_twenty_tabs_open(unlocked, page):
    service = unlocked(STILL)
    client = service.client()
    client.write_coil(50, True)
    tabs = [page, *(page.context.new_page() for _ in range(19))]
    for tab in tabs:
        tab.goto(f"http://{service.web}/#token=sesame")
        expect(tab.locator("#why")).to_contain_text("Running")
    tabs[-1].get_by_role("button", name="Stop").click()
    for tab in tabs:
        expect(tab.locator("#why")).to_contain_text("Parked")
    assert register(client, STATE) == PARKED


def test_the_page_and_the_event_stream_are_live_behind_nginx(unlocked, page, tmp_path):
    service = unlocked(STILL)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    (tmp_path / "nginx.conf").write_text(f"""
        daemon off; pid {tmp_path}/nginx.pid; events {{}}
        http {{
          access_log off;
          server {{ listen 127.0.0.1:{port}; location /drumd/ {{ proxy_pass http://{service.web}/; }} }}
        }}""")
    with subprocess.Popen(["nginx", "-e", "stderr", "-c", tmp_path / "nginx.conf"]) as nginx:
        try:
            eventually("nginx listens", (tmp_path / "nginx.pid").exists)
            page.goto(f"http://127.0.0.1:{port}/drumd/#token=sesame")
            page.get_by_role("button", name="Jog").click()
            page.get_by_role("button", name="Yes, jog").click()
            expect(page.locator("#step")).to_have_text("2")
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with opener.open(f"http://127.0.0.1:{port}/drumd/api/events", timeout=PATIENCE) as events:
                assert b'"step":2' in events.readline()
                service.client().write_register(110, 5)
                assert any(b'"step":5' in events.readline() for _ in range(8))
        finally:
            nginx.terminate()
