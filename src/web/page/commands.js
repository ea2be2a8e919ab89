// Sending commands and edits, and the panel in which the page asks before it does.
//
// The panel is never modal: Stop can be pressed while it is open.

import { button, byId, make, setText } from "./dom.js";
import { request, routeOf } from "./link.js";
import { chosen, state } from "./state.js";

const panel = /** @type {HTMLDialogElement} */ (byId("panel"));

/** @param {string} text */
export function complain(text) {
  setText(byId("refusal"), text && `✖ ${text}`);
  byId("refusal").hidden = !text;
}

/** @param {any} error */
const wordsOf = ({ status, message }) => (status ? `Refused: ${message}` : "That was not confirmed, as the service did not answer");

/** Posts to a drum. It gives what went wrong, or else "".
 * @param {string} drum @param {string} action @param {object} body @returns {Promise<string>} */
export async function post(drum, action, body) {
  try {
    const { ignored } = await request(routeOf(drum, `/${action}`), { body });
    return ignored ? `That did nothing: ${ignored}` : "";
  } catch (error) {
    return wordsOf(error);
  } finally {
    dispatchEvent(new Event("commanded"));
  }
}

/** Writes one value of the chosen drum's, by the names of `drumd set`. @param {string} name @param {string} value */
export const set = (name, value) => post(chosen()?.name ?? "", "set", { name, value });

/** @param {string} title @param {...Node} content */
export function openPanel(title, ...content) {
  const heading = make("div", { class: "heading" }, make("h2", { id: "panel-title" }, title), button("Close", closePanel));
  panel.replaceChildren(heading, ...content);
  panel.show();
}

export const closePanel = () => panel.close();

/** Has the service try a command on a copy of the chosen drum, and asks first if it says to.
 * It gives what went wrong before any question, or else "".
 * @param {string} what @param {string} action @param {object} body
 * @param {boolean} isMove Whether it must do nothing once the drum has moved on. @returns {Promise<string>} */
export async function propose(what, action, body, isMove) {
  const drum = chosen()?.name ?? "";
  const preview = await request(routeOf(drum, `/${action}?preview=true`), { body }).catch((error) => error);
  if (preview instanceof Error) return wordsOf(preview);
  const send = () => post(drum, isMove ? `${action}?from=${preview.from}` : action, body);
  if (!preview.must_ask) {
    const why = await send();
    if (!why) closePanel();
    return why;
  }
  const confirm = () => {
    closePanel();
    send().then(complain);
  };
  const yes = button(`Yes, ${what.toLowerCase()}`, confirm, { class: "main" });
  if (drum === chosen()?.name) openPanel(`${what}?`, make("p", { id: "question" }, preview.text), make("div", { class: "row" }, yes));
  return "";
}

byId("buttons").addEventListener("click", ({ target }) => {
  const { dataset, textContent } = /** @type {HTMLElement} */ (target);
  const drum = chosen();
  if (!dataset.action || !drum) return;
  closePanel();
  const isMove = ["jog", "reset"].includes(dataset.action);
  (isMove ? propose(textContent ?? "", dataset.action, {}, true) : post(drum.name, dataset.action, {})).then(complain);
});
// A key that is held down repeats, and would jog through the whole chart.
byId("buttons").addEventListener("keydown", (event) => event.repeat && event.key === "Enter" && event.preventDefault());
panel.addEventListener("keydown", (event) => event.key === "Escape" && closePanel());
