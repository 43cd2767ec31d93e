// CAN: an ID's bits are dealt to x and y in turn. That is the torus itself in two
// dimensions. More are folded onto those two, which keeps each zone's size but
// may draw neighbours apart.

import { svg } from "./dom.js";
import { bit, idBits } from "./ids.js";

function half({ x, y, width, height }, depth, side) {
  return depth % 2 === 0
    ? { x: x + (side * width) / 2, y, width: width / 2, height }
    : { x, y: y + (side * height) / 2, width, height: height / 2 };
}

// divide follows the overlay's rule, by which the zones depend only on who is a
// member: halve a box until no two nodes share it, and give an empty half to the
// node next to it in order of ID.
function divide(nodes, box, depth) {
  if (nodes.length <= 1 || depth === idBits) return nodes.map((node) => ({ node, box }));
  const sides = [0, 1].map((side) => nodes.filter((node) => bit(node.id, depth) === side));
  return sides.flatMap((inside, side) =>
    divide(inside.length > 0 ? inside : [nodes.at(-side)], half(box, depth, side), depth + 1));
}

// border returns the lines between boxes of different zones, so that a zone of
// several boxes shows as one shape.
function border(boxes) {
  const near = (a, b) => Math.abs(a - b) < 1e-6;
  const lines = [];
  for (const { node, box: a } of boxes) {
    for (const { node: other, box: b } of boxes) {
      if (node === other) continue;
      const [top, bottom] = [Math.max(a.y, b.y), Math.min(a.y + a.height, b.y + b.height)];
      const [left, right] = [Math.max(a.x, b.x), Math.min(a.x + a.width, b.x + b.width)];
      if (near(a.x + a.width, b.x) && top < bottom) lines.push(`M${b.x} ${top}V${bottom}`);
      if (near(a.y + a.height, b.y) && left < right) lines.push(`M${left} ${b.y}H${right}`);
    }
  }
  return lines.join("");
}

// Past this many boxes each has a border of its own, which takes no search.
const maxJoined = 600;

export function zones({ status, owners }, width, route) {
  const torus = { x: 8, y: 8, width: width - 16, height: Math.min(width - 16, 420) };
  const boxes = divide(owners, torus, 0);
  const linked = (node) => node.roles.includes("neighbour") || node.roles.includes("gateway");
  const kind = (node) => (node.peer_id === route?.owner ? "target" : node.self ? "own" : linked(node) ? "filled" : "");
  const joined = boxes.length <= maxJoined;
  return {
    title: "CAN zones",
    note: status.dims > 2 ? `${status.dims} dimensions folded onto two` : "opposite edges meet",
    height: torus.height + 16,
    legend: [["linked", status.client ? "gateway" : "neighbour"]],
    linked,
    at(id) {
      let box = torus;
      for (let depth = 0; depth < 40; depth++) box = half(box, depth, bit(id, depth));
      return box;
    },
    ground: [
      boxes.map(({ node, box }) => svg("rect", { class: `${joined ? "zone" : "zone cell"} ${kind(node)}`, "data-peer": node.peer_id, ...box })),
      joined && svg("path", { class: "border", d: border(boxes) }),
      svg("rect", { class: "border", ...torus }),
    ],
  };
}
