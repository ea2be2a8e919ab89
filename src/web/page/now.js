// The top of a drum's view: where it is, why, what is on, and the buttons.

import { byId, make, setList, setText } from "./dom.js";
import { linkTo, may, state } from "./state.js";
import { duration, ending, heldBack, lookOf, percentOf, sentence, valueText } from "./words.js";

/** The most values that stand beside the state. The rest are at the side. */
const MOST_GAUGES = 4;

/** @param {import("./state.js").Drum} drum @param {?import("./state.js").Chart} chart */
export function drawNow(drum, chart) {
  const [sign, tone] = lookOf(drum);
  byId("now").className = byId("brief").className = tone;
  setText(byId("brief"), `${sign} ${drum.name}: ${drum.state === "fault" ? "faulted" : drum.state} in step ${drum.step} ${drum.step_name}`);
  setList(byId("because"), drum.because, (text) => make("li", {}, text));
  setText(byId("ending"), ending(drum).replace("Ends", "The cycle ends"));
  drawGauges(drum, chart);
  setText(byId("name"), drum.name);
  setText(byId("step-name"), drum.step_name);
  setText(byId("step"), String(drum.step));
  setText(byId("steps"), `of ${drum.steps}${drum.pass ? `, pass ${drum.pass}` : ""}`);
  setText(byId("why"), `${sign} ${sentence(drum.why)}`);
  setText(byId("advice"), drum.advice && `${sentence(drum.advice)}.`);
  setText(byId("facts"), `${drum.cycles} ${drum.cycles === 1 ? "cycle" : "cycles"} · unit ${drum.unit} · ${drum.kind}`);
  byId("before").hidden = drum.state !== "fault" || !state.service?.has_history;
  byId("before").setAttribute("href", linkTo(drum.name, { view: "history", at: "fault" }));
  setList(byId("outages"), Object.entries(drum.offline), ([device, why]) => make("li", {}, `✖ ${device} is offline: ${why}`));
  drawOutputs(drum);
  drawButtons(drum);
  drawProgress(drum);
}

/** @param {import("./state.js").Drum} drum */
function drawOutputs(drum) {
  const on = Object.keys(drum.outputs).filter((name) => drum.outputs[name] && !drum.undelivered.includes(name));
  const isLive = on.length > 0 && ["paused", "held"].includes(drum.state);
  const label = isLive ? `▲ ${sentence(drum.state)} with outputs on:` : "Outputs on:";
  // A module that does not answer may have anything on.
  const none = drum.undelivered.length ? "" : "No output is on";
  byId("lit").className = isLive ? "caution" : "";
  setText(byId("lit-label"), on.length ? label : none);
  setList(byId("lit-names"), on, (name) => make("li", {}, name));
  const lost = drum.undelivered.length;
  const which = lost > 6 ? `${lost} outputs` : drum.undelivered.join(", ");
  setText(byId("undelivered"), lost ? `▲ May still be on at the machine: ${which}` : "");
}

/** @param {import("./state.js").Drum} drum */
function drawButtons(drum) {
  byId("buttons").hidden = !may("command");
  for (const button of byId("buttons").querySelectorAll("button")) {
    const why = drum.unavailable[button.dataset.action ?? ""];
    button.disabled = Boolean(why);
    button.title = why ? sentence(why) : "";
  }
}

/** @param {import("./state.js").Drum} drum @param {?import("./state.js").Chart} chart */
function drawGauges(drum, chart) {
  const formats = (chart?.values ?? []).filter(({ sort }) => ["reading", "setpoint"].includes(sort)).slice(0, MOST_GAUGES);
  const gauge = (/** @type {import("./state.js").Format} */ format) => {
    const value = drum.unknown.includes(format.name) ? null : (drum.values[format.name] ?? null);
    return { name: format.name, text: valueText(value, format), isOdd: value === null || drum.undelivered.includes(format.name) };
  };
  setList(byId("gauges"), formats.map(gauge), ({ name, text, isOdd }) =>
    make("li", { class: isOdd ? "caution" : "" }, make("small", {}, name), make("b", {}, `${isOdd ? "▲ " : ""}${text}`)),
  );
}

/** @param {import("./state.js").Drum} drum */
function drawProgress(drum) {
  const { elapsed_ms: elapsed, remaining_ms: remaining, dwell_ms: dwell } = drum;
  const percent = percentOf(drum);
  byId("bar").style.width = `${percent}%`;
  byId("progress").setAttribute("aria-valuenow", String(Math.round(percent)));
  // What is left rounds up, so that the two add up to the step's time.
  const times = `${duration(elapsed)} in step, ${duration(remaining + (remaining < 60000 ? 99 : 999))} left`;
  const stood = heldBack(drum) >= 100 ? `. Its time has stood for ${duration(heldBack(drum))}` : "";
  const untimed = drum.state === "waiting" ? `It has waited for ${duration(dwell)}` : `${duration(dwell)} in step`;
  setText(byId("times"), elapsed + remaining ? times + stood : untimed);
}
