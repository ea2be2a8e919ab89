// What only a rehearsal has: its band, its speed, and how its script's checks have fared.

import { complain } from "./commands.js";
import { byId, make, setSection, setText } from "./dom.js";
import { request } from "./link.js";
import { dateAndTime } from "./words.js";

const SPEEDS = [1, 10, 60, 600, 3600];
const speed = /** @type {HTMLSelectElement} */ (byId("speed"));
/** The speed that the service last gave. While that stays the same, an open list is left alone. */
let shown = 0;

/** @param {import("./state.js").Service} service */
export function drawRehearsal({ rehearsal, now_ms: now, read_only: readOnly }) {
  byId("rehearsal").hidden = !rehearsal;
  document.body.classList.toggle("rehearsed", Boolean(rehearsal));
  setSection("checks", rehearsal?.checks ?? [], ({ line, text, is_reached: isReached, failure }) => {
    const words = make("span", { class: "name" }, failure ? `✖ ${failure}` : `${isReached ? "✓" : "◷"} ${text}`);
    return make("li", { class: failure ? "fault" : "" }, words, make("small", {}, `line ${line}`));
  });
  if (!rehearsal) return;
  setText(byId("played"), dateAndTime(now));
  speed.disabled = Boolean(readOnly);
  if (shown === rehearsal.speed) return;
  shown = rehearsal.speed;
  const all = [...new Set([...SPEEDS, shown])].sort((one, other) => one - other);
  speed.replaceChildren(...all.map((it) => new Option(`${it}×`, String(it), false, it === shown)));
}

speed.addEventListener("change", async () => {
  await request("api/speed", { body: { speed: Number(speed.value) } }).catch((error) => complain(`Refused: ${error.message}`));
  shown = 0;
  dispatchEvent(new Event("commanded"));
});
