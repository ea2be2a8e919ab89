"""Rehearsals, and what the page says will happen."""

import re

import pytest
from axe_playwright_python.sync_playwright import Axe
from harness import ROOT, STILL, eventually
from playwright.sync_api import expect

JOG_BUTTON = 53
KILN = (ROOT / "config/kiln.toml").read_text()
KEG = (ROOT / "config/keg-washer.toml").read_text().replace("[[drum]]", "[[drum]]\nunit = 1")
FIRING = (ROOT / "config/kiln.script").read_text()
TEXT = "<img src=x onerror=alert(1)></svg>&amp;"
RACK = """
[[device]]
name = "rack"
address = "127.0.0.1:15020"
write = [{ table = "coil", at = 7, from = ["kiln.power"] }]
"""


@pytest.fixture
def rehearse(start, tmp_path):
    """Starts a rehearsal, and gives it and its link."""

    def rehearse(config, script="", under=(), speed=1):
        (tmp_path / "script").write_text(script)
        service = start(config, under, f"demo drumd.toml --script script --port 0 --speed {speed}")
        eventually("it prints its link", lambda: "Ctrl-C" in service.printed.read_text())
        return service, re.findall(r"http://\S+", service.printed.read_text())[0]

    return rehearse


def press(page, *names):
    for name in names:
        page.get_by_role("button", name=name, exact=True).click()


def assert_accessible(page):
    for scheme in ["light", "dark"]:
        page.emulate_media(color_scheme=scheme)
        found = Axe().run(page).response["violations"]
        assert [(it["id"], it["nodes"][0]["target"]) for it in found] == []


def test_it_touches_nothing_that_the_file_names(rehearse, tmp_path):
    file = f"""
        modbus = {{ listen = "127.0.0.1:15021", secure_listen = "127.0.0.1:15022" }}
        web = {{ listen = "127.0.0.1:15023", token_file = "own-token", https = true }}
        tls = {{ certificate = "own.crt", key = "own.key", clients = "own-ca.crt" }}
        state.dir = "own-state"
        bus = [{{ name = "line", port = "/dev/own-port" }}]
        history = {{}}
        {KILN}{RACK}
        [[device]]
        name = "controller"
        bus = "line"
        read = [{{ table = "input", at = 0, type = "float32", to = ["kiln.temp"] }}]"""
    calls = tmp_path / "calls"
    service, _ = rehearse(file, FIRING, ["strace", "-f", "-o", calls, "-e", "trace=%file,%network"], 3600)
    eventually("it is firing", lambda: service.logged('"Dry"'))
    service.kill()
    traced = calls.read_text()
    assert "drumd.toml" in traced
    assert re.findall(r".*(?:own[-.]|htons\(1502|connect\(|O_CREAT|mkdir).*", traced) == []


def test_a_rehearsal_is_sped_up_and_its_trend_is_read(rehearse, page):
    _, link = rehearse(KILN, FIRING)
    page.goto(f"{link}&view=trend")
    expect(page.locator("#rehearsal")).to_contain_text("no machine moves")
    expect(page.locator("#ending")).to_contain_text("ends in 23 h 5")
    page.get_by_label("Speed").select_option("3600")
    expect(page.locator("#step-name")).to_have_text("Burn off")
    page.get_by_label("Speed").select_option("1")
    expect(page.locator("#checks")).to_contain_text("✓ 1h15m expect sp == 70")

    # The cycle takes 23 h 55 min. Dry is from 2 h 30 min to 3 h 30 min, and Soak from 17 h 30 min.
    expect(page.locator("#trend .readout")).to_contain_text("Burn off")
    page.locator("#trend").focus()
    for percent, when, values in [
        (26, "planned", "temp –sp 1200 °C"),
        (61, "step 3 Dry", "temp 120 °Csp 120 °C"),
    ]:
        for _ in range(percent):
            page.keyboard.press("ArrowLeft")
        expect(page.locator("#trend .readout")).to_contain_text(when)
        expect(page.locator("#trend .key")).to_have_text(values)
    assert_accessible(page)


