// The whole chart for a printer. It has signs and no shades, so it is legible in black and white.

import { byId, make } from "./dom.js";
import { chosen, state } from "./state.js";
import { dateAndTime } from "./words.js";

/** @type {Record<string, string>} */
const SIGNS = { 1: "●", 0: "·", c: "◐", m: "⊘", r: "○" };
const LEGEND = "● on   · off   ◐ on a time or condition   ⊘ masked off   ○ released   ⌂ preset";

/** @param {string} title @param {string[][]} rows */
function list(title, rows) {
  const body = rows.map((cells) => make("tr", {}, ...cells.map((text) => make("td", {}, text))));
  return rows.length ? make("section", {}, make("h2", {}, title), make("table", {}, make("tbody", {}, ...body))) : "";
}

/** @param {import("./state.js").Chart} chart */
function steps(chart) {
  /** @type {[string, (step: import("./state.js").Step) => ?string][]} */
  const all = [
    ["Name", (step) => step.name],
    ["Time", (step) => step.time],
    ["Waits for", (step) => step.event],
    ["Timeout", (step) => step.timeout],
    ["Only", (step) => step.entries],
    ["Sets", (step) => step.settings],
    ["Goes", (step) => step.route],
  ];
  const [before, after] = [all.slice(0, 4), all.slice(4)].map((columns) => columns.filter(([, text]) => chart.steps.some(text)));
  const headings = (/** @type {typeof all} */ columns) => columns.map(([heading]) => make("th", {}, heading));
  const outputs = chart.outputs.map((name) => make("th", { class: "sign" }, make("span", {}, name)));
  const rows = chart.steps.map((step, index) => {
    const cells = (/** @type {typeof all} */ columns) => columns.map(([, text]) => make("td", {}, text(step) ?? ""));
    const pegs = [...step.pegs].map((code) => make("td", { class: "sign" }, SIGNS[code]));
    const number = `${index + 1}${index + 1 === state.drum?.preset ? " ⌂" : ""}`;
    return make("tr", {}, make("th", {}, number), ...cells(before), ...pegs, ...cells(after));
  });
  const head = make("tr", {}, make("th", {}, "Step"), ...headings(before), ...outputs, ...headings(after));
  return make("table", { class: outputs.length > 32 ? "steps dense" : "steps" }, make("thead", {}, head), make("tbody", {}, ...rows));
}

function draw() {
  const { chart, drum, service } = state;
  if (!chart || !drum || !service || chart.name !== chosen()?.name) return byId("paper").replaceChildren();
  const edits = Object.entries(chart.edits).map(([name, files]) => [name, `the file has ${files}`]);
  byId("paper").replaceChildren(
    make("h1", {}, chart.name, make("small", {}, `unit ${drum.unit}, ${drum.kind}, as of ${dateAndTime(service.now_ms)}`)),
    steps(chart),
    make("p", {}, LEGEND),
    make("div", {}, list("Logic", chart.logic), list("Values", chart.ranges), list("Changed by clients", edits), list("Wiring", chart.wiring)),
  );
}

addEventListener("beforeprint", draw);
matchMedia("print").addEventListener("change", draw);
byId("print").addEventListener("click", () => print());
