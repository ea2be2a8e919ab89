// Testing an output, for as long as a finger or a key is on its button.

import { complain, post } from "./commands.js";
import { byId, make, peg, setList, setText } from "./dom.js";

/** The service lets go after 2 s without a write, as it does if this page dies. */
const REWRITE_MS = 400;

/** Ends the test that is under way. */
let letGo = () => {};
/** The test before, whose last write must not overtake the next one's first. */
let finished = Promise.resolve();

/** @param {string} drum @param {string} output */
function hold(drum, output) {
  letGo();
  let isHeld = true;
  const released = new Promise((resolve) => {
    letGo = () => resolve((isHeld = false));
  });
  const write = (/** @type {string} */ value) => post(drum, "set", { name: `test.${output}`, value });
  finished = finished.then(async () => {
    let why = await write("off");
    while (isHeld && !why) {
      why = await write("on");
      await Promise.race([released, new Promise((resolve) => setTimeout(resolve, why ? 0 : REWRITE_MS))]);
    }
    complain(why);
    await write("off");
  });
}

/** @param {string} drum @param {string} output */
function holdButton(drum, output) {
  const button = make("button", { type: "button", "aria-label": `Test ${output}` }, make("span", {}), output);
  button.addEventListener("pointerdown", (event) => event.button === 0 && !button.hasAttribute("disabled") && hold(drum, output));
  button.addEventListener("keydown", (event) => [" ", "Enter"].includes(event.key) && !event.repeat && hold(drum, output));
  button.addEventListener("pointerleave", () => letGo());
  // A long press would open a menu.
  button.addEventListener("contextmenu", (event) => event.preventDefault());
  return button;
}

/** @param {import("./state.js").Drum} drum @param {import("./state.js").Chart} chart */
export function drawTests(drum, chart) {
  const isReady = drum.state === "parked";
  const how = drum.state === "fault" ? "Acknowledge the fault first" : "Press Stop first";
  setText(byId("test-note"), isReady ? "Hold a button to turn that output on. The machine will move." : `${how}: only a parked drum's outputs can be tested.`);
  setList(byId("tests"), chart.testable.map((output) => [drum.name, output]), ([name, output]) => holdButton(name, output));
  chart.testable.forEach((output, index) => {
    const button = /** @type {HTMLButtonElement} */ (byId("tests").children[index]);
    button.disabled = !isReady;
    button.setAttribute("aria-pressed", String(drum.testing === output));
    setList(button.children[0], [drum.undelivered.includes(output) ? "unknown" : drum.outputs[output] ? "on" : "off"], (lamp) => peg(lamp, true));
  });
}

// Wherever the finger is by then, and whatever has become of its button.
for (const type of ["pointerup", "pointercancel", "keyup", "blur", "hashchange", "pagehide"]) addEventListener(type, () => letGo());
document.addEventListener("visibilitychange", () => letGo());
