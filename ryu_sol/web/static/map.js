"use strict";
// The drawing of the network, for the dashboard and the report alike.

const nameOf = (node) => node.label || node.id;
const LOOKS = { on: "", off: "off", drained: "off", down: "down" };
/** A box that the plan has turned off is not expected to work. */
const isUnwell = (box) => (box.health ?? "up") !== "up" && box.state !== "off";

class NetworkMap {
  #topology = { nodes: [], links: [], middleboxes: [] };
  #names = new Map();
  #shape = "";
  #laidOut = new Set();
  #points = [];
  #view = { x: 0, y: 0, zoom: 1 };
  #chosen = [];
  #paths = [];

  constructor(element, onSwitch) {
    this.element = element;
    this.onSwitch = onSwitch;
    new ResizeObserver(() => this.#draw()).observe(element);
    element.addEventListener("wheel", (event) => this.#zoom(event), { passive: false });
    element.addEventListener("pointermove", (event) => {
      if (!event.buttons || !(event.movementX || event.movementY)) return;
      this.#view.x += event.movementX;
      this.#view.y += event.movementY;
      this.#draw();
    });
  }

  show({ nodes, links, middleboxes, down }) {
    // Parts that are down keep their places, so the order must not depend on the state.
    const all = (up, lost, key) =>
      [...up, ...lost.map((part) => ({ ...part, state: "down", directions: [] }))]
        .sort((a, b) => a[key].localeCompare(b[key], "en", { numeric: true }));
    this.#topology = {
      nodes: all(nodes, down.nodes, "id"), links: all(links, down.links, "name"), middleboxes,
    };
    this.#names = new Map(this.#topology.nodes.map((node) => [node.id, nameOf(node)]));
    this.#draw();
  }

  /** Mark these switches, and trace these paths. */
  highlight(switches, paths) {
    this.#chosen = switches;
    this.#paths = paths;
    this.#draw();
  }

  #zoom(event) {
    event.preventDefault();
    const { left, top } = this.element.getBoundingClientRect();
    const [x, y] = [event.clientX - left, event.clientY - top];
    const view = this.#view;
    const zoom = Math.max(1, Math.min(40, view.zoom * Math.exp(-event.deltaY / 400)));
    const change = zoom / view.zoom;
    const kept = { x: x - (x - view.x) * change, y: y - (y - view.y) * change, zoom };
    this.#view = zoom === 1 ? { x: 0, y: 0, zoom } : kept;
    this.#draw();
  }

