// The chart as a grid of pegs. Only the rows in view exist, so 500 steps cost no more than 16.

import { make, peg, setList } from "./dom.js";

/** @typedef {import("./state.js").Step} Step */
/** @typedef {import("./state.js").Chart} Chart */
/** @typedef {[string, (step: Step, number: number) => string]} Column */

/** As --step-height in page.css. */
const ROW_PX = 30;
/** Rows are made in runs of this many, with one run to spare on each side. It is even, to keep the stripes still. */
const RUN = 16;
/** How long the grid stops following the current step after someone scrolls it. */
const BROWSING_MS = 10000;
/** @type {Record<string, string>} */
const PEGS = { 1: "on", 0: "off", c: "conditional", m: "masked", r: "released" };

/** All else that a step says. It stands after the pegs, and a press on the step shows it whole.
 * @param {Step} step */
const remarks = (step) => [step.route, step.timeout && `timeout ${step.timeout}`, step.settings, step.entries].filter(Boolean).join("; ");

/** A phone leaves out the events to make room for the pegs. @param {string} heading */
const styleOf = (heading) => (heading === "Waits for" ? "event" : "");

/** @param {Step} step */
const isBlank = (step) => !step.time && !step.event && !step.has_exits;

export class Grid {
  /** @type {?Chart} */
  #chart = null;
  #key = "";
  #rows = "";
  /** @type {?import("./state.js").Drum} */
  #drum = null;
  #browsedAt = -Infinity;
  #lamps = make("tr", {});
  #box;
  #table;

