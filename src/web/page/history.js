// A drum's past: its trend, and its history with a timing diagram, faults, cycles, dwells and events.

import { byId, make, setList, setSection, setText } from "./dom.js";
import { request, routeOf } from "./link.js";
import { Plot } from "./plot.js";
import { chosen, linkTo, state } from "./state.js";
import { dateAndTime, duration, eventText, sentence } from "./words.js";

/** A diagram goes on for this long after a fault, to show what that did. */
const AFTER_MS = 3000;
const PATIENCE_MS = 20000;
const SPANS = [["60", "1 min"], ["300", "5 min"], ["1800", "30 min"], ["14400", "4 h"], ["86400", "1 d"], ["604800", "7 d"], ["cycle", "This cycle"]];
/** A step is marked as slow if it took this many times its usual dwell. */
const SLOW = 1.25;

const isPhone = matchMedia("(max-width: 820px)");
const trend = new Plot(byId("trend"), () => (isPhone.matches ? 320 : byId("trend-view").clientHeight - 56));
const diagram = new Plot(byId("diagram"), () => 0);

/** The same view with some of its place changed. @param {string} drum @param {Record<string, string>} changes */
function link(drum, changes) {
  const kept = [...state.place].filter(([key]) => ["view", "at", "span", "before"].includes(key));
  const all = Object.entries({ ...Object.fromEntries(kept), ...changes });
  return linkTo(drum, Object.fromEntries(all.filter(([, value]) => value)));
}

/** A reply, or else an error. @param {string} drum @param {string} route */
const ask = (drum, route) => request(routeOf(drum, route), { patience: PATIENCE_MS }).catch((error) => error);

export async function refreshPast() {
  const drum = chosen()?.name;
  if (drum && state.place.get("view") === "trend") await refreshTrend(drum);
  else if (drum && state.place.get("view") === "history") await refreshHistory(drum);
}

/** Forgets what was shown, which may be another drum's. */
export function clearPast() {
  byId("past").hidden = true;
  trend.show(null);
}

/** @param {string} id @param {string} drum @param {string} span @param {(string | boolean)[][]} [more] */
function drawSpans(id, drum, span, more = []) {
  const spans = SPANS.map(([seconds, label]) => [label, link(drum, { span: seconds, ...(Number(seconds) ? {} : { at: "" }) }), seconds === span]);
  setList(byId(id), [...spans, ...more], ([label, href, isShown]) =>
    make("a", { href: String(href), "aria-current": String(isShown) }, String(label)),
  );
}

/** @param {string} drum */
async function refreshTrend(drum) {
  const place = state.place;
  const span = place.get("span") ?? "cycle";
  drawSpans("trend-spans", drum, span);
  const past = await ask(drum, `/lanes?trend=true${Number(span) ? `&seconds=${Number(span)}` : ""}`);
  if (place !== state.place) return;
  setText(byId("trend-problem"), past instanceof Error ? sentence(past.message) : "");
  trend.show(past instanceof Error ? null : past, Number(span) ? (past.to_ms - past.from_ms) / 4 : Infinity);
}

/** @param {string} drum */
async function refreshHistory(drum) {
  const place = state.place;
  const summary = await ask(drum, `/history${place.get("before") ? `?before=${Number(place.get("before"))}` : ""}`);
  if (place !== state.place) return;
  setText(byId("history-problem"), summary instanceof Error ? `✖ ${summary.message}` : "");
  byId("past").hidden = summary instanceof Error;
  if (summary instanceof Error) return;

  const at = place.get("at") === "fault" ? summary.faults[0]?.at_ms : Number(place.get("at"));
  setSection("faults", summary.faults.map((/** @type {any} */ it) => [drum, it.at_ms, it.text, it.at_ms === at]), ([name, ms, text, isShown]) =>
    make("li", isShown ? { "aria-current": "true" } : {}, make("time", {}, dateAndTime(ms)), make("a", { href: link(name, { at: ms, span: "" }) }, text)),
  );
  drawCycles(drum, summary.cycles);
  drawHabits(summary.habits);
  drawEvents(drum, summary.events);
  await drawDiagram(drum, at);
}

/** @param {string} drum @param {number} [at] The instant that it leads up to, unless that is now. */
async function drawDiagram(drum, at) {
  const place = state.place;
  const span = place.get("span") ?? "60";
  const query = new URLSearchParams({
    ...(Number(span) ? { seconds: String(Number(span) + (at ? AFTER_MS / 1000 : 0)) } : {}),
    ...(at ? { until: String(at + AFTER_MS) } : {}),
  });
  setText(byId("diagram-title"), at ? `Up to ${dateAndTime(at)}` : "Up to now");
  drawSpans("spans", drum, span, at ? [["Now", link(drum, { at: "" }), false]] : []);
  const past = await ask(drum, `/lanes?${query}`);
  if (place !== state.place) return;
  diagram.show(past instanceof Error ? null : past);
  byId("enlarge").hidden = past instanceof Error;
  if (past instanceof Error) return;
  const seconds = Math.ceil((past.to_ms - past.from_ms) / 1000);
  const offset = -new Date(past.to_ms).getTimezoneOffset();
  byId("enlarge").setAttribute("href", routeOf(drum, `/diagram?until=${past.to_ms}&seconds=${seconds}&offset=${offset}`));
}

/** @param {string} drum @param {{at_ms: number, cycle: number, recipe: ?string, steps: {dwell_ms: number}[]}[]} cycles */
function drawCycles(drum, cycles) {
  setSection("cycles", cycles.map((cycle) => ({ ...cycle, drum })), ({ at_ms: ended, cycle, recipe, steps }) => {
    const took = steps.reduce((sum, step) => sum + step.dwell_ms, 0);
    const href = link(drum, { at: String(ended), span: String(Math.ceil(took / 1000) + 1) });
    return make("li", {}, make("time", {}, dateAndTime(ended)), make("a", { href }, `cycle ${cycle}${recipe ? `, ${recipe}` : ""}: ${duration(took)}`));
  });
}

/** @param {{step: number, name: string, last_ms: number, usual_ms: ?number}[]} habits */
function drawHabits(habits) {
  byId("habits-section").hidden = !habits.length;
  setList(byId("habits"), habits, ({ step, name, last_ms: last, usual_ms: usual }) => {
    const isSlow = usual !== null && last > SLOW * usual && duration(last) !== duration(usual);
    const cells = [`${step} ${name}`, duration(last), usual === null ? "" : duration(usual), isSlow ? "▲ slow" : ""];
    return make("tr", { class: isSlow ? "caution" : "" }, ...cells.map((text) => make("td", {}, text)));
  });
}

/** @param {string} drum @param {import("./state.js").Happening[]} events */
function drawEvents(drum, events) {
  /** @type {Record<string, string>} */
  const tones = { fault: "fault", gap: "caution", clock: "caution" };
  setList(byId("annals"), events, (event) =>
    make("li", { class: tones[event.kind ?? ""] ?? "" }, make("time", {}, dateAndTime(event.at_ms)), make("span", {}, eventText(event))),
  );
  // The next page begins with this one's last millisecond, so that nothing falls between them.
  const oldest = events.length >= 100 && String(Math.min((events.at(-1)?.at_ms ?? 0) + 1, events[0].at_ms));
  const pages = [
    ...(state.place.get("before") ? [["Latest", link(drum, { before: "" })]] : []),
    ...(oldest ? [["Older", link(drum, { before: oldest })]] : []),
  ];
  setList(byId("pages"), pages, ([label, href]) => make("a", { href }, label));
}
