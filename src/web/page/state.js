// What the page knows of the service, and which part of it is wanted.

/**
 * @typedef {Record<string, boolean>} Bits
 * @typedef {{state: string, elapsed_ms: number, remaining_ms: number, dwell_ms: number, cycle_remaining_ms: ?number,
 *   may_wait: boolean, ends_at_ms: ?number}} Timing
 * @typedef {Timing & {name: string, why: string, step: number, step_name: string, steps: number, readings: string[],
 *   out_of_range: boolean, may: string[]}} Brief
 * @typedef {{speed: number, checks: {line: number, text: string, is_reached: boolean, failure: ?string}[]}} Rehearsal
 * @typedef {{at_ms: number, drum: ?string, text: string, who: ?string, role: ?string, kind?: string, abnormal?: boolean}} Happening
 * @typedef {{name: string, address: string, online: boolean, trouble: ?string}} Device
 * @typedef {{drums: Brief[], devices: Device[], events: Happening[], read_only: ?string, role: ?string, connections: number,
 *   clients: {peer: string, writer: boolean, role: ?string, requests: number}[], storage_failing: boolean,
 *   has_history: boolean, history_trouble: ?string, now_ms: number, rehearsal: ?Rehearsal}} Service
 * @typedef {Timing & {name: string, unit: number, kind: string, why: string, because: string[], advice: string, step: number,
 *   step_name: string, steps: number, preset: number, running: boolean,
 *   cycles: number, pass: number, testing: ?string, unknown: string[], undelivered: string[],
 *   offline: Record<string, string>, unavailable: Record<string, string>, recipe: ?string, selected_recipe: ?string,
 *   values: Record<string, ?(number | boolean)>, flags: Bits, outputs: Bits, inputs: Bits}} Drum
 * @typedef {{name: string, time: ?string, has_own_time: boolean, event: ?string, timeout: ?string, entries: string,
 *   settings: string, route: string, has_exits: boolean, mask: string, pegs: string}} Step
 * @typedef {{name: string, sort: string, unit: string, decimals: number, measure: string, range: ?string}} Format
 * @typedef {{name: string, outputs: string[], bits: number[], testable: string[], masks: ?string, values: Format[],
 *   recipes: string[], driven: string[], edits: Record<string, string>, logic: string[][], ranges: string[][],
 *   wiring: string[][], skipped: number[], steps: Step[]}} Chart
 */

export const state = {
  /** It is null while the link is down. @type {?Service} */
  service: null,
  /** These two are of the chosen drum, once they have come. @type {?Drum} */
  drum: null,
  /** @type {?Chart} */
  chart: null,
  /** What follows the # of the address: `drum`, `view`, and for the history `at`. */
  place: new URLSearchParams(),
};

/** The drum that is shown. With none, the overview is. @returns {Brief | undefined} */
export function chosen() {
  const drums = state.service?.drums ?? [];
  const wanted = state.place.get("drum")?.toLowerCase();
  return drums.length === 1 ? drums[0] : drums.find((drum) => drum.name.toLowerCase() === wanted);
}

/** Whether the token has this right over that drum. @param {string} right */
export const may = (right) => Boolean(chosen()?.may.includes(right));

/** A link to a drum. @param {string} drum @param {Record<string, string>} [more] */
export const linkTo = (drum, more = {}) => `#${new URLSearchParams({ drum, ...more })}`;
