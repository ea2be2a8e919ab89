// The live page: keeping what it knows fresh, and choosing the view.

import { announce } from "./alert.js";
import { closePanel, complain } from "./commands.js";
import { byId, make, setList, setText } from "./dom.js";
import { openStep } from "./editor.js";
import { Grid } from "./grid.js";
import { clearPast, refreshPast } from "./history.js";
import { repeat, request, routeOf, token } from "./link.js";
import { drawTests } from "./manual.js";
import { drawNow } from "./now.js";
import { drawAlarms, drawOverview } from "./overview.js";
import "./paper.js";
import { drawRehearsal } from "./rehearsal.js";
import { drawOwnLists, drawServiceLists } from "./side.js";
import { chosen, linkTo, may, state } from "./state.js";
import { timeOfDay } from "./words.js";

const grid = new Grid(byId("chart"), openStep);
const dialog = /** @type {HTMLDialogElement} */ (byId("ask"));
const tokenInput = /** @type {HTMLInputElement} */ (byId("token"));
/** The list that an alarm's link leads to, until it has been shown. @type {?string} */
let sought = null;

/** The views that the chosen drum has, and the one that is shown. @param {string} name */
function drawTabs(name) {
  const views = [["chart", "Chart"]];
  if (state.service?.has_history && state.chart?.values.some(({ sort }) => sort !== "parameter")) views.push(["trend", "Trend"]);
  if (state.service?.has_history) views.push(["history", "History"]);
  if (state.chart?.testable.length && may("manual")) views.push(["test", "Test outputs"]);
  const shown = views.find(([view]) => view === state.place.get("view"))?.[0] ?? "chart";
  byId("tabs").hidden = views.length < 2;
  setList(byId("tabs"), views.map(([view, label]) => [label, linkTo(name, { view }), String(view === shown)]), ([label, href, current]) =>
    make("a", { href, "aria-current": current }, label),
  );
  for (const view of ["chart", "trend", "history", "test"]) byId(`${view}-view`).hidden = view !== shown;
}

function draw() {
  const { service } = state;
  const name = chosen()?.name;
  const drum = state.drum?.name === name ? state.drum : null;
  const chart = state.chart?.name === name ? state.chart : null;
  byId("live").hidden = !service;
  byId("offline").hidden = Boolean(service);
  byId("all").hidden = !name || service?.drums.length === 1;
  byId("overview").hidden = Boolean(name);
  byId("drum").hidden = !drum;
  drawAlarms(service);
  if (!service) return;
  const faulted = service.drums.filter((it) => (it.name === drum?.name ? drum : it).state === "fault").map((it) => it.name);
  const title = faulted.length ? `✖ Fault: ${faulted.slice(0, 3).join(", ")}` : drum && `${drum.name}: ${drum.state}`;
  announce([title, service.rehearsal ? "drumd rehearsal" : "drumd"].filter(Boolean).join(" · "), faulted.length > 0);
  if (!name) drawOverview(service.drums);
  drawOwnLists(drum, chart);
  drawServiceLists(service);
  if (drum) {
    drawNow(drum, chart);
    drawTabs(drum.name);
  }
  grid.setChart(chart);
  if (drum) grid.setState(drum);
  if (drum && chart) drawTests(drum, chart);
  if (sought) document.getElementById(sought)?.parentElement?.scrollIntoView({ block: "nearest" });
  sought = null;
}

/** Hides every value, since none can be trusted. A reload that overtakes a request is no lost link.
 * @param {any} error */
function lose(error) {
  if ([404, 409].includes(error.status)) return;
  if (state.service) setText(byId("offline-detail"), `It was lost at ${timeOfDay(Date.now())}. The drums may still be running. Trying again…`);
  state.service = state.drum = state.chart = null;
  announce("✖ No link · drumd", true);
  byId("offline").className = "fault";
  setText(byId("offline-title"), "✖ No link to drumd");
  setText(byId("link"), "No link");
  closePanel();
  draw();
}

/** @param {import("./state.js").Service} service */
function takeService(service) {
  const before = chosen()?.name;
  state.service = service;
  setText(byId("link"), service.rehearsal ? "" : service.role ? `Live, as ${service.role}` : "Live");
  drawRehearsal(service);
  byId("unlock").hidden = false;
  setText(byId("unlock"), service.read_only ? "Unlock" : "Lock");
  if (chosen()?.name !== before) changeDrum();
  draw();
}

/** What keeps one part of the state fresh for the chosen drum. @param {"drum" | "chart"} part @param {string} route */
const follower = (part, route) => async () => {
  const name = chosen()?.name;
  const reply = name && (await request(routeOf(name, route)).catch(lose));
  if (!reply || name !== chosen()?.name) return;
  state[part] = reply;
  draw();
};

const askService = repeat(() => request("api/service").then(takeService, lose), () => (chosen() ? 1000 : 500));
const askDrum = repeat(follower("drum", ""), () => 100);
const askChart = repeat(follower("chart", "/chart"), () => 1000);
/** A long trend takes the service a while, and is asked for all the less often. */
let pastTookMs = 0;
async function timedPast() {
  const began = performance.now();
  await refreshPast();
  pastTookMs = performance.now() - began;
}
const askHistory = repeat(timedPast, () => Math.max(state.place.get("view") === "trend" ? 1000 : 3000, 10 * pastTookMs));

function changeDrum() {
  state.drum = state.chart = null;
  clearPast();
  closePanel();
  scrollTo(0, 0);
  for (const ask of [askDrum, askChart, askHistory]) ask();
}

function readFragment() {
  const before = chosen()?.name;
  state.place = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B"));
  if (state.place.has("token")) {
    token.set(state.place.get("token") ?? "");
    state.place.delete("token");
    history.replaceState(null, "", `#${state.place}`);
    askService();
  }
  sought = state.place.get("show");
  closePanel();
  complain("");
  if (chosen()?.name !== before) changeDrum();
  askHistory();
  draw();
}

byId("unlock").addEventListener("click", () => {
  const why = state.service?.read_only;
  setText(byId("read-only"), why && !why.includes("missing or wrong") ? `Now read-only: ${why}.` : "");
  if (why) return dialog.showModal();
  token.set("");
  askService();
});
// The dialog stays open until the service has taken the token.
byId("token-form").addEventListener("submit", async (event) => {
  if (/** @type {HTMLButtonElement} */ (event.submitter).value === "cancel") return;
  event.preventDefault();
  token.set(tokenInput.value);
  const { read_only: why } = await request("api/service").catch(() => ({ read_only: "the service did not answer" }));
  setText(byId("read-only"), why ? `✖ That did not unlock it: ${why}.` : "");
  if (why) return tokenInput.select();
  dialog.close();
});
dialog.addEventListener("close", () => {
  tokenInput.value = "";
  askService();
});
addEventListener("commanded", () => [askDrum, askChart, askService].forEach((ask) => ask()));
addEventListener("hashchange", readFragment);
readFragment();
