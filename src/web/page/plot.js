// A drum's past as a picture: values on shared scales, a lane for the step and each bit, and a cursor.

import { make, setText } from "./dom.js";
import { dateAndTime } from "./words.js";

/**
 * @typedef {[number, ?number]} Point A time, and the value from then on.
 * @typedef {{name: string, style: string, unit: string, decimals: number, points: Point[]}} Lane
 * @typedef {{from_ms: number, to_ms: number, lanes: Lane[], step_names: Record<string, string>,
 *   voids: [number, number, string][], plan: Record<string, [number, number][]>}} Past
 */

/** As many as page.css has colours for. */
const PENS = 4;
const LANE_PX = 22;
const AXIS_PX = 20;
const CHARACTER_PX = 7;
/** The seconds between two grid lines are one of these. */
const SPACINGS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 172800];

/** @param {string} tag @param {Record<string, string | number>} attributes @param {...(Node | string)} children */
function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/** Curves of one unit share a plot. One with no unit has a plot to itself. @param {Lane[]} lanes */
function byUnit(lanes) {
  /** @type {Lane[][]} */
  const plots = [];
  for (const lane of lanes.filter((it) => it.style === "curve")) {
    const plot = lane.unit && plots.find((it) => it[0].unit === lane.unit && it.length < PENS);
    if (plot) plot.push(lane);
    else plots.push([lane]);
  }
  return plots;
}

/** Round numbers from the least of `values` or below, to the most or above. @param {number[]} values @param {number} parts */
function scale(values, parts) {
  const low = values.reduce((one, other) => Math.min(one, other), values[0] ?? 0);
  const high = values.reduce((one, other) => Math.max(one, other), values[0] ?? 1);
  const least = high > low ? (high - low) / parts : Math.max(1, Math.abs(low)) / 10;
  const power = 10 ** Math.floor(Math.log10(least));
  const part = [1, 2, 5].map((it) => it * power).find((it) => it >= least) ?? 10 * power;
  const first = Math.floor(low / part);
  const count = Math.min(parts + 2, Math.max(1, Math.ceil(high / part) - first));
  const ticks = Array.from({ length: count + 1 }, (_, index) => (first + index) * part);
  return { ticks, decimals: Math.min(8, Math.max(0, -Math.floor(Math.log10(part)))) };
}

/** What a lane holds at a time. @param {Point[]} points @param {number} ms */
const heldAt = (points, ms) => points.findLast(([at]) => at <= ms)?.[1] ?? null;

/** Where a planned line is, this long after its start. @param {[number, number][]} line @param {number} ms */
function plannedAt(line, ms) {
  const index = line.findIndex(([at]) => at > ms);
  if (index < 1) return null;
  const [[began, from], [ends, to]] = [line[index - 1], line[index]];
  return from + ((to - from) * (ms - began)) / (ends - began);
}

export class Plot {
  /** @type {?Past} */
  #past = null;
  /** The time at the right edge, which lies ahead of now if there is a plan to show. */
  #end = 0;
  #left = 0;
  #width = 0;
  /** Where the cursor is, from 0 to 1. @type {?number} */
  #cursor = null;
  /** @type {[Lane, HTMLElement][]} */
  #figures = [];
  #readout = make("p", { class: "readout" });
  #line = make("div", { class: "cursor", hidden: "" });
  #drawings = make("div", {});
  #box;
  #room;

