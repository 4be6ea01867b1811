"use strict";
// The demand matrix as a heat map. A canvas keeps it quick at 200 × 200 cells and more.

class DemandMatrix {
  #demands = { nodes: [], matrix: [] };
  #names = new Map();
  #chosen = [];
  #margin = 0;
  #cell = 1;

  constructor(canvas, note, onPair) {
    this.canvas = canvas;
    this.note = note;
    new ResizeObserver(() => this.#draw()).observe(canvas);
    canvas.addEventListener("pointermove", (event) => this.#describe(this.#cellAt(event)));
    canvas.addEventListener("pointerleave", () => this.#describe(null));
    canvas.addEventListener("click", (event) => {
      const cell = this.#cellAt(event);
      if (cell) onPair(cell.map((i) => this.#demands.nodes[i]));
    });
  }

  show(demands, names) {
    this.#demands = demands;
    this.#names = names;
    this.#draw();
    if (!this.canvas.matches(":hover")) this.#describe(null);
  }

  highlight(pair) {
    this.#chosen = pair;
    this.#draw();
  }

  /** Return the pair with the most traffic, or none where nothing flows. */
  largest() {
    const { nodes, matrix } = this.#demands;
    let best = { volume: 0, pair: [] };
    matrix.forEach((row, i) => row.forEach((volume, j) => {
      if (volume > best.volume) best = { volume, pair: [nodes[i], nodes[j]] };
    }));
    return best;
  }

  #name(i) {
    const id = this.#demands.nodes[i];
    return this.#names.get(id) ?? id;
  }

  #cellAt({ offsetX, offsetY }) {
    const cell = [offsetY, offsetX].map((at) => Math.floor((at - this.#margin) / this.#cell));
    return cell.every((i) => i >= 0 && i < this.#demands.nodes.length) ? cell : null;
  }

  #describe(cell) {
    const { matrix } = this.#demands;
    const total = matrix.reduce((sum, row) => row.reduce((a, b) => a + b, sum), 0);
    this.note.textContent = cell
      ? `${this.#name(cell[0])} → ${this.#name(cell[1])}: ${rate(matrix[cell[0]][cell[1]])}`
      : `${rate(total)} in all; the darkest cell is ${rate(this.largest().volume)}`;
  }

  #draw() {
    const { nodes, matrix } = this.#demands;
    const side = this.canvas.clientWidth;
    this.canvas.width = this.canvas.height = side * devicePixelRatio;
    const pen = this.canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "10.5px system-ui, sans-serif";
    const labels = nodes.length <= 28 ? nodes.map((_, i) => this.#name(i).slice(0, 13)) : [];
    const margin = Math.max(0, ...labels.map((label) => pen.measureText(label).width + 6));
    const cell = (side - margin) / nodes.length;
    [this.#margin, this.#cell] = [margin, cell];
    const style = getComputedStyle(this.canvas);
    const largest = this.largest().volume || 1;
    const inset = cell > 8 ? 1 : 0;
    pen.fillStyle = style.getPropertyValue("--accent");
    matrix.forEach((row, i) => row.forEach((volume, j) => {
      // The root keeps small demands visible beside a few large ones.
      pen.globalAlpha = 0.04 + 0.96 * Math.sqrt(volume / largest);
      pen.fillRect(margin + j * cell, margin + i * cell, cell - inset, cell - inset);
    }));
    pen.globalAlpha = 1;
    pen.fillStyle = pen.strokeStyle = style.getPropertyValue("--ink");
    const [row, column] = this.#chosen.map((id) => nodes.indexOf(id));
    pen.lineWidth = 2;
    if (row >= 0 && column >= 0) {
      pen.strokeRect(margin + column * cell, margin + row * cell, cell - inset, cell - inset);
    }
    pen.textBaseline = "middle";
    pen.textAlign = "right";
    labels.forEach((label, i) => pen.fillText(label, margin - 5, margin + (i + 0.5) * cell));
    pen.rotate(-Math.PI / 2);
    pen.textAlign = "left";
    labels.forEach((label, i) => pen.fillText(label, 5 - margin, margin + (i + 0.5) * cell));
  }
}
