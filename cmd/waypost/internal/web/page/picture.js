// The picture of the overlay. A layout draws the ground and says where an ID
// lies on it. The nodes, the key and the path are drawn here, alike for all three.

import { html, plural, svg } from "./dom.js";
import { nameOf } from "./network.js";
import { ring } from "./ring.js";
import { prefixTable } from "./table.js";
import { zones } from "./zones.js";

const layouts = { chord: ring, pastry: prefixTable, can: zones };

// Past this many nodes, only those of the lookup are named.
const maxNamed = 24;
const letterWidth = 6.8;

// picture returns the parts of the overlay's card. Route may be missing.
export function picture(network, route, width) {
  const layout = layouts[network.status.overlay](network, width, route);
  const onPath = (route?.path ?? []).map((peer) => network.byPeer.get(peer)).filter(Boolean);
  // A node of a higher rank is drawn on top, and named first.
  const rank = (node) =>
    1 + [route?.replicas.includes(node.peer_id), onPath.includes(node), node.self, node.peer_id === route?.owner].lastIndexOf(true);
  const nodes = network.nodes.toSorted((a, b) => rank(a) - rank(b));
  const named = nodes.filter((node) => rank(node) > 1 || (layout.names?.(node) ?? (rank(node) > 0 || nodes.length <= maxNamed))).reverse();
  const hops = onPath.slice(1).map((node, i) => curve(layout, onPath[i], node));
  const key = route && (layout.keyAt ?? layout.at)(route.id);
  const marks = [...nodes.map((node) => layout.at(node.id)), ...hops.flatMap(pointsOf), ...(key ? [key] : [])];
  const size = nodes.length > 200 ? 2 : nodes.length > 50 ? 3 : 4.5;
  const way = route ? `. A lookup goes from ${route.path.map((peer) => nameOf(network, peer)).join(" to ")}` : "";
  return {
    title: layout.title,
    note: layout.note,
    drawing: svg("svg", { viewBox: `0 0 ${width} ${layout.height}`, role: "img", "aria-label": `${layout.title} of ${plural(nodes.length, "node")}${way}` },
      svg("g", {}, layout.ground),
      svg("g", {}, hops.map(hop)),
      svg("g", {}, key && keyMark(key, route.id)),
      svg("g", {}, nodes.map((node) => dot(layout.at(node.id), node, rank(node) ? 6 : size, route, layout))),
      svg("g", {}, labels(layout, named, marks, width, rank))),
    legend: [["self", "this node"], ...layout.legend, ...(route ? [["key", "key"], ["owner", "owner"], ["replica", "replica"]] : [])]
      .map(([kind, text]) => html("li", {}, html("i", { class: kind }), text)),
  };
}

function dot({ x, y }, node, r, route, layout) {
  const kinds = ["node", layout.linked(node) && "linked", route?.replicas.includes(node.peer_id) && "replica",
    node.peer_id === route?.owner && "owner", node.self && "self"];
  return svg("circle", { class: kinds.filter(Boolean).join(" "), cx: x, cy: y, r, "data-peer": node.peer_id },
    svg("title", {}, `${node.name}\n${node.peer_id}\n${node.roles.join(", ")}`));
}

const keyMark = ({ x, y }, id) =>
  svg("path", { class: "key", d: `M${x} ${y - 7}l7 7-7 7-7-7z` }, svg("title", {}, `the key, at ${id}`));

function curve(layout, from, to) {
  const a = layout.at(from.id);
  const b = layout.at(to.id);
  return { a, b, bend: layout.bend?.(a, b) ?? { x: (a.x + b.x) / 2 + (b.y - a.y) / 5, y: (a.y + b.y) / 2 - (b.x - a.x) / 5 } };
}

const pointsOf = ({ a, bend, b }) =>
  Array.from({ length: 41 }, (_, i) => {
    const t = i / 40;
    const along = (axis) => (1 - t) ** 2 * a[axis] + 2 * t * (1 - t) * bend[axis] + t ** 2 * b[axis];
    return { x: along("x"), y: along("y") };
  });

// hop is an arrow that stops short of its node.
function hop({ a, bend, b }) {
  const angle = Math.atan2(b.y - bend.y, b.x - bend.x);
  const back = (length, turn = 0) => `${b.x - length * Math.cos(angle + turn)} ${b.y - length * Math.sin(angle + turn)}`;
  return svg("g", { class: "hop" },
    svg("path", { class: "line", pathLength: 1, d: `M${a.x} ${a.y}Q${bend.x} ${bend.y} ${back(14)}` }),
    svg("path", { class: "head", d: `M${back(7)}L${back(18, 0.3)}L${back(18, -0.3)}z` }));
}

// labels names the nodes in the order given. A name never covers another, and
// only one on the path may cover a mark. One that has no room is left out.
function labels(layout, nodes, marks, width, rank) {
  const taken = [];
  return nodes.map((node) => {
    const letters = [...node.name];
    const text = letters.length > 12 ? `${letters.slice(0, 11).join("")}…` : node.name;
    const half = (Math.min(letters.length, 12) * letterWidth) / 2;
    const { x, y } = layout.at(node.id);
    const around = [{ x, y: y + 16 }, { x, y: y - 15 }, { x: x + half + 11, y }, { x: x - half - 11, y }];
    const free = (layout.spots?.(node, half, around) ?? around)
      .map((spot) => ({ x: Math.min(Math.max(spot.x, half + 2), width - half - 2), y: spot.y, half }))
      .filter((s) => s.y > 6 && s.y < layout.height - 6 && taken.every((t) => Math.abs(t.x - s.x) > t.half + half + 4 || Math.abs(t.y - s.y) > 12));
    const spot = free.find((s) => marks.every((m) => Math.abs(m.x - s.x) > half + 4 || Math.abs(m.y - s.y) > 10)) ?? (rank(node) > 1 && free[0]);
    if (!spot) return null;
    taken.push(spot);
    return svg("text", { class: rank(node) > 1 ? "name strong" : "name", x: spot.x, y: spot.y }, text);
  });
}

// path says in words what the picture draws.
export function path(network, route) {
  const step = (peer) => html("li", { title: peer }, nameOf(network, peer));
  const others = route.replicas.slice(1).map((peer) => nameOf(network, peer));
  return [
    html("ol", { "aria-label": "The path to the owner" }, route.path.map(step)),
    html("p", { class: "dim" },
      route.path.length > 1 ? `${plural(route.path.length - 1, "hop")} to the owner of ` : "This node owns ",
      html("span", { class: "mono" }, route.id.slice(0, 4)), ".",
      others.length > 0 && ` Replicas: ${others.join(", ")}.`),
  ];
}