  /** @param {HTMLElement} box @param {() => number} room How many pixels high it should be. */
  constructor(box, room) {
    this.#box = box;
    this.#room = room;
    box.append(this.#readout, this.#drawings, this.#line);
    for (const type of ["pointerdown", "pointermove"]) {
      box.addEventListener(type, (event) => {
        const x = /** @type {PointerEvent} */ (event).clientX - box.getBoundingClientRect().left;
        this.#point((x - this.#left) / this.#width);
      });
    }
    // A finger that lifts leaves the cursor, or it would hide what it had come to read.
    box.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && this.#point(null));
    box.addEventListener("keydown", (event) => {
      const stride = { ArrowLeft: -0.01, ArrowRight: 0.01 }[event.key];
      if (stride || event.key === "Escape") this.#point(stride ? (this.#cursor ?? 1) + stride : null);
    });
    new ResizeObserver(() => requestAnimationFrame(() => this.#draw())).observe(box.closest(".view") ?? box);
  }

  /** @param {?Past} past @param {number} [ahead] How many ms of the plan to show, at most. */
  show(past, ahead = 0) {
    this.#past = past;
    this.#box.hidden = !past;
    if (!past) return;
    const planned = Math.max(0, ...Object.values(past.plan).map((line) => line.at(-1)?.[0] ?? 0));
    this.#end = past.to_ms + Math.min(ahead, planned);
    this.#draw();
  }

  /** @param {number} ms */
  #x(ms) {
    const from = this.#past?.from_ms ?? 0;
    return Math.round(10 * (this.#left + (this.#width * (ms - from)) / (this.#end - from))) / 10;
  }

  #draw() {
    const past = this.#past;
    const whole = this.#box.clientWidth;
    if (!past || !whole) return;
    const lanes = past.lanes.filter((it) => it.style !== "curve");
    const longest = Math.max(6, ...lanes.map((it) => it.name.length));
    this.#left = Math.min(whole / 4, longest * CHARACTER_PX + 8);
    this.#width = whole - this.#left - 6;

    const plots = byUnit(past.lanes);
    const spare = this.#room() - lanes.length * LANE_PX - AXIS_PX - 24;
    const height = Math.max(110, spare / Math.max(1, plots.length) - 24);
    this.#figures = [];
    this.#drawings.replaceChildren(...plots.flatMap((it) => this.#plot(past, it, height)), this.#lanes(past, lanes));
    this.#point(this.#cursor);
  }

  /** An empty drawing, with the grid lines of the time, the gaps and the time to come.
   * @param {Past} past @param {number} height @param {boolean} hasLabels */
  #frame(past, height, hasLabels) {
    const svg = shape("svg", { width: this.#left + this.#width + 6, height: height + (hasLabels ? AXIS_PX : 0), "aria-hidden": "true" });
    /** @param {number} from @param {number} to @param {string} style @param {string} title */
    const shade = (from, to, style, title) =>
      svg.append(shape("rect", { class: style, x: this.#x(from), width: Math.max(1, this.#x(to) - this.#x(from)), height }, shape("title", {}, title)));
    for (const [from, to, why] of past.voids) shade(from, to, "void", why);
    if (this.#end > past.to_ms) shade(past.to_ms, this.#end, "ahead", "planned");

    const spacing = 1000 * (SPACINGS.find((it) => (1000 * it * this.#width) / (this.#end - past.from_ms) > 70) ?? 604800);
    const offset = 60000 * new Date(past.from_ms).getTimezoneOffset();
    for (let ms = Math.ceil((past.from_ms - offset) / spacing) * spacing + offset; ms <= this.#end; ms += spacing) {
      const [day, month, time] = dateAndTime(ms).split(" ");
      const label = spacing < 60000 ? time : spacing >= 864e5 || time === "00:00:00" ? `${day} ${month}` : time.slice(0, 5);
      const x = this.#x(ms);
      svg.append(shape("path", { class: "grid", d: `M${x} 0V${height}` }));
      if (hasLabels && x < this.#left + this.#width - 20) svg.append(shape("text", { x, y: height + 15, class: "middle" }, label));
    }
    return svg;
  }

  /** A legend, and some curves on one scale. @param {Past} past @param {Lane[]} curves @param {number} height */
  #plot(past, curves, height) {
    const planOf = (/** @type {Lane} */ lane) => {
      const line = past.plan[lane.name] ?? [];
      const ahead = this.#end - past.to_ms;
      const shown = [...line.filter(([ms]) => ms <= ahead), [ahead, plannedAt(line, ahead)]];
      return /** @type {Point[]} */ (shown.map(([ms, value]) => [past.to_ms + Number(ms), value]));
    };
    const values = curves.flatMap((lane) => [...lane.points, ...planOf(lane)]).flatMap(([, value]) => value ?? []);
    const { ticks, decimals } = scale(values, Math.ceil(height / 30));
    const y = (/** @type {number} */ value) => (height - 6 - ((height - 14) * (value - ticks[0])) / (ticks[ticks.length - 1] - ticks[0])).toFixed(1);
    const path = (/** @type {Point[]} */ points) =>
      points.map(([ms, value], index) => (value === null ? "" : `${(points[index - 1]?.[1] ?? null) === null ? "M" : "L"}${this.#x(ms)} ${y(value)}`)).join("");

    const svg = this.#frame(past, height, false);
    for (const tick of ticks) {
      svg.append(shape("path", { class: "grid", d: `M${this.#left - 3} ${y(tick)}h${this.#width + 3}` }));
      svg.append(shape("text", { x: this.#left - 6, y: y(tick), dy: 4, class: "end" }, tick.toFixed(decimals)));
    }
    const legend = make("p", { class: "key" });
    legend.style.paddingLeft = `${this.#left}px`;
    curves.forEach((lane, pen) => {
      // The first is drawn last, so that a reading lies over its set point.
      const before = svg.querySelector(".curve");
      svg.insertBefore(shape("path", { class: `curve pen${pen}`, d: path(lane.points) }), before);
      svg.insertBefore(shape("path", { class: `curve planned pen${pen}`, d: path(planOf(lane)) }), before);
      const figure = make("b", {});
      this.#figures.push([lane, figure]);
      legend.append(make("span", {}, make("i", { class: `pen${pen}` }), `${lane.name} `, figure));
    });
    return [legend, svg];
  }

  /** The step and the bits, above the times. @param {Past} past @param {Lane[]} lanes */
  #lanes(past, lanes) {
    const svg = this.#frame(past, lanes.length * LANE_PX, true);
    lanes.forEach(({ name, style, points }, row) => {
      const y = row * LANE_PX + 3;
      const fits = Math.floor((this.#left - 6) / CHARACTER_PX);
      const label = name.length > fits ? `${name.slice(0, fits - 1)}…` : name;
      svg.append(shape("text", { x: this.#left - 6, y: y + 13, class: "end name" }, label, shape("title", {}, name)));
      svg.append(shape("path", { class: "base", d: `M${this.#left} ${y + 17}H${this.#x(past.to_ms)}` }));
      points.forEach(([ms, value], index) => {
        if (value === 0) return;
        const x = this.#x(ms);
        const width = Math.max(1, this.#x(points[index + 1]?.[0] ?? past.to_ms) - x);
        svg.append(shape("rect", { class: value === null ? "blur" : style, x, y, width, height: 17 }));
        if (style !== "steps" || value === null) return;
        const text = [`${value} ${past.step_names[value] ?? ""}`, String(value)].find((it) => it.length * CHARACTER_PX < width);
        if (text) svg.append(shape("text", { x: x + width / 2, y: y + 13, class: "middle name" }, text));
      });
    });
    return svg;
  }

  /** Puts the cursor somewhere from 0 to 1, and gives every value there. With none, it gives the latest.
   * @param {?number} place */
  #point(place) {
    const past = this.#past;
    this.#cursor = place === null ? null : Math.min(1, Math.max(0, place));
    this.#line.hidden = this.#cursor === null;
    if (!past) return;
    const ms = this.#cursor === null ? past.to_ms : past.from_ms + this.#cursor * (this.#end - past.from_ms);
    const isAhead = ms > past.to_ms;
    this.#line.style.left = `${this.#x(ms)}px`;
    for (const [lane, figure] of this.#figures) {
      const value = isAhead ? plannedAt(past.plan[lane.name] ?? [], ms - past.to_ms) : heldAt(lane.points, ms);
      setText(figure, value !== null ? `${value.toFixed(lane.decimals)} ${lane.unit}`.trim() : isAhead ? "–" : "unknown");
    }
    const step = heldAt(past.lanes.find((it) => it.style === "steps")?.points ?? [], ms);
    const where = isAhead ? "planned" : step && `step ${step} ${past.step_names[step] ?? ""}`.trim();
    setText(this.#readout, [dateAndTime(ms), where].filter(Boolean).join(", "));
    this.#readout.style.paddingLeft = `${this.#left}px`;
  }
}
