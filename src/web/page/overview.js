// All the drums at once, and the alarms that every view shows.

import { byId, make, setList, setText } from "./dom.js";
import { linkTo } from "./state.js";
import { STATES, ending, lookOf, percentOf, sentence } from "./words.js";

/** These come first, in this order. */
const URGENT = ["fault", "held", "parked"];

/** Cards are kept and only their words change, so that a press on one is never lost.
 * @param {import("./state.js").Brief[]} drums */
export function drawOverview(drums) {
  const rank = (/** @type {{state: string}} */ drum) => (URGENT.includes(drum.state) ? URGENT.indexOf(drum.state) : URGENT.length);
  const ordered = [...drums].sort((one, other) => rank(one) - rank(other));
  const card = (/** @type {string} */ name) =>
    make("a", { href: linkTo(name) }, make("b", {}, name), make("small", {}), make("span", {}), make("i", {}, make("i", {})), make("small", {}), make("small", {}));
  setList(byId("cards"), ordered.map((drum) => drum.name), card);
  ordered.forEach((drum, index) => {
    const element = byId("cards").children[index];
    const [sign, tone] = lookOf(drum);
    element.className = tone;
    setText(element.children[1], `${drum.step}/${drum.steps} ${drum.step_name}`);
    setText(element.children[2], `${sign} ${sentence(drum.why)}`);
    /** @type {HTMLElement} */ (element.children[3].firstElementChild).style.width = `${percentOf(drum)}%`;
    setText(element.children[4], drum.readings.join(" · "));
    setText(element.children[5], ending(drum));
  });
  const counts = Object.keys(STATES).reverse().map((state) => [drums.filter((drum) => drum.state === state).length, state]);
  const words = counts.filter(([count]) => count).map(([count, state]) => `${count} ${state === "fault" ? "faulted" : state}`);
  setText(byId("tally"), `${drums.length} drums: ${words.join(", ")}`);
}

/** Each alarm leads to where it is explained. @param {?import("./state.js").Service} service */
export function drawAlarms(service) {
  /** @type {string[][]} */
  const alarms = [];
  /** @param {string} what @param {{name: string}[]} members @param {string} [href] */
  const add = (what, [first, ...rest], href) => {
    if (first) alarms.push([`${what}: ${first.name}${rest.length ? ` and ${rest.length} more` : ""}`, href ?? (rest.length ? "#" : linkTo(first.name))]);
  };
  if (service) {
    add("Faulted", service.drums.filter((drum) => drum.state === "fault"));
    add("Offline", service.devices.filter((device) => !device.online), "#show=devices");
    add("Out of range", service.drums.filter((drum) => drum.out_of_range));
    if (service.storage_failing) alarms.push(["Storage failing", "#show=troubles"]);
    if (service.history_trouble) alarms.push(["History failing", "#show=troubles"]);
  }
  setList(byId("alarms"), alarms, ([text, href]) => make("a", { class: "fault", href }, `✖ ${text}`));
}
