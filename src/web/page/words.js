// States, times and values as the page words them.

import { state } from "./state.js";

const LONG_HOLDBACK_MS = 60000;

/** Each state's sign, and its colour if it is abnormal. @type {Record<string, [string, string]>} */
export const STATES = {
  running: ["▶", ""], waiting: ["◷", ""], paused: ["❚❚", ""], reset: ["↺", ""], complete: ["✓", ""],
  held: ["▲", "caution"], parked: ["■", "caution"], fault: ["✖", "fault"],
};

/** @param {string} text */
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** @param {number} ms */
export function duration(ms) {
  if (ms < 60000) return `${(Math.floor(ms / 100) / 10).toFixed(1)} s`;
  const [days, hours, minutes, seconds] = [ms / 864e5, (ms / 36e5) % 24, (ms / 6e4) % 60, (ms / 1e3) % 60].map(Math.floor);
  if (days) return `${days} d ${hours} h ${minutes} min`;
  return hours ? `${hours} h ${minutes} min ${seconds} s` : `${minutes} min ${seconds} s`;
}

/** @param {?(number | boolean)} value @param {import("./state.js").Format} format */
export function valueText(value, format) {
  if (value === null) return "unknown";
  if (typeof value === "boolean") return String(value);
  return format.measure === "duration" ? duration(value * 1000) : `${value.toFixed(format.decimals)} ${format.unit}`.trim();
}

/** @param {number} ms */
export const timeOfDay = (ms) => new Date(ms).toLocaleTimeString("en-GB");

/** With the month as a word, so that no country reads it wrongly. @param {number} ms */
export const dateAndTime = (ms) => `${new Date(ms).toLocaleDateString("en-GB", { day: "numeric", month: "short" })} ${timeOfDay(ms)}`;

/** The time, with its date unless that is the service's today. @param {number} ms */
export const recently = (ms) =>
  new Date(ms).toDateString() === new Date(state.service?.now_ms ?? ms).toDateString() ? timeOfDay(ms) : dateAndTime(ms);

/** A duration that nobody needs to a tenth of a second. @param {number} ms */
export const roughly = (ms) => (ms < 60000 ? `${Math.ceil(ms / 1000)} s` : duration(ms).replace(ms < 36e5 ? / 0 s$/ : / \d+ s$/, ""));

/** When the cycle will end, if anything can be said of that. @param {import("./state.js").Timing} drum */
export function ending({ cycle_remaining_ms: left, ends_at_ms: ends, may_wait: mayWait }) {
  if (!left) return "";
  if (ends === null) return `${roughly(left)}${mayWait ? " or more" : ""} still to run`;
  return `Ends in ${roughly(left)}, at ${recently(ends).slice(0, left < 6e5 ? undefined : -3)}${mayWait ? " or later" : ""}`;
}

/** For how long a step's time has stood, while it waits for its event. @param {import("./state.js").Timing} drum */
export const heldBack = (drum) => (drum.state === "waiting" && drum.remaining_ms ? drum.dwell_ms - drum.elapsed_ms : 0);

/** A state's sign and tone. A step that is held back for long needs someone to look. @param {import("./state.js").Timing} drum */
export const lookOf = (drum) => (heldBack(drum) > LONG_HOLDBACK_MS ? STATES.held : STATES[drum.state]);

/** How much of its step's time has passed, from 0 to 100. @param {import("./state.js").Timing} drum */
export const percentOf = ({ elapsed_ms: elapsed, remaining_ms: remaining }) => (elapsed ? (100 * elapsed) / (elapsed + remaining) : 0);

/** @param {import("./state.js").Happening} event */
export const eventText = ({ text, who, role }) => [text, who && `from ${who}`, role && `as ${role}`].filter(Boolean).join(" ");
