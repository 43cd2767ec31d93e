// Pastry: this node's prefix table. Each row magnifies the node's own cell of the
// row above, so every ID lies in one cell, and a path can be drawn across them.
// If the path goes on inside the key's cell, a last band magnifies that too.

import { plural, svg } from "./dom.js";
import { digits, sharedBits } from "./ids.js";

const maxRows = 8;
const captionHeight = 28;

export function prefixTable({ status, nodes, self, byPeer }, width, route) {
  const { base } = status;
  const digitBits = Math.log2(base);
  const digit = (id, i) => digits(id, i * digitBits, digitBits);
  const spelled = (id, length) => Array.from({ length }, (_, i) => digit(id, i).toString(16)).join("");
  const shared = (node) => Math.floor(sharedBits(node.id, self.id) / digitBits);
  const rows = Math.min(maxRows, Math.max(2, ...nodes.filter((node) => !node.self).map((node) => shared(node) + 1)));

  // A band shows the IDs with one prefix, by their next digit.
  const bands = Array.from({ length: rows }, (_, row) => ({ prefix: spelled(self.id, row), name: `Row ${row}`, link: `row ${row}` }));
  const starts = (id, prefix) => spelled(id, prefix.length) === prefix;
  const bandOf = (id) => bands.findLastIndex(({ prefix }) => starts(id, prefix));
  const cellOf = (id) => spelled(id, bands[bandOf(id)].prefix.length + 1);
  const keyCell = route && cellOf(route.id);
  if (route?.path.filter((peer) => byPeer.has(peer) && cellOf(byPeer.get(peer).id) === keyCell).length > 1) {
    bands.push({ prefix: keyCell, name: "Around the key", link: "key" });
  }

  const across = Math.min(base, 8);
  const cell = { width: (width - 2) / across, height: base === 16 && bands.length > 2 ? 62 : 76 };
  const roomy = cell.width > 60;
  const bandHeight = captionHeight + (base / across) * cell.height;
  const corner = (band, column) => ({
    x: 1 + (column % across) * cell.width,
    y: band * bandHeight + captionHeight + Math.floor(column / across) * cell.height,
  });
  const cornerOf = (id) => corner(bandOf(id), parseInt(cellOf(id).at(-1), 16));
  const linked = (node) => node.roles.includes("prefix") || node.roles.includes("gateway");
  const filled = new Set(nodes.filter(linked).map((node) => cellOf(node.id)));

  // The bits after the cell's digit place an ID within it.
  function at(id) {
    const { x, y } = cornerOf(id);
    const part = (skip) => digits(id, cellOf(id).length * digitBits + skip, 6) / 63;
    return { x: x + 9 + part(0) * (cell.width - 18), y: y + 22 + part(6) * (cell.height - 46) };
  }

  function drawCell(band, column) {
    const { x, y } = corner(band, column);
    const name = bands[band].prefix + column.toString(16);
    const magnified = bands.find(({ prefix }) => prefix === name);
    const kind = starts(self.id, name) ? "own" : magnified ? "target" : filled.has(name) ? "filled" : "";
    return [
      svg("rect", { class: `cell ${kind}`, x, y, width: cell.width, height: cell.height }),
      svg("text", { class: "digit", x: x + 4, y: y + 12 }, name),
      magnified && svg("text", { class: "name", x: x + cell.width / 2, y: y + cell.height / 2 + 2 }, roomy ? `↓ ${magnified.link}` : "↓"),
    ];
  }

  return {
    title: "Pastry prefix table",
    note: `base ${base}, with ${plural(nodes.filter((node) => node.roles.includes("leaf")).length, "leaf", "leaves")}`,
    height: bands.length * bandHeight + 1,
    legend: [["linked", status.client ? "gateway" : "table entry"]],
    at, linked,
    names: (node) => linked(node) && roomy,
    // An entry's name goes at the foot of its cell.
    spots(node, _, around) {
      const { x, y } = cornerOf(node.id);
      return linked(node) ? [{ x: x + cell.width / 2, y: y + cell.height - 9 }, ...around] : around;
    },
    ground: bands.map(({ prefix, name }, band) => [
      svg("text", { class: "caption", x: 1, y: band * bandHeight + 19 }, `${name}: ${prefix ? `IDs that start with ${prefix}` : "all IDs"}`),
      Array.from({ length: base }, (_, column) => drawCell(band, column)),
    ]),
  };
}
