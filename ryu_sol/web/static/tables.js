"use strict";
// The figures at the top of the page and the tables at its foot. `name(id)` names a switch.

const ROWS = 6;
const loadHeader = (measured) => [...(measured ? ["measured"] : []), "planned", "capacity"];

function loadCells(part, measured) {
  const cell = (load) => (part.capacity ? gauge(usage(load, part.capacity)) : rate(load));
  return [...(measured ? [cell(part.measured)] : []), cell(part.planned), rate(part.capacity)];
}

/** Fill a card with a table, or hide it if there are no rows. */
function showTable(id, header, rows) {
  byId(`${id}-card`).hidden = !rows.length;
  byId(id).replaceChildren(table(header, rows));
}

function showFigures({ switches, links, hosts, rules, plan, utilisation, down }) {
  const parts = (kind, up) => (down[kind].length
    ? [kind, `${count(up)} up, ${count(down[kind].length)} down`, "down"] : [kind, count(up)]);
  const figures = [
    parts("switches", switches),
    parts("links", links),
    hosts > 0 && ["hosts", count(hosts)],
    rules != null && ["rules", count(rules)],
    ...["measured", "planned", "installed"].map((kind) =>
      utilisation[kind] != null && [`busiest link, ${kind}`, percent(utilisation[kind])]),
    plan && ["objective", figure(plan.objective)],
    plan && [`gap (${plan.status.replace("_", " ")})`, percent(plan.gap)],
  ];
  byId("figures").replaceChildren(...figures.filter(Boolean).map(([name, value, look = ""]) =>
    html("div", { class: look }, [html("dt", {}, [name]), html("dd", {}, [value])])));
}

function showLinks(links, measured, name) {
  const load = ({ way }) => usage(way.measured ?? way.planned, way.capacity);
  const ways = links.flatMap((link) => link.directions.map((way) => ({ link, way })));
  const rows = ways.sort((a, b) => load(b) - load(a)).slice(0, ROWS).map(({ link, way }) => {
    const alike = ways.filter((other) => other.way.src === way.src && other.way.dst === way.dst);
    const which = alike.length > 1 ? ` (${link.name})` : "";
    return [`${name(way.src)} → ${name(way.dst)}${which}`, ...loadCells(way, measured)];
  });
  showTable("links", ["link", ...loadHeader(measured)], rows);
}

/** `planned` lacks the boxes whose ports are down, and a report has no `live` ones. */
function showBoxes(planned, live, measured) {
  const loads = new Map(planned.map((box) => [box.name, box]));
  const rows = (live.length ? live : planned).map((each) => {
    const box = { ...loads.get(each.name), ...each };
    const state = box.drained ? " (drained)" : box.state === "off" ? " (off)" : "";
    const about = [box.name + state, box.services.join(", ")];
    if (!live.length) return [...about, ...loadCells(box, measured)];
    const health = html("span", { class: isUnwell(box) ? "unwell" : "" }, [box.health]);
    const packets = [box.packets_in, box.packets_out, box.unmatched].map(count);
    return [...about, box.kind, health, ...loadCells(box, measured), ...packets];
  });
  const rest = live.length
    ? ["kind", "health", ...loadHeader(measured), "packets in", "out", "unmatched"]
    : loadHeader(measured);
  showTable("boxes", ["box", "service", ...rest], rows);
}

function showPipelines(groups, name) {
  const rows = groups.map(({ switches, pipeline, first_table: first, reasons, without }) => [
    switches.length > 8 ? `${count(switches.length)} switches` : switches.map(name).join(", "),
    `${pipeline}-table${first ? ` from table ${first}` : ""}`,
    reasons.join("; "),
    without.join(", "),
  ]);
  showTable("pipelines", ["switches", "pipeline", "why", "without"], rows);
}

function showReplans(replans) {
  const rows = replans.slice(-ROWS).reverse().map((replan) => [
    new Date(1000 * replan.time).toLocaleTimeString("en-GB"),
    replan.cause,
    `${Math.round(1000 * replan.seconds)}\u00a0ms`,
    percent(replan.gap),
    count(replan.rules_changed),
  ]);
  showTable("replans", ["time", "cause", "took", "gap", "rules changed"], rows);
}