  /** Each switch's place on screen. Only a new switch or link moves them. */
  #places() {
    const { nodes, links } = this.#topology;
    const { width, height } = this.element.getBoundingClientRect();
    const shape = JSON.stringify([width, height, nodes.map((node) => [node.id, node.position])]);
    if (shape !== this.#shape || links.some((link) => !this.#laidOut.has(link.name))) {
      this.#shape = shape;
      this.#laidOut = new Set(links.map((link) => link.name));
      this.#points = nodes.length ? fitted(layOut(nodes, links), width, height) : [];
    }
    const { x, y, zoom } = this.#view;
    const onScreen = this.#points.map((point) => [x + point[0] * zoom, y + point[1] * zoom]);
    return new Map(nodes.map((node, i) => [node.id, onScreen[i]]));
  }

  #draw() {
    const { nodes, links, middleboxes } = this.#topology;
    const places = this.#places();
    const size = Math.max(0.35, Math.min(1, this.#view.zoom * Math.sqrt(30 / nodes.length)));
    const ends = linkEnds(links, places, size);
    const busiestLast = [...links].sort((a, b) => busiest(a) - busiest(b));
    const boxes = boxPlaces(middleboxes, places, size);
    this.element.replaceChildren(
      svg("g", { class: "routes" }, this.#paths.map((path) => drawPath(path, ends, size))),
      svg("g", {}, busiestLast.map((link) => this.#drawLink(link, ends.get(link.name), size))),
      svg("g", {}, middleboxes.map((box, i) => drawBox(box, boxes[i], size))),
      svg("g", {}, nodes.map((node) => this.#drawSwitch(node, places.get(node.id), size))),
      svg("g", {}, this.#drawLabels(places, boxes, size)),
    );
  }

  #drawLink(link, [from, to], size) {
    const middle = centre([from, to]);
    const stroke = (start, load, capacity, offset, width, kind) => {
      const [[x1, y1], [x2, y2]] = [start, middle].map((point) => beside(point, from, to, offset));
      const colour = heat(usage(load, capacity));
      return svg("line", { x1, y1, x2, y2, stroke: colour, "stroke-width": width, class: kind });
    };
    const lines = link.directions.flatMap(({ src, capacity, planned, measured }) => {
      const start = src === link.src ? from : to;
      if (measured == null) return [stroke(start, planned, capacity, 0, 6 * size, "planned")];
      return [
        stroke(start, measured, capacity, 0, 6 * size, "measured"),
        stroke(start, planned, capacity, 6 * size, 2.4 * size, "planned"),
      ];
    });
    if (link.state === "down") lines.push(svg("line", { x1: from[0], y1: from[1], x2: to[0], y2: to[1] }));
    const about = link.directions.map((way) =>
      `${this.#names.get(way.src)} → ${this.#names.get(way.dst)}: ${loadText(way)}`);
    const title = svg("title", {}, [[`${link.name} (${link.state})`, ...about].join("\n")]);
    return svg("g", { class: `link ${LOOKS[link.state]}` }, [title, ...lines]);
  }

  #drawSwitch(node, [cx, cy], size) {
    const kinds = [
      "switch", node.hosts && "hosts", LOOKS[node.state], this.#chosen.includes(node.id) && "chosen",
    ];
    const facts = [
      `${nameOf(node)} (switch ${node.id}, ${node.state})`, node.hosts && `${node.hosts} hosts`,
      node.rules != null && `${node.rules} rules`,
      node.pipeline && `${node.pipeline}-table pipeline`,
    ];
    const title = svg("title", {}, [facts.filter(Boolean).join("\n")]);
    const look = { cx, cy, r: 8 * size, class: kinds.filter(Boolean).join(" ") };
    const circle = svg("circle", look, [title]);
    circle.addEventListener("pointerdown", () => this.onSwitch(node.id));
    return circle;
  }

  /** Name what there is room for, the chosen and best-connected switches first. */
  #drawLabels(places, boxes, size) {
    const { nodes, links, middleboxes } = this.#topology;
    const rank = new Map(nodes.map((node) => [node.id, this.#chosen.includes(node.id) ? 1e6 : 0]));
    for (const { src, dst } of links) for (const id of [src, dst]) rank.set(id, rank.get(id) + 1);
    const named = [...nodes].sort((a, b) => rank.get(b.id) - rank.get(a.id));
    const wishes = [
      ...named.map((node) => [nameOf(node), places.get(node.id), 8 * size + 13]),
      ...middleboxes.map((box, i) => [box.name, boxes[i], -7 * size - 4]),
    ];
    const gap = 14 + 90 * (1 - size) ** 2;
    const taken = [];
    return wishes.flatMap(([name, [x, y], offset]) => {
      const text = name.length > 22 ? `${name.slice(0, 21)}…` : name;
      const spot = { x, y: y + offset, half: 3.3 * text.length };
      const crowded = taken.some((other) => Math.abs(other.y - spot.y) < gap
        && Math.abs(other.x - x) < other.half + spot.half + gap - 12);
      if (crowded) return [];
      taken.push(spot);
      return [svg("text", { x, y: spot.y, "text-anchor": "middle" }, [text])];
    });
  }
}

const busiest = (link) =>
  Math.max(0, ...link.directions.map((way) => usage(way.measured ?? way.planned, way.capacity)));

function loadText({ measured, planned, capacity }) {
  const loads = [measured != null && `${rate(measured)} measured`, `${rate(planned)} planned`];
  return loads.filter(Boolean).join(", ") + (capacity ? `, of ${rate(capacity)}` : "");
}

/** Return the point, moved sideways to the line between `from` and `to`. */
function beside([x, y], from, to, offset) {
  const [dx, dy] = [to[0] - from[0], to[1] - from[1]];
  const length = Math.hypot(dx, dy) || 1;
  return [x - (dy / length) * offset, y + (dx / length) * offset];
}

/** Return both ends of each link by name, with parallel links side by side. */
function linkEnds(links, places, size) {
  const bundles = new Map();
  for (const link of links) {
    const key = JSON.stringify([link.src, link.dst].sort());
    bundles.set(key, [...(bundles.get(key) || []), link]);
  }
  const ends = new Map();
  for (const bundle of bundles.values()) {
    const [from, to] = [places.get(bundle[0].src), places.get(bundle[0].dst)];
    const pitch = size * Math.min(12, 36 / bundle.length);
    bundle.forEach((link, i) => ends.set(link.name, [link.src, link.dst].map((id) =>
      beside(places.get(id), from, to, (i - (bundle.length - 1) / 2) * pitch))));
  }
  return ends;
}

/** Return each box's place, in a row above its switch that leaves room for their names. */
function boxPlaces(boxes, places, size) {
  const spread = (row) => Math.min(7 * Math.max(...row.map((box) => box.name.length)) + 4, 240 / row.length);
  return boxes.map((box) => {
    const row = boxes.filter((other) => other.switch === box.switch);
    const [x, y] = places.get(box.switch);
    return [x + (row.indexOf(box) - (row.length - 1) / 2) * spread(row) * size, y - 19 * size];
  });
}

function drawBox(box, [x, y], size) {
  const side = 14 * size;
  const fill = heat(usage(box.measured ?? box.planned, box.capacity));
  const about = `${box.name} (${box.services.join(", ")}; ${box.health ?? box.state})\n${loadText(box)}`;
  return svg("rect", {
    x: x - side / 2, y: y - side / 2, width: side, height: side, rx: 2, fill,
    class: isUnwell(box) ? "box unwell" : "box",
    "fill-opacity": box.state === "on" ? 1 : 0.3,
  }, [svg("title", {}, [about])]);
}

function drawPath(path, ends, size) {
  const hops = path.links.filter((name) => ends.has(name)).map((name) => ends.get(name));
  const d = hops.map(([from, to]) => `M${from}L${to}`).join("");
  return svg("path", { d, class: "route", "stroke-width": 6 + size * (14 + 8 * path.fraction) });
}
