"use strict";
// Fills the page from the API's documents. live.js and report.js supply them.

/** As the solver has it, a class with this much admitted is whole. */
const WHOLE = 0.999;

class Page {
  #pair = [];
  #picked = false;
  #names = new Map();
  #name = (id) => this.#names.get(id) ?? id;
  #bypasses = [];

  /** `classesOf(src, dst)` gives the plan's classes between two switches, or a promise of them. */
  constructor(classesOf) {
    this.classesOf = classesOf;
    this.map = new NetworkMap(byId("map"), (id) =>
      this.#pick(this.#pair.length === 1 ? [this.#pair[0], id] : [id]));
    this.matrix = new DemandMatrix(byId("matrix"), byId("matrix-note"), (pair) => this.#pick(pair));
  }

  async show({ status, topology, demands }) {
    this.#names = new Map(topology.nodes.map((node) => [node.id, nameOf(node)]));
    this.#bypasses = topology.bypasses;
    const measured = status.utilisation.measured != null;
    byId("subject").textContent = [status.app, topology.name].filter(Boolean).join(" · ");
    byId("warnings").replaceChildren(...status.warnings.map((text) => html("li", {}, [text])));
    showFigures(status);
    showLegend(status.app, measured);
    showLinks(topology.links, measured, this.#name);
    showBoxes(topology.middleboxes, status.middleboxes, measured);
    showPipelines(status.pipelines, this.#name);
    showReplans(status.replans);
    this.map.show(topology);
    this.matrix.show(demands, this.#names);
    if (!this.#picked) this.#pair = this.matrix.largest().pair;
    await this.#showPaths();
  }

  #pick(pair) {
    this.#picked = true;
    this.#pair = pair;
    this.#showPaths();
  }

  async #showPaths() {
    const pair = this.#pair;
    const classes = pair.length === 2 ? await this.classesOf(...pair) : [];
    if (pair !== this.#pair) return;
    const [from, to = "…"] = pair.map(this.#name);
    const reason = this.#picked ? "" : " (the largest demand)";
    byId("pair").textContent = pair.length ? `${from} → ${to}${reason}` : "";
    const hint = [
      "Click two switches, or a cell of the matrix.", "Now click the destination.",
      "No class between these switches is on record.",
    ][pair.length];
    const largestFirst = [...classes].sort((a, b) => b.volume - a.volume);
    const parts = largestFirst.flatMap((entry) => this.#describeClass(entry));
    byId("paths").replaceChildren(...(parts.length ? parts : [html("p", { class: "note" }, [hint])]));
    this.map.highlight(pair, classes.flatMap((entry) => entry.paths));
    this.matrix.highlight(pair);
    this.#showBypasses(classes.flatMap((entry) => entry.paths));
  }

  #showBypasses(paths) {
    byId("bypasses-card").hidden = !this.#bypasses.length;
    const named = (ids, between) => ids.map(this.#name).join(between);
    const isCrossed = ({ link, src }) =>
      paths.some((path) => path.links.some((name, at) => name === link && path.nodes[at] === src));
    const shown = this.#bypasses.filter(isCrossed).sort((a, b) => a.avoid.length - b.avoid.length);
    const rows = shown.flatMap(({ src, avoid, paths: ways }) => {
      const link = named([src, ways[0].nodes.at(-1)], " → ");
      const title = avoid.length ? `${link} (avoiding ${named(avoid, ", ")})` : link;
      return ways.map((way, at) => [at ? "" : title, percent(way.fraction), named(way.nodes, " › ")]);
    });
    const none = html("p", { class: "note" }, ["No link on these paths has a bypass."]);
    byId("bypasses").replaceChildren(rows.length ? table(["link", "share", "way round"], rows) : none);
  }

  #describeClass({ name, volume, paths }) {
    const rows = paths.map((path) => [
      percent(path.fraction),
      path.nodes.map((id, place) => {
        const boxes = path.middleboxes.filter((_, i) => path.stops[i] === place);
        return [this.#name(id), ...boxes.map((box) => `[${box}]`)].join(" ");
      }).join(" › "),
    ]);
    const admitted = paths.reduce((sum, path) => sum + path.fraction, 0);
    if (paths.length && admitted < WHOLE) rows.push([percent(1 - admitted), "not admitted"]);
    const heading = html("h3", {}, [`${name} `, html("small", {}, [rate(volume)])]);
    return [heading, rows.length ? table([], rows) : html("p", { class: "note" }, ["Not routed."])];
  }
}

function showLegend(app, measured) {
  const ramp = html("i");
  const stops = RAMP.map(([at, colour]) => `rgb(${colour.join(" ")}) ${100 * at}%`);
  ramp.style.background = `linear-gradient(to right, ${stops.join(", ")})`;
  const keys = [
    measured ? "thick: measured, thin: planned" : "planned load",
    "● switch with hosts", "■ middlebox",
    `dashed: ${app === "panopticon" ? "not upgraded" : "off"} or drained`, "red dashes: down",
    "halo: paths",
  ];
  byId("legend").replaceChildren(
    html("span", {}, ["0%", ramp, "100%"]), ...keys.map((key) => html("span", {}, [key])));
}

function showState(text, kind = "") {
  Object.assign(byId("state"), { textContent: text, className: kind });
}
