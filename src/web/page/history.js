// A drum's history: a timing diagram, its faults, how long its steps take, and its events.

import { byId, make, setList, setSection, setText } from "./dom.js";
import { request, routeOf } from "./link.js";
import { chosen, linkTo, state } from "./state.js";
import { dateAndTime, duration, eventText } from "./words.js";

/** A diagram goes on for this long after a fault, to show what that did. */
const AFTER_MS = 3000;
const SPANS = { 60: "1 min", 300: "5 min", 1800: "30 min", 14400: "4 h" };
/** A step is marked as slow if it took this many times its usual dwell. */
const SLOW = 1.25;

/** The same view with some of its place changed. @param {string} drum @param {Record<string, string>} changes */
function link(drum, changes) {
  const kept = [...state.place].filter(([key]) => ["at", "span", "before"].includes(key));
  const all = Object.entries({ view: "history", ...Object.fromEntries(kept), ...changes });
  return linkTo(drum, Object.fromEntries(all.filter(([, value]) => value)));
}

export async function refreshHistory() {
  const drum = chosen()?.name;
  const place = state.place;
  if (!drum || place.get("view") !== "history") return;
  const before = place.get("before") ? `?before=${Number(place.get("before"))}` : "";
  const summary = await request(routeOf(drum, `/history${before}`), { patience: 20000 }).catch((error) => error);
  if (place !== state.place) return;
  setText(byId("history-problem"), summary instanceof Error ? `✖ ${summary.message}` : "");
  byId("past").hidden = summary instanceof Error;
  if (summary instanceof Error) return;
  const at = place.get("at") === "fault" ? summary.faults[0]?.at_ms : Number(place.get("at"));
  drawDiagram(drum, at);
  setSection("faults", summary.faults.map((/** @type {any} */ it) => [drum, it.at_ms, it.text, it.at_ms === at]), ([name, ms, text, isShown]) =>
    make("li", isShown ? { "aria-current": "true" } : {}, make("time", {}, dateAndTime(ms)), make("a", { href: link(name, { at: ms, span: "" }) }, text)),
  );
  drawHabits(summary.habits);
  drawEvents(drum, summary.events);
}

/** Forgets what was shown, which may be another drum's. */
export const clearHistory = () => (byId("past").hidden = true);

/** @param {string} drum @param {number} [at] The instant that it leads up to, unless that is now. */
function drawDiagram(drum, at) {
  const span = state.place.get("span") ?? "60";
  const query = new URLSearchParams({
    seconds: String((Number(span) || 60) + (at ? AFTER_MS / 1000 : 0)),
    offset: String(-new Date(at ?? Date.now()).getTimezoneOffset()),
    // While it is still growing, a new address has it fetched again.
    ...(at ? { until: String(at + AFTER_MS) } : {}),
    ...(at && Date.now() - at > 3 * AFTER_MS ? {} : { fresh: String(Date.now()) }),
  });
  const source = routeOf(drum, `/diagram?${query}`);
  if (byId("diagram").getAttribute("src") !== source) byId("diagram").setAttribute("src", source);
  byId("enlarge").setAttribute("href", source);
  setText(byId("diagram-title"), at ? `Up to ${dateAndTime(at)}` : "Up to now");
  const spans = Object.entries(SPANS).map(([seconds, label]) => [label, link(drum, { span: seconds }), seconds === span]);
  setList(byId("spans"), at ? [...spans, ["Now", link(drum, { at: "" }), false]] : spans, ([label, href, isShown]) =>
    make("a", { href: String(href), "aria-current": String(isShown) }, String(label)),
  );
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
