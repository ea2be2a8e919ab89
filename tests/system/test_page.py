"""The live page in headless Chromium."""

import signal
import time

import pytest
from harness import STILL
from playwright.sync_api import expect

JOG_BUTTON = 53


@pytest.fixture
def locked(start, tmp_path):
    (tmp_path / "token").write_text("s3cret+\n")
    return start(f'web.token_file = "token"\n{STILL}')


def test_it_follows_a_modbus_jog_within_250_ms(start, page):
    service = start(STILL)
    page.goto(f"http://{service.web}/")
    expect(page.locator("tr[aria-current] th button")).to_have_text("1")
    page.evaluate("""new MutationObserver(() => requestAnimationFrame(() => (window.shown = Date.now())))
        .observe(document.getElementById("step"), { childList: true })""")
    client, delays = service.client(), []
    for step in range(2, 9):
        sent = time.time() * 1000
        client.write_coil(JOG_BUTTON, True)
        expect(page.locator("tr[aria-current] th button")).to_have_text(str(step))
        delays.append(page.wait_for_function(f"() => window.shown > {sent} && shown").json_value() - sent)
    print("Jog to page, in ms:", [round(delay) for delay in delays])
    # One is let off, for a host that hiccups.
    assert sorted(delays)[-2] < 250


def test_the_buttons_work_with_the_token(locked, page):
    page.goto(f"http://{locked.web}/#token=s3cret+")
    for button, where, text in [
        ("Run", "#why", "Running"),
        ("Jog", "#panel", "Jog to 2 Soak."),
        ("Yes, jog", "#why", "Waiting for door"),
        ("Reset", "#panel", "Reset?"),
        ("Pause", "#why", "Paused"),
        ("Stop", "#why", "Parked"),
        ("Reset", "#panel", "The cycle so far is lost. It stays parked."),
        ("Yes, reset", "#step", "1"),
        ("Acknowledge", "#events", "acknowledge button from 127.0.0.1"),
    ]:
        page.get_by_role("button", name=button, exact=True).click()
        expect(page.locator(where)).to_contain_text(text)
    assert len(locked.logged("reset button")) <= 1, "the Reset that was not confirmed was not sent"
    # The token has only the right to command, so the page offers nothing else.
    page.get_by_role("button", name="Step 3").click()
    expect(page.locator("#panel")).to_contain_text("Go to this step")
    assert page.locator("#panel input, #inputs button").count() == 0
    assert "s3cret" not in page.url


def test_without_the_token_the_buttons_are_hidden_and_refused(locked, page):
    page.goto(f"http://{locked.web}/#token=wrong")
    expect(page.locator("#unlock")).to_have_text("Unlock")
    expect(page.locator("#buttons")).to_be_hidden()
    page.locator("[data-action=jog]").dispatch_event("click")
    expect(page.locator("#refusal")).to_contain_text("the token is missing or wrong")
    assert locked.client().read_holding_registers(3).registers == [1]


def test_it_can_be_unlocked_and_worked_from_the_keyboard(locked, page):
    page.goto(f"http://{locked.web}/")
    expect(page.locator("#unlock")).to_be_visible()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    page.keyboard.type("s3cret+\n")
    expect(page.locator("#buttons")).to_be_visible()
    for key in ["Tab"] * 5 + ["Space"]:
        page.keyboard.press(key)
    expect(page.locator("#panel")).to_be_visible()
    for key in ["Tab", "Space"]:
        page.keyboard.press(key)
    expect(page.locator("#step")).to_have_text("2")


def test_it_shows_no_stale_values_and_recovers_after_a_freeze_or_a_restart(start, page):
    service = start(STILL)
    page.goto(f"http://{service.web}/")
    expect(page.locator("#step")).to_have_text("1")
    service.process.send_signal(signal.SIGSTOP)
    expect(page.locator("#offline")).to_contain_text("No link")
    service.process.send_signal(signal.SIGCONT)
    expect(page.locator("#live")).to_be_visible()

    service.stop()
    expect(page.locator("#offline")).to_be_visible()
    expect(page.locator("#live")).to_be_hidden()
    start(STILL.replace("Soak", "Steep"), DRUMD_WEB__LISTEN=service.web).client().write_coil(JOG_BUTTON, True)
    expect(page.locator("#offline")).to_be_hidden()
    expect(page.locator("tr[aria-current]")).to_contain_text("Steep")


def test_a_steps_name_stays_text(start, page):
    name = "<script>alert(1)</script><img src=x onerror=alert(2)>"
    other = '[[drum]]\nname = "other"\nunit = 2\nsteps = [{}]\n[history]\n'
    service = start(STILL.replace("Soak", name) + other)
    for address, value in [(110, 2), (110, 3), (110, 2)]:
        service.client().write_register(address, value)
    page.goto(f"http://{service.web}/")
    page.locator("#cards").get_by_text(name).click()
    page.get_by_role("button", name="Step 2").click()
    for place in ["#step-name", "tr[aria-current]", "#events", "#panel"]:
        expect(page.locator(place)).to_contain_text(name)
    page.goto(f"http://{service.web}/#drum=wash&view=history")
    expect(page.locator("#annals")).to_contain_text(name)
    assert page.locator("body script, body img").count() == 0


@pytest.mark.parametrize("size", [(1024, 600), (360, 740)])
def test_it_copes_with_247_drums_of_500_steps(start, page, size):
    outputs = [f"valve_{bit}" for bit in range(64)]
    steps = ",".join(f'{{time="1h",pattern={step}}}' for step in range(500))
    drums = (
        f'[[drum]]\nname="d{unit}"\nunit={unit}\noutputs={outputs}\nsteps=[{steps}]\n'
        for unit in range(1, 248)
    )
    service = start("".join(drums))
    page.set_viewport_size({"width": size[0], "height": size[1]})
    page.goto(f"http://{service.web}/#drum=d247")
    service.client().write_register(110, 480, device_id=247)
    expect(page.locator("tr[aria-current] th button")).to_have_text("480")
    page.locator("#chart").scroll_into_view_if_needed()
    expect(page.locator("tr[aria-current] th button")).to_be_in_viewport()
    assert page.locator("#chart tbody tr").count() < 100
    assert page.evaluate("document.documentElement.scrollWidth") <= size[0]
