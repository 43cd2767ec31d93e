// Chord: a node owns the arc that ends at it, clockwise from the top.

import { svg } from "./dom.js";
import { share } from "./ids.js";

const isFinger = (node) => node.roles.includes("finger");

export function ring({ owners, self }, width, route) {
  const radius = Math.min(width / 2 - 56, 190);
  const centre = { x: width / 2, y: radius + 36 };
  const point = (turn, r = radius) => ({ x: centre.x + r * Math.sin(2 * Math.PI * turn), y: centre.y - r * Math.cos(2 * Math.PI * turn) });
  const at = (id) => point(share(id));
  const linked = (node) => node.roles.length > 0;

  // A chord bends towards the centre, and even a short one leaves the ring.
  function bend(a, b) {
    const middle = { x: (a.x + b.x) / 2 - centre.x, y: (a.y + b.y) / 2 - centre.y };
    const pull = Math.max(0.3, 0.72 - Math.hypot(a.x - b.x, a.y - b.y) / radius / 4);
    return { x: centre.x + middle.x * pull, y: centre.y + middle.y * pull };
  }

  // An arc is drawn in halves, since one cannot be a whole circle.
  function arc(node, kind) {
    const from = share(owners.at(owners.indexOf(node) - 1).id);
    const length = (share(node.id) - from + 1) % 1 || 1;
    const [a, b, c] = [0, 0.5, 1].map((part) => point(from + length * part));
    const to = (p) => `A${radius} ${radius} 0 0 1 ${p.x} ${p.y}`;
    return svg("path", { class: `arc ${kind}`, d: `M${a.x} ${a.y}${to(b)}${to(c)}` });
  }

  const here = at(self.id);
  const owner = owners.find((node) => node.peer_id === route?.owner);
  return {
    title: "Chord ring",
    note: "a node owns the arc before it",
    height: 2 * centre.y,
    legend: [["linked", "in the table"], ...(owners.some(isFinger) ? [["finger", "finger"]] : [])],
    at, bend, linked,
    keyAt: (id) => point(share(id), radius - 15),
    spots: ({ id }, half) => [20, 33].map((gap) => {
      const p = point(share(id), radius + gap);
      return { x: p.x + (half - 6) * Math.sin(2 * Math.PI * share(id)), y: p.y };
    }),
    ground: [
      svg("circle", { class: "ring", cx: centre.x, cy: centre.y, r: radius }),
      owners.includes(self) && arc(self, "own"),
      owner && arc(owner, "target"),
      owners.filter(isFinger).map((node) => {
        const there = at(node.id);
        const by = bend(here, there);
        return svg("path", { class: "finger", d: `M${here.x} ${here.y}Q${by.x} ${by.y} ${there.x} ${there.y}` });
      }),
    ],
  };
}
