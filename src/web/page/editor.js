// The panels of a step, a value and the recipe.

import { closePanel, openPanel, propose, set } from "./commands.js";
import { button, make, setText } from "./dom.js";
import { may, state } from "./state.js";

/** Where a panel says why an edit was refused. */
const problem = make("p", { class: "fault", role: "alert" });

/** @param {string} title @param {...(Node | false | null | undefined | "")} parts */
function open(title, ...parts) {
  setText(problem, "");
  openPanel(title, ...parts.filter((part) => part instanceof Node), problem);
}

/** @param {string} name @param {string} value */
async function save(name, value) {
  const why = await set(name, value);
  sayWhyNot(why);
  if (!why) closePanel();
}

/** @param {string} why */
const sayWhyNot = (why) => setText(problem, why && `✖ ${why}`);

/** What the file says, if a client has changed the setting. @param {string} name */
function revert(name) {
  const files = state.chart?.edits[name];
  if (files === undefined) return "";
  const note = make("span", {}, `✎ The file has ${files}.`);
  return make("div", { class: "row" }, note, may("settings") ? button("Put that back", () => save(name, files)) : "");
}

/** @param {string} label @param {string} name @param {string} value @param {string} hint */
function textForm(label, name, value, hint) {
  const input = /** @type {HTMLInputElement} */ (make("input", { value, autocomplete: "off", autofocus: "", "aria-label": label }));
  input.addEventListener("focus", () => input.select());
  const form = make("form", { class: "row" }, make("span", {}, label), input, make("button", { class: "main" }, "Save"), make("small", {}, hint));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    propose("Save", "set", { name, value: input.value }, false).then(sayWhyNot);
  });
  return form;
}

/** A box for each output that the step's mask makes a difference to.
 * @param {import("./state.js").Chart} chart @param {number} number */
function maskForm(chart, number) {
  const step = chart.steps[number - 1];
  let mask = BigInt(step.mask);
  const boxes = chart.outputs.flatMap((name, index) => {
    if (chart.masks === "off" && step.pegs[index] === "0") return [];
    const bit = 1n << BigInt(chart.bits[index]);
    const box = make("input", { type: "checkbox", ...(mask & bit ? { checked: "" } : {}) });
    box.addEventListener("change", () => (mask ^= bit));
    return make("label", {}, box, name);
  });
  const summary = make("summary", {}, chart.masks === "off" ? "Mask: the outputs that may come on" : "Mask: the outputs that it drives");
  const store = button("Save the mask", () => save(`mask.${number}`, `0x${mask.toString(16)}`));
  return boxes.length > 0 && make("details", {}, summary, make("div", { class: "row" }, ...boxes, store));
}

/** @param {number} number */
export function openStep(number) {
  const { chart, drum } = state;
  const step = chart?.steps[number - 1];
  if (!chart || !drum || !step) return;
  const editsTime = may("settings") && step.has_own_time;
  const on = chart.outputs.filter((_, index) => step.pegs[index] === "1").join(", ");
  const facts = [
    ["Time", editsTime ? "" : step.time], ["Waits for", step.event], ["Timeout", step.timeout], ["On", on],
    ["Only", step.entries], ["Sets", step.settings], ["Goes", step.route],
  ].flatMap(([label, text]) => (text ? [make("dt", {}, label ?? ""), make("dd", {}, text)] : []));
  const goTo = () => propose(`Go to step ${number}`, "set", { name: "goto", value: String(number) }, true).then(sayWhyNot);
  const actions = [
    may("command") ? button("Go to this step", goTo) : "",
    may("settings") && drum.preset !== number ? button("Make it the preset", () => save("preset", String(number))) : "",
    drum.preset === number ? make("small", {}, "This is the preset, which Reset goes to.") : "",
  ];
  open(
    `Step ${number}${step.name && `: ${step.name}`}`,
    make("dl", {}, ...facts),
    editsTime && textForm("Time", `time.${number}`, step.time ?? "0s", "such as 45s or 2m30s"),
    revert(`time.${number}`),
    may("settings") && chart.masks !== null && maskForm(chart, number),
    revert(`mask.${number}`),
    make("div", { class: "row" }, ...actions),
    drum.preset === number && revert("preset"),
  );
}

/** @param {import("./state.js").Format} format */
export function openValue(format) {
  const name = `${format.sort}.${format.name}`;
  const value = state.drum?.values[format.name] ?? "";
  const choices = make("div", { class: "row" }, ...["true", "false"].map((it) => button(it, () => save(name, it))));
  const typed = format.measure === "duration" ? `${value}s` : String(value);
  open(format.name, format.measure === "switch" ? choices : textForm("Value", name, typed, format.range ?? format.unit), revert(name));
}

export function openRecipes() {
  // By number, since a recipe's name may be one.
  const choice = (/** @type {string} */ name, /** @type {number} */ index) =>
    button(name, () => save("control.recipe", String(index + 1)), name === state.drum?.selected_recipe ? { class: "main" } : {});
  const note = make("p", {}, "A recipe takes effect when the next cycle begins.");
  open("Recipe", note, make("div", { class: "row" }, ...(state.chart?.recipes ?? []).map(choice)));
}
