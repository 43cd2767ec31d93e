// Pastry: this node's prefix table. Each row magnifies the node's own cell of the
// row above, so every ID lies in one cell, and a path can be drawn across them.

import { plural, svg } from "./dom.js";
import { digits, sharedBits } from "./ids.js";

const maxRows = 8;
const captionHeight = 28;

export function prefixTable({ status, nodes, self }, width) {
  const { base } = status;
  const digitBits = Math.log2(base);
  const digit = (id, row) => digits(id, row * digitBits, digitBits);
  const shared = (id) => Math.floor(sharedBits(id, self.id) / digitBits);
  const rows = Math.min(maxRows, Math.max(2, ...nodes.filter((node) => !node.self).map((node) => shared(node.id) + 1)));
  const across = Math.min(base, 8);
  const cell = { width: (width - 2) / across, height: base === 16 && rows > 2 ? 62 : 76 };
  const rowHeight = captionHeight + (base / across) * cell.height;
  const corner = (row, column) => ({
    x: 1 + (column % across) * cell.width,
    y: row * rowHeight + captionHeight + Math.floor(column / across) * cell.height,
  });
  const rowOf = (id) => Math.min(shared(id), rows - 1);
  const linked = (node) => node.roles.includes("prefix") || node.roles.includes("gateway");

  // The bits after the cell's digit place an ID within it.
  function at(id) {
    const row = rowOf(id);
    const { x, y } = corner(row, digit(id, row));
    const part = (skip) => digits(id, (row + 1) * digitBits + skip, 6) / 63;
    return { x: x + 9 + part(0) * (cell.width - 18), y: y + 22 + part(6) * (cell.height - 46) };
  }

  const filled = new Set(nodes.filter(linked).map((node) => `${rowOf(node.id)} ${digit(node.id, rowOf(node.id))}`));
  function drawRow(_, row) {
    const prefix = Array.from({ length: row }, (_, i) => digit(self.id, i).toString(16)).join("");
    return [
      svg("text", { class: "caption", x: 1, y: row * rowHeight + 19 }, row ? `Row ${row}: IDs that start with ${prefix}` : "Row 0: all IDs"),
      Array.from({ length: base }, (_, column) => {
        const { x, y } = corner(row, column);
        const kind = column === digit(self.id, row) ? "own" : filled.has(`${row} ${column}`) ? "filled" : "";
        return [
          svg("rect", { class: `cell ${kind}`, x, y, width: cell.width, height: cell.height }),
          svg("text", { class: "digit", x: x + 4, y: y + 12 }, `${prefix}${column.toString(16)}`),
          kind === "own" && row < rows - 1 &&
            svg("text", { class: "name", x: x + cell.width / 2, y: y + cell.height / 2 + 2 }, cell.width > 60 ? `↓ row ${row + 1}` : "↓"),
        ];
      }),
    ];
  }

  const leaves = nodes.filter((node) => node.roles.includes("leaf")).length;
  return {
    title: "Pastry prefix table",
    note: `base ${base}, with ${plural(leaves, "leaf", "leaves")}`,
    height: rows * rowHeight + 1,
    legend: [["linked", status.client ? "gateway" : "in the table"]],
    at, linked,
    names: (node) => linked(node) && cell.width > 60,
    // An entry's name goes at the foot of its cell.
    spots(node, _, around) {
      const { x, y } = corner(rowOf(node.id), digit(node.id, rowOf(node.id)));
      const foot = { x: x + cell.width / 2, y: y + cell.height - 9 };
      return linked(node) ? [foot, ...around] : around;
    },
    ground: Array.from({ length: rows }, drawRow),
  };
}
