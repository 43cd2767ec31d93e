// One box takes a key, a pattern or a service. The node decides what a key is.

import { Failure, get, list } from "./api.js";
import { html, millis, notice, pairs, plural, searchLink, table } from "./dom.js";
import { nameOf } from "./network.js";

const maxRecords = 100;
const maxProviders = 25;
const serviceName = /^(?:service:(?:(\w+):)?)?([\w.-]+)$/;
const radius = /^(.+?)\s+(?:--)?within\s+([\d.]+)\s*(k?)m?$/i;

// search resolves to what answer shows: any of records, providers and key, or a failure.
export async function search(text, scope, signal) {
  try {
    return await (text.startsWith("service:") ? providers(text, signal) : anything(text, scope, signal));
  } catch (failure) {
    if (failure instanceof Failure) return { failure };
    throw failure;
  }
}

async function anything(text, scope, signal) {
  const [, centre, distance, kilo] = text.match(radius) ?? [];
  if (centre) return matching({ pattern: centre, within: distance * (kilo ? 1000 : 1), scope }, signal);
  if (text.includes("*") || /^(ip:)?[\da-f:.]+\/\d+$/i.test(text)) return matching({ pattern: text, scope }, signal);
  try {
    return { key: text, ...(await get("records", { key: text, scope }, signal)) };
  } catch (failure) {
    const otherwise = () => ({ failure, key: failure.code === "not_found" ? text : undefined });
    if (failure.code === "invalid") return matching({ pattern: text, scope }, signal).catch(otherwise);
    if (failure.code === "not_found" && serviceName.test(text)) return providers(text, signal).catch(otherwise);
    throw failure;
  }
}

async function matching(query, signal) {
  const { items, complete, more } = await list("search", query, maxRecords, signal);
  if (items.length > 0) return { records: items.sort((a, b) => a.id.localeCompare(b.id)), complete, more };
  return {
    failure: complete
      ? { code: "not_found", message: `no record fits ${query.pattern}` }
      : { code: "unavailable", message: "some nodes did not answer, and the others have no such record: try again shortly" },
  };
}

async function providers(text, signal) {
  const [, scheme = "", name = text.replace("service:", "").trim()] = text.match(serviceName) ?? [];
  return { service: name, ...(await get("providers", { name, scheme, limit: maxProviders }, signal)) };
}

const titles = { not_found: "Not found", invalid: "That is not an identifier", unavailable: "Could not tell" };
const sources = { owner: "from the owner", replica: "from a replica", search: "by a search for a lost copy", cache: "from the cache", mirror: "from a mirror" };

const title = (heading, remark) => html("div", { class: "title" }, html("h2", {}, heading), html("p", {}, remark));

export function answer(found, network) {
  if (!found) return hints();
  if (found.pending) return html("p", { class: "dim" }, "Asking the network…");
  if (found.failure) {
    const { code, message } = found.failure;
    return [title(titles[code] ?? "No answer"), notice(code === "not_found" ? "plain" : "bad", message)];
  }
  if (found.providers) {
    return [
      title(`${plural(found.providers.length, "provider")} of ${found.service}`, "nearest first"),
      table([["Address", "mono"], ["Node"], ["Round trip", "number"]], found.providers.map((p) => [
        [p.addr, html("div", {}, pairs(p.attrs))],
        nameOf(network, p.peer_id),
        p.rtt_ms === null ? "unknown" : (p.confirmed ? "" : "about ") + millis(p.rtt_ms),
      ])),
    ];
  }
  return [
    title(plural(found.records.length, "record"), found.key ? sources[found.via] : "from every node"),
    !found.complete && notice("warn", "Some nodes did not answer, so there may be more."),
    (found.more || found.records.length > maxRecords) &&
      notice("plain", `Only ${maxRecords} are shown. waypost search lists them all.`),
    found.records.slice(0, maxRecords).map(record),
  ];
}

const entry = (term, values, kind) => html("div", { class: kind }, html("dt", {}, term), values.map((value) => html("dd", {}, value)));

function record({ id, keys, attrs, scope, source, expires }) {
  const facts = [scope && `scope ${scope}`, source && `source ${source}`, expires && `ends ${new Date(expires).toLocaleString()}`];
  return html("article", { class: "record" },
    html("h3", {}, keys.dns?.[0] ?? id),
    html("dl", {},
      Object.entries(keys).map(([type, values]) =>
        entry(type, values.map((value) => searchLink(value, `${type}:${value}`, scope)), "key")),
      Object.entries(attrs).map(([name, value]) => entry(name, [value], "attr"))),
    html("p", { class: "facts" }, [`id ${id}`, ...facts].filter(Boolean).map((fact) => html("span", {}, fact))));
}

function hints() {
  const forms = [
    ["Address", "10.10.10.10", "00-C0-9F-59-7C-4B"],
    ["Name", "printer.example.org", "reception@example.org"],
    ["Number", "+44 20 7946 0148", "imei:284011234567890"],
    ["Many", "192.0.2.0/24", "00:00:5e", "*.example.org", "*"],
    ["Nearby", "-25.845,28.154 within 500m"],
  ];
  return [
    title("Give one identifier, get the others"),
    html("dl", { class: "hints" }, forms.map(([kind, ...examples]) => entry(kind, examples.map((text) => searchLink(text, text))))),
    html("p", { class: "dim" }, "A service’s name lists its providers. Press ", html("kbd", {}, "/"), " to search."),
  ];
}

const maxServices = 200;

// services shows the network's catalog, and what is wrong with this node's own.
export function services({ catalog, own, failure }) {
  if (failure) return notice("bad", failure.message);
  const links = catalog.services.flatMap(({ name, schemes }) => schemes.map((scheme) =>
    scheme === "near" ? searchLink(name, `service:${name}`) : searchLink(`${name} (${scheme})`, `service:${scheme}:${name}`)));
  return [
    links.length > 0
      ? html("ul", { class: "chips" }, links.slice(0, maxServices).map((link) => html("li", {}, link)))
      : html("p", { class: "dim" }, "None yet. Offer one with ", html("code", {}, "waypost service advertise NAME ADDRESS"), "."),
    links.length > maxServices && html("p", { class: "dim" }, `${links.length - maxServices} more are found by name in the search box.`),
    !catalog.complete && notice("warn", "Some nodes did not answer, so there may be more."),
    own.services.filter((s) => s.problem).map((s) => notice("warn", `${s.name}, on this node: ${s.problem}`)),
  ];
}
