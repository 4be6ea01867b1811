"use strict";
// Fills the page from the API's documents. live.js and report.js supply them.

class Page {
  #pair = [];
  #picked = false;
  #names = new Map();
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
    showLegend(measured);
    this.#showLinks(topology.links, measured);
    this.#showBoxes(topology.middleboxes, measured);
    showHealth(status.middleboxes);
    showPipelines(status.pipelines);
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
    const [from, to = "…"] = pair.map((id) => this.#names.get(id) ?? id);
    const reason = this.#picked ? "" : " (the largest demand)";
    byId("pair").textContent = pair.length ? `${from} → ${to}${reason}` : "";
    const hint = [
      "Click two switches, or a cell of the matrix.", "Now click the destination.",
      "No class between these switches is on record.",
    ][pair.length];
    const parts = classes.flatMap((entry) => this.#describeClass(entry));
    byId("paths").replaceChildren(...(parts.length ? parts : [html("p", { class: "note" }, [hint])]));
    this.map.highlight(pair, classes.flatMap((entry) => entry.paths));
    this.matrix.highlight(pair);
    this.#showBypasses(classes.flatMap((entry) => entry.paths));
  }

  #showBypasses(paths) {
    byId("bypasses-card").hidden = !this.#bypasses.length;
    const named = (ids, between) => ids.map((id) => this.#names.get(id) ?? id).join(between);
    const isCrossed = ({ link, src }) =>
      paths.some((path) => path.links.some((name, at) => name === link && path.nodes[at] === src));
    const rows = this.#bypasses.filter(isCrossed).flatMap(({ src, avoid, paths: ways }) => {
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
        return [this.#names.get(id) ?? id, ...boxes.map((box) => `[${box}]`)].join(" ");
      }).join(" › "),
    ]);
    const heading = html("h3", {}, [`${name} `, html("small", {}, [rate(volume)])]);
    return [heading, rows.length ? table([], rows) : html("p", { class: "note" }, ["Not routed."])];
  }

  #showLinks(links, measured) {
    const load = (way) => usage(way.measured ?? way.planned, way.capacity);
    const ways = links.flatMap((link) => link.directions).sort((a, b) => load(b) - load(a));
    const rows = ways.slice(0, 6).map((way) =>
      [`${this.#names.get(way.src)} → ${this.#names.get(way.dst)}`, ...loadCells(way, measured)]);
    byId("links").replaceChildren(table(["link", ...loadHeader(measured)], rows));
  }

  #showBoxes(boxes, measured) {
    byId("boxes-card").hidden = !boxes.length;
    const rows = boxes.map((box) => [
      box.state === "on" ? box.name : `${box.name} (${box.state})`,
      box.services.join(", "), ...loadCells(box, measured),
    ]);
    byId("boxes").replaceChildren(table(["box", "service", ...loadHeader(measured)], rows));
  }
}

const loadHeader = (measured) => [...(measured ? ["measured"] : []), "planned", "capacity"];

function loadCells(part, measured) {
  const cell = (load) => (part.capacity ? gauge(usage(load, part.capacity)) : rate(load));
  return [...(measured ? [cell(part.measured)] : []), cell(part.planned), rate(part.capacity)];
}

function showFigures({ switches, links, hosts, rules, plan, utilisation }) {
  const figures = [
    ["switches", count(switches)],
    ["links", count(links)],
    hosts > 0 && ["hosts", count(hosts)],
    rules != null && ["rules", count(rules)],
    ...["measured", "planned", "installed"].map((kind) =>
      utilisation[kind] != null && [`busiest link, ${kind}`, percent(utilisation[kind])]),
    plan && ["objective", figure(plan.objective)],
    plan && [`gap (${plan.status.replace("_", " ")})`, percent(plan.gap)],
  ];
  byId("figures").replaceChildren(...figures.filter(Boolean).map(([name, value]) =>
    html("div", {}, [html("dt", {}, [name]), html("dd", {}, [value])])));
}

function showLegend(measured) {
  const ramp = html("i");
  const stops = RAMP.map(([at]) => `${heat(at)} ${100 * at}%`);
  ramp.style.background = `linear-gradient(to right, ${stops.join(", ")})`;
  const keys = [
    measured ? "thick: measured, thin: planned" : "planned load",
    "● switch with hosts", "■ middlebox", "dashed: off or drained", "halo: chosen paths",
  ];
  byId("legend").replaceChildren(
    html("span", {}, ["0%", ramp, "100%"]), ...keys.map((key) => html("span", {}, [key])));
}

function showHealth(boxes) {
  byId("health-card").hidden = !boxes.length;
  const rows = boxes.map((box) => [
    box.name,
    box.kind,
    html("span", { class: box.health === "up" ? "" : "unwell" },
      [box.drained ? `${box.health}, drained` : box.health]),
    ...[box.packets_in, box.packets_out, box.unmatched].map(count),
  ]);
  byId("health").replaceChildren(table(["box", "kind", "health", "in", "out", "unmatched"], rows));
}

function showPipelines(groups) {
  byId("pipelines-card").hidden = !groups.length;
  const rows = groups.map(({ switches, pipeline, first_table: first, reasons, without }) => [
    switches.length > 8 ? `${count(switches.length)} switches` : switches.join(", "),
    `${pipeline}-table${first ? ` from table ${first}` : ""}`,
    reasons.join("; "),
    without.join(", "),
  ]);
  byId("pipelines").replaceChildren(table(["switches", "pipeline", "why", "without"], rows));
}

function showReplans(replans) {
  byId("replans-card").hidden = !replans.length;
  const rows = replans.slice(-6).reverse().map((replan) => [
    new Date(1000 * replan.time).toLocaleTimeString("en-GB"),
    replan.cause,
    `${Math.round(1000 * replan.seconds)}\u00a0ms`,
    percent(replan.gap),
    count(replan.rules_changed),
  ]);
  byId("replans").replaceChildren(table(["time", "cause", "took", "gap", "rules changed"], rows));
}

function showState(text, kind = "") {
  Object.assign(byId("state"), { textContent: text, className: kind });
}
