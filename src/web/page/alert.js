// Having a fault noticed from another tab, or from across the room.

import { byId, setText } from "./dom.js";

const BEEP_EVERY_MS = 2000;
const icon = /** @type {HTMLLinkElement} */ (document.querySelector("link[rel=icon]"));
const CALM = icon.href;
const ALARMED = `data:image/svg+xml,${encodeURIComponent(
  "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 16 16'><circle cx='8' cy='8' r='8' fill='#c8150c'/><path d='M5 5l6 6m0-6l-6 6' stroke='#fff' stroke-width='2'/></svg>",
)}`;

/** @type {?AudioContext} */
let audio = null;
let beepedAt = -Infinity;

const hasSound = () => localStorage.getItem("sound") === "on";

function beep() {
  if (audio?.state !== "running") return;
  beepedAt = performance.now();
  const tone = new OscillatorNode(audio, { frequency: 880 });
  tone.connect(new GainNode(audio, { gain: 0.2 })).connect(audio.destination);
  tone.start();
  tone.stop(audio.currentTime + 0.3);
}

/** A browser lets a page make a sound only once someone has touched it. */
function wake() {
  if (hasSound()) audio ??= new AudioContext();
  drawSwitch();
  return audio?.resume();
}

function drawSwitch() {
  setText(byId("sound"), !hasSound() ? "Sound off" : audio ? "Sound on" : "Touch for sound");
}

/** @param {string} title @param {boolean} isAlarm */
export function announce(title, isAlarm) {
  if (document.title !== title) document.title = title;
  const wanted = isAlarm ? ALARMED : CALM;
  if (icon.href !== wanted) icon.href = wanted;
  if (isAlarm && hasSound() && performance.now() - beepedAt > BEEP_EVERY_MS) beep();
}

byId("sound").addEventListener("click", () => {
  localStorage.setItem("sound", hasSound() && audio ? "off" : "on");
  wake()?.then(() => hasSound() && beep());
});
// This comes after the switch's own listener, which must see whether sound was working before the touch.
addEventListener("click", wake);
drawSwitch();