def test_a_kiln_in_holdback_says_why(rehearse, page):
    _, link = rehearse(KILN, "0s temp 20\n0s kiln.run\nalways sp < 30", speed=600)
    page.goto(link)
    expect(page.locator("#because")).to_contain_text("needs temp >= sp - lag, now temp 20 °C, sp 40 °C")
    expect(page.locator("#times")).to_contain_text("Its time has stood for")
    expect(page.locator("#now")).to_have_class("caution")
    expect(page.locator("#checks .fault")).to_contain_text("`always sp < 30` failed")


def test_a_jog_that_is_confirmed_too_late_does_nothing(rehearse, page):
    service, link = rehearse(STILL, "0s wash.run")
    page.goto(link)
    press(page, "Jog")
    expect(page.locator("#question")).to_contain_text("Jog to 2 Soak.")
    assert_accessible(page)
    service.client().write_coil(JOG_BUTTON, True)
    press(page, "Yes, jog")
    expect(page.locator("#refusal")).to_contain_text("moved on since the question, so nothing was done")
    assert service.client().read_holding_registers(3).registers == [2]


def test_a_fault_is_noticed_and_reset_asks(rehearse, page):
    _, link = rehearse(KILN, "0s temp 950\n0s kiln.run\n1s temp 1300\n2s temp 900")
    page.add_init_script("OscillatorNode.prototype.start = () => (window.beeps = (window.beeps ?? 0) + 1)")
    page.add_init_script("OscillatorNode.prototype.stop = () => {}")
    page.goto(link)
    expect(page).to_have_title("✖ Fault: kiln · drumd rehearsal")
    expect(page.locator("link[rel=icon]")).to_have_attribute("href", re.compile("c8150c"))
    press(page, "Sound off")
    page.wait_for_function("() => window.beeps > 1")
    press(page, "Reset")
    expect(page.locator("#question")).to_contain_text("The cycle so far is lost. Clears the fault.")
    expect(page.locator("#step")).to_have_text("8")
    page.get_by_role("link", name="History").click()
    expect(page.locator("#diagram")).to_contain_text("Fault")
    assert_accessible(page)


def test_a_wrong_token_says_so(rehearse, page):
    _, link = rehearse(KILN)
    page.goto(link.split("#")[0])
    press(page, "Unlock")
    page.keyboard.type("nonsense\n")
    expect(page.locator("#ask")).to_contain_text("That did not unlock it: the token is missing or wrong")
    assert_accessible(page)
    page.keyboard.type(link.split("=")[1] + "\n")
    expect(page.locator("#buttons")).to_be_visible()
    expect(page.locator("#ask")).to_be_hidden()


def test_the_other_views_are_accessible(rehearse, page):
    _, link = rehearse(KEG + KILN.replace('"kiln"', '"kiln"\nunit = 2\nmanual = true'))
    page.goto(link)
    expect(page.locator("#cards a")).to_have_count(2)
    assert_accessible(page)
    page.goto(f"{link}&drum=keg")
    expect(page.locator("tr.skipped").first).to_contain_text("Air in")
    for button in ["Step 2", "Choose the recipe, now clean"]:
        press(page, button)
        assert_accessible(page)
    page.goto(f"{link}&drum=kiln&view=test")
    expect(page.locator("#tests")).to_be_visible()
    assert_accessible(page)


def test_users_text_stays_text_in_the_trend_the_question_and_on_paper(rehearse, page):
    file = KILN.replace("Candle", TEXT).replace('"Dry"', f'"{TEXT}2"').replace("°C", TEXT) + RACK
    _, link = rehearse(file, "0s temp 20\n0s kiln.run")
    page.goto(f"{link}&view=trend")
    press(page, "Jog")
    for place in ["#trend .key", "#trend .readout", "#question", "#gauges"]:
        expect(page.locator(place)).to_contain_text(TEXT)
    page.emulate_media(media="print")
    expect(page.locator("#live")).to_be_hidden()
    for text in [TEXT, "●", "hot_enough", "then Peak if temp >= 900", "coil 7", "temp > 1250"]:
        expect(page.locator("#paper")).to_contain_text(text)
    assert page.locator("body img").count() == 0
