// The lists beside the chart: the drum's own bits and values, and then the service's.

import { complain, set } from "./commands.js";
import { button, byId, make, peg, setList, setSection, setText } from "./dom.js";
import { openRecipes, openValue } from "./editor.js";
import { chosen, linkTo, may } from "./state.js";
import { eventText, recently, valueText } from "./words.js";

/** The right that editing each sort of value needs. @type {Record<string, string>} */
const RIGHTS = { reading: "inputs", parameter: "settings", counter: "settings", variable: "settings" };

/** @typedef {{name: string, text: string, lamp?: string, isOdd?: boolean, label?: string, act?: () => unknown}} Line */

/** Rows are kept and only their words change, so that a press on a changing value is never lost.
 * @param {string} id @param {Line[]} lines */
function drawLines(id, lines) {
  const shapes = lines.map(({ name, lamp, label }) => ({ name, hasLamp: Boolean(lamp), label }));
  setSection(id, shapes, ({ name, hasLamp, label }) =>
    make("li", {}, hasLamp ? make("span", {}) : "", make("span", { class: "name" }, name), label ? button("", () => {}) : make("b", {})),
  );
  lines.forEach(({ text, lamp, isOdd, label, act }, index) => {
    const row = byId(id).children[index];
    const value = /** @type {HTMLElement} */ (row.lastElementChild);
    row.className = isOdd ? "caution" : "";
    setText(value, text);
    value.onclick = label && act ? act : null;
    if (label) value.setAttribute("aria-label", `${label}, now ${text}`);
    if (lamp) setList(row.children[0], [lamp], (it) => peg(it, true));
  });
}

/** @param {import("./state.js").Drum} drum @param {string} name @param {boolean} on @returns {Line} */
function bitLine(drum, name, on) {
  const level = on ? "on" : "off";
  return drum.unknown.includes(name) ? { name, text: "▲ unknown", lamp: "unknown", isOdd: true } : { name, text: level, lamp: level };
}

/** @param {import("./state.js").Drum} drum @param {import("./state.js").Chart} chart @returns {Line[]} */
function valueLines(drum, chart) {
  const isNext = drum.selected_recipe !== drum.recipe;
  const recipe = {
    name: "recipe",
    text: isNext ? `${drum.recipe}, then ${drum.selected_recipe}` : (drum.recipe ?? ""),
    label: may("command") ? "Choose the recipe" : undefined,
    act: openRecipes,
  };
  const values = chart.values.map((format) => {
    const { name, sort } = format;
    const value = drum.unknown.includes(name) ? null : (drum.values[name] ?? null);
    const isOdd = value === null || drum.undelivered.includes(name);
    const mark = `${sort}.${name}` in chart.edits ? "✎ " : "";
    const label = may(RIGHTS[sort]) && !chart.driven.includes(name) ? `Change ${name}` : undefined;
    return { name, text: `${isOdd ? "▲ " : mark}${valueText(value, format)}`, isOdd, label, act: () => openValue(format) };
  });
  return drum.recipe === null ? values : [recipe, ...values];
}

/** With no drum, it empties them. @param {?import("./state.js").Drum} drum @param {?import("./state.js").Chart} chart */
export function drawOwnLists(drum, chart) {
  byId("own").hidden = !drum || !chart;
  if (!drum || !chart) return;
  const input = (/** @type {[string, boolean]} */ [name, on]) => ({
    ...bitLine(drum, name, on),
    label: may("inputs") && !chart.driven.includes(name) ? `Switch ${name}` : undefined,
    act: () => set(`input.${name}`, on ? "off" : "on").then(complain),
  });
  drawLines("inputs", Object.entries(drum.inputs).map(input));
  drawLines("values", valueLines(drum, chart));
  drawLines("flags", Object.entries(drum.flags).map(([name, on]) => bitLine(drum, name, on)));
  setSection("logic", chart.logic, ([label, text]) => make("li", {}, make("span", { class: "name" }, make("b", {}, label), ` ${text}`)));
}

/** @param {import("./state.js").Service} service */
export function drawServiceLists(service) {
  const troubles = [
    service.storage_failing && "✖ The state cannot be saved. The drums go on, but a restart would lose their latest steps and settings.",
    service.history_trouble && `✖ The history cannot be written: ${service.history_trouble}.`,
  ];
  setSection("troubles", troubles.filter(Boolean), (text) => make("li", { class: "fault" }, String(text)));
  setSection("devices", service.devices, ({ name, address, online, trouble }) => {
    const label = make("span", { class: "name" }, name, online ? "" : make("small", {}, `${address}: ${trouble}`));
    return make("li", { class: online ? "" : "fault", title: address }, label, make("b", {}, online ? "online" : "✖ offline"));
  });
  setText(byId("clients-title"), `Modbus clients: ${service.connections || "none"}`);
  const clients = service.clients.map(({ peer, writer, role }) => [peer, role ?? (writer ? "may write" : "reads")]);
  setList(byId("clients"), clients, ([peer, what]) => make("li", {}, make("span", { class: "name" }, peer), make("small", {}, what)));
  drawEvents(service.events);
}

/** @param {import("./state.js").Happening[]} all */
function drawEvents(all) {
  const own = chosen()?.name;
  const events = all.filter((event) => !own || !event.drum || event.drum === own);
  setSection("events", events.map((event) => ({ ...event, own })), (event) => {
    const drum = event.drum && !own ? make("a", { href: linkTo(event.drum) }, event.drum) : "";
    const words = make("span", { class: "name" }, event.abnormal ? "✖ " : "", drum, drum && ": ", eventText(event));
    return make("li", { class: event.abnormal ? "fault" : "" }, make("time", {}, recently(event.at_ms)), words);
  });
}
