// The page's state, and what changes it. A search lives in the address after the
// #, so it can be bookmarked and gone back to.

import { get, token } from "./api.js";
import { byId, html, notice, plural, searchHash, show } from "./dom.js";
import { members, survey } from "./network.js";
import { path, picture } from "./picture.js";
import { answer, search, services } from "./search.js";

const pollPause = 3000;
// A search that is quicker than this shows no progress message.
const pendingDelay = 200;

const main = document.querySelector("main");
const state = {}; // status, network, failure, found, traced and route
let searching = new AbortController();
let pollTimer;

function render() {
  const { status, network, failure, found, route } = state;
  main.classList.toggle("stale", Boolean(failure));
  show(byId("summary"), status && summary(status, network, failure));
  show(byId("notices"),
    failure?.code === "lost" && notice("bad", "The node does not answer. The page keeps trying", network ? ", and shows what it last said." : "."),
    failure && failure.code !== "lost" && status?.ready !== false && notice("bad", failure.message),
    status?.waiting && failure?.code !== "lost" && notice("warn", `The node is not ready: ${status.waiting}`),
    status?.warnings?.map((warning) => notice("warn", warning)));
  show(byId("answer"), answer(found, network));
  if (!network) {
    for (const id of ["picture", "members"]) show(byId(id), html("p", { class: "dim" }, "Waiting for the node to join a network."));
    return;
  }
  const parts = picture(network, route, Math.max(byId("picture").clientWidth, 240));
  show(byId("picture-title"), parts.title);
  show(byId("picture-note"), parts.note);
  show(byId("picture"), parts.drawing);
  show(byId("legend"), parts.legend);
  show(byId("path"), route ? path(network, route) : html("p", { class: "dim" }, "Search for one identifier to see its path."));
  show(byId("members"), members(network, byId("filter").value));
}

function stateOf({ ready, health }, failure) {
  if (failure?.code === "lost") return ["bad", "no answer"];
  if (health === "failing") return ["bad", "failing"];
  if (!ready) return ["warn", "not ready"];
  return health === "degraded" ? ["warn", "degraded"] : ["good", "ready"];
}

function summary(status, network, failure) {
  const [kind, word] = stateOf(status, failure);
  return [
    html("span", { class: `state ${kind}` }, word),
    network && html("span", { title: status.peer_id }, network.self.name, status.client && " (client)"),
    network && html("span", {}, plural(network.owners.length, "member")),
    status.unreachable > 0 && html("span", {}, `${status.unreachable.toLocaleString("en")} unreachable`),
    network && html("span", { class: "wide" }, plural(status.replicas, "replica")),
    html("span", { class: "wide" }, status.open ? "open network" : "private network"),
  ];
}

async function poll() {
  if (!document.hidden) await refresh();
  clearTimeout(pollTimer);
  if (token.get()) pollTimer = setTimeout(poll, pollPause);
}

async function refresh() {
  try {
    const lacking = state.failure || !state.network;
    state.status = await get("status");
    if (main.hidden) enter();
    render();
    state.network = await survey(state.status);
    state.failure = undefined;
    if (lacking) listServices();
    await trace();
  } catch (failure) {
    if (failure.code === "unauthorized") return lock("The node refused that token.");
    state.failure = failure;
  }
  render();
}

// trace follows the searched key again, since its path changes with the members.
async function trace() {
  const { traced } = state;
  const route = traced && (await get("trace", traced).catch(() => undefined));
  if (traced === state.traced) state.route = route;
}

// listServices is not polled, because it asks every node.
async function listServices() {
  const listed = await Promise.all([get("catalog"), get("services")])
    .then(([catalog, own]) => ({ catalog, own }), (failure) => ({ failure }));
  show(byId("services"), services(listed));
}

async function searchAddress() {
  const asked = new URLSearchParams(location.hash.slice(1));
  const [text, scope] = [asked.get("q") ?? "", asked.get("scope") ?? ""];
  byId("query").value = text;
  byId("scope").value = scope;
  document.title = text ? `${text} · waypost` : "waypost";
  searching.abort();
  const { signal } = (searching = new AbortController());
  const showFound = (found) => {
    if (signal.aborted) return;
    Object.assign(state, { found, route: undefined, traced: found?.key && { key: found.key, scope } });
    render();
  };
  const slow = setTimeout(showFound, pendingDelay, { pending: true });
  const found = text ? await search(text, scope, signal) : undefined;
  clearTimeout(slow);
  showFound(found);
  if (found && byId("answer").getBoundingClientRect().top < 0) scrollTo(0, 0);
  await trace();
  render();
}

function enter() {
  byId("unlock").hidden = true;
  main.hidden = false;
  byId("query").focus();
  searchAddress();
}

function lock(why) {
  token.clear();
  for (const name of Object.keys(state)) delete state[name];
  render();
  main.hidden = true;
  byId("unlock").hidden = false;
  show(byId("refused"), why && notice("bad", why));
  byId("token").select();
}

// navigate takes a token out of the address, so that it is not bookmarked or passed on.
function navigate() {
  const asked = new URLSearchParams(location.hash.slice(1));
  if (asked.has("token")) {
    token.set(asked.get("token"));
    asked.delete("token");
    history.replaceState(null, "", `#${asked}`);
  }
  if (!token.get()) lock();
  else if (main.hidden) poll();
  else searchAddress();
}

function applyTheme() {
  const dark = (localStorage.getItem("theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches && "dark")) === "dark";
  document.documentElement.dataset.theme = dark ? "dark" : "light";
  show(byId("theme"), dark ? "Light" : "Dark");
}

byId("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  token.set(byId("token").value);
  poll();
});
byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  const hash = searchHash(byId("query").value.trim(), byId("scope").value.trim());
  if (hash === location.hash) searchAddress();
  else location.hash = hash;
});
byId("theme").addEventListener("click", () => {
  localStorage.setItem("theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark");
  applyTheme();
});
byId("refresh").addEventListener("click", listServices);
byId("filter").addEventListener("input", render);
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target instanceof HTMLInputElement) return;
  event.preventDefault();
  byId("query").focus();
  byId("query").select();
});
addEventListener("hashchange", navigate);
addEventListener("resize", render);
document.addEventListener("visibilitychange", () => token.get() && poll());
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", applyTheme);

applyTheme();
navigate();
