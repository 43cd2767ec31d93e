// The network as this node knows it.

import { get } from "./api.js";
import { html, millis, pairs, plural, table } from "./dom.js";

const maxRows = 100;

// survey returns the nodes in order of ID, each with what its report says.
export async function survey(status) {
  const [{ nodes }, { members }] = await Promise.all([get("overlay"), get("members", { all: true }).catch(() => get("members"))]);
  const reports = new Map(members.map((member) => [member.peer_id, member]));
  for (const node of nodes) {
    node.report = reports.get(node.peer_id);
    node.self = node.peer_id === status.peer_id;
    node.name = node.report?.tags.name || node.id.slice(0, 4);
  }
  return {
    status,
    nodes,
    absent: members.filter((member) => member.state === "unreachable" || member.aside),
    owners: nodes.filter((node) => !(node.self && (status.client || status.aside))),
    self: nodes.find((node) => node.self),
    byPeer: new Map(nodes.map((node) => [node.peer_id, node])),
  };
}

export const nameOf = (network, peer) => network?.byPeer.get(peer)?.name ?? `…${peer.slice(-6)}`;

const columns = [
  ["Node"], ["Peer ID and address", "mono"], ["Tags", "wide"], ["In this node’s table", "wide"],
  ["Round trip", "number wide"], ["Copies", "number"], ["Load", "number wide"], ["Heard", "number wide"],
];

function row({ name, id, self, roles, rtt_ms, report }) {
  const { name: named, ...tags } = report.tags;
  return [
    [html("b", {}, name), " ", named && html("span", { class: "mono dim" }, id.slice(0, 4)), self && html("small", {}, "this node")],
    peerCell(report),
    pairs(tags),
    roles.join(", "),
    rtt_ms ? millis(rtt_ms) : "",
    report.copies.toLocaleString("en"),
    `${report.load.toFixed(1)}/s`,
    heard(report),
  ];
}

function heard({ last_heard, age_ms }) {
  if (!last_heard) return "never";
  if (age_ms < 120_000) return `${Math.round(age_ms / 1000)} s ago`;
  return age_ms < 7_200_000 ? `${Math.round(age_ms / 60_000)} min ago` : `${Math.round(age_ms / 3_600_000)} h ago`;
}

const absentRow = (member) => [
  html("span", { class: "state warn" }, member.aside ? "stepped aside" : "unreachable"), peerCell(member), heard(member),
];

const peerCell = ({ peer_id, addrs }) => [
  html("span", { class: "peer" }, html("span", { class: "head" }, peer_id.slice(0, -12)), peer_id.slice(-12)),
  html("small", { title: addrs?.join(" ") }, addrs?.[0]?.split("/p2p/")[0]),
];

export function members(network, filter) {
  const words = ({ id, peer_id, report }) =>
    [id.slice(0, 4), peer_id, ...(report.addrs ?? []), ...Object.entries(report.tags).map((pair) => pair.join("="))].join(" ").toLowerCase();
  const fits = (node) => words(node).includes(filter.trim().toLowerCase());
  const absent = network.absent.filter((report) => fits({ id: "", peer_id: report.peer_id, report }));
  const order = new Intl.Collator("en", { numeric: true });
  const fitting = network.nodes
    .filter((node) => node.report?.state === "alive" && !node.report.aside && fits(node))
    .sort((a, b) => b.self - a.self || order.compare(a.report.tags.name ?? "", b.report.tags.name ?? ""));
  if (fitting.length + absent.length === 0) return html("p", { class: "dim" }, filter ? "No member fits the filter." : "No member has reported yet.");
  return [
    absent.length > 0 && table([["Absent"], ["Peer ID and address", "mono"], ["Heard", "number"]], absent.slice(0, maxRows).map(absentRow)),
    fitting.length > 0 && table(columns, fitting.slice(0, maxRows).map(row)),
    fitting.length > maxRows && html("p", { class: "dim" }, `These are ${maxRows} of ${plural(fitting.length, "member")}. Filter to see others.`),
  ];
}