  /** @param {HTMLElement} box @param {(step: number) => void} open Is told of a press on a row. */
  constructor(box, open) {
    this.#box = box;
    this.#table = /** @type {HTMLTableElement} */ (box.querySelector("table"));
    box.addEventListener("click", ({ target }) => {
      const step = /** @type {HTMLElement} */ (target).closest("tr")?.dataset.step;
      if (step) open(Number(step));
    });
    box.addEventListener("scroll", () => this.#drawRows());
    for (const type of ["wheel", "touchmove", "keydown", "pointerdown"]) {
      box.addEventListener(type, () => (this.#browsedAt = performance.now()), { passive: true });
    }
    new ResizeObserver(() => this.#fit()).observe(box);
  }

  /** @param {?Chart} chart */
  setChart(chart) {
    if (chart === this.#chart) return;
    const key = JSON.stringify(chart);
    if (chart?.name !== this.#chart?.name) this.#browsedAt = -Infinity;
    this.#chart = chart;
    if (key === this.#key) return;
    this.#key = key;
    this.#rows = "";
    this.#table.hidden = !chart;
    if (!chart) return;
    const headings = ["Step", ...this.#columns().map(([heading]) => heading)];
    const outputs = chart.outputs.map((name) => make("th", { class: "output", title: name }, make("span", {}, name)));
    const also = chart.steps.some(remarks) ? make("th", { class: "also" }, "Also") : make("td", {});
    this.#lamps = make("tr", {});
    this.#table.tHead?.replaceChildren(make("tr", {}, ...headings.map((it) => make("th", { class: styleOf(it) }, it)), ...outputs, also), this.#lamps);
    this.#table.setAttribute("aria-rowcount", String(chart.steps.length + 2));
    this.#drawLamps();
    this.#fit();
  }

  /** @param {import("./state.js").Drum} drum */
  setState(drum) {
    if (drum.preset !== this.#drum?.preset) this.#rows = "";
    this.#drum = drum;
    this.#drawLamps();
    this.#drawRows();
    this.#follow();
  }

  /** The text columns that this chart has any use for.
   * @returns {Column[]} */
  #columns() {
    const edits = this.#chart?.edits ?? {};
    const mark = (/** @type {string} */ name) => (name in edits ? " ✎" : "");
    /** @type {Column[]} */
    const all = [
      ["Name", (step, number) => step.name + mark(`mask.${number}`)],
      ["Time", (step, number) => (step.time ?? (isBlank(step) ? "blank" : "")) + mark(`time.${number}`)],
      ["Waits for", (step) => step.event ?? ""],
    ];
    return all.filter(([, text]) => this.#chart?.steps.some((step, index) => text(step, index + 1)));
  }

  /** Stands the outputs' names on end if they do not fit side by side. */
  #fit() {
    this.#drawRows();
    this.#table.classList.remove("crowded");
    this.#table.classList.toggle("crowded", this.#box.scrollWidth > this.#box.clientWidth);
    this.#follow();
  }

  #drawLamps() {
    if (!this.#chart) return;
    const { outputs = {}, undelivered = [] } = this.#drum ?? {};
    const lamps = this.#chart.outputs.map((name) => (undelivered.includes(name) ? "unknown" : outputs[name] ? "on" : "off"));
    const label = () => make("th", { colspan: String(this.#columns().length + 1) }, "Outputs now");
    setList(this.#lamps, ["label", ...lamps, "end"], (it) => {
      if (lamps.includes(it)) return make("td", { class: "output" }, peg(it, true));
      return it === "label" ? label() : make("td", {});
    });
  }

  #drawRows() {
    if (!this.#chart) return;
    const { steps, edits, skipped } = this.#chart;
    const run = Math.floor(this.#box.scrollTop / ROW_PX / RUN);
    const first = Math.min(Math.max(0, (run - 1) * RUN), steps.length);
    const end = Math.min(steps.length, (run + 2) * RUN + Math.ceil(innerHeight / ROW_PX));
    const body = this.#table.tBodies[0];
    if (this.#rows !== `${first}-${end}`) {
      this.#rows = `${first}-${end}`;
      const columns = this.#columns();
      const rows = steps.slice(first, end).map((step, index) => row(step, first + index + 1, columns, skipped.includes(first + index + 1)));
      rows[(this.#drum?.preset ?? 0) - first - 1]?.classList.add("preset", "preset" in edits ? "edited" : "plain");
      body.replaceChildren(spacer(first), ...rows, spacer(steps.length - end));
    }
    const marked = body.querySelector("[aria-current]");
    const current = body.querySelector(`[data-step="${this.#drum?.step}"]`);
    if (marked === current) return;
    marked?.removeAttribute("aria-current");
    current?.setAttribute("aria-current", "step");
  }

  /** Keeps the current step and the one after it in view. */
  #follow() {
    if (!this.#chart || performance.now() - this.#browsedAt < BROWSING_MS) return;
    const box = this.#box;
    const top = ((this.#drum?.step ?? 1) - 1) * ROW_PX;
    const height = box.clientHeight - (this.#table.tHead?.offsetHeight ?? 0);
    if (top >= box.scrollTop && top + 2 * ROW_PX <= box.scrollTop + height) return;
    box.scrollTop = top - ROW_PX * Math.floor(height / ROW_PX / 3);
    this.#drawRows();
  }
}

/** @param {Step} step @param {number} number @param {Column[]} columns @param {boolean} isSkipped */
function row(step, number, columns, isSkipped) {
  const style = isBlank(step) ? "text blank" : "text";
  return make(
    "tr",
    { "data-step": String(number), "aria-rowindex": String(number + 2), class: isSkipped ? "skipped" : "" },
    make("th", { scope: "row" }, make("button", { type: "button", "aria-label": `Step ${number}` }, String(number))),
    ...columns.map(([heading, text]) => make("td", { class: `${style} ${styleOf(heading)}`, title: text(step, number) }, text(step, number))),
    ...[...step.pegs].map((code) => make("td", { class: "output" }, peg(PEGS[code]))),
    make("td", { class: "remarks", title: remarks(step) }, remarks(step)),
  );
}

/** Stands in for rows that are out of view. @param {number} rows */
function spacer(rows) {
  const element = make("tr", { "aria-hidden": "true" }, make("td", {}));
  element.style.height = `${rows * ROW_PX}px`;
  return element;
}
