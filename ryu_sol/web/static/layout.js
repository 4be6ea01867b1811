"use strict";
// Where each switch is drawn. It runs in the browser so that the controller never waits for it.

/** Return [x, y] for each node, in no particular unit, with y downwards. */
function layOut(nodes, links) {
  const index = new Map(nodes.map((node, i) => [node.id, i]));
  const neighbours = nodes.map(() => []);
  for (const { src, dst } of links) {
    neighbours[index.get(src)].push(index.get(dst));
    neighbours[index.get(dst)].push(index.get(src));
  }
  // Where several switches are at 0, 0, that stands for "unknown".
  const atZero = nodes.filter((node) => String(node.position) === "0,0");
  const positions = nodes.map((node) =>
    (atZero.length > 1 && atZero.includes(node) ? null : node.position));
  const known = positions.filter(Boolean);
  const distinct = new Set(known.map(String)).size;
  const usable = 2 * known.length >= nodes.length && distinct > 1;
  return usable ? fromCoordinates(positions, neighbours) : fromDistances(hopCounts(neighbours));
}

const centre = (points) =>
  [0, 1].map((axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length);

/** Keep the given positions, and put every other switch among its neighbours. */
function fromCoordinates(positions, neighbours) {
  const given = positions.map((position) => position && [position[0], -position[1]]);
  const middle = centre(given.filter(Boolean));
  const points = given.map((point) => point || middle);
  for (let round = 0; round < 40; round++) {
    neighbours.forEach((near, i) => {
      if (!given[i] && near.length) points[i] = centre(near.map((j) => points[j]));
    });
  }
  return points;
}

/** Hops between all pairs; separate parts count as one hop more than the longest way. */
function hopCounts(neighbours) {
  let longest = 1;
  const rows = neighbours.map((_, source) => {
    const hops = new Int32Array(neighbours.length).fill(-1);
    hops[source] = 0;
    const queue = [source];
    for (const node of queue) {
      for (const next of neighbours[node]) {
        if (hops[next] >= 0) continue;
        hops[next] = hops[node] + 1;
        longest = Math.max(longest, hops[next]);
        queue.push(next);
      }
    }
    return hops;
  });
  return rows.map((hops) => hops.map((value) => (value < 0 ? longest + 1 : value)));
}

/** Stress layout by stochastic descent, seeded so that the same network always looks the same. */
function fromDistances(hops) {
  const n = hops.length;
  let seed = 1;
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const points = hops.map(() => [random(), random()]);
  const widest = Math.max(1, ...hops.map((row) => Math.max(...row)));
  const rounds = 30;
  for (let round = 0; round < rounds; round++) {
    const step = widest ** 2 * (0.05 / widest ** 2) ** (round / (rounds - 1));
    for (let k = Math.min(n * n + 200, 400000); k > 0 && n > 1; k--) {
      const [i, j] = [Math.floor(random() * n), Math.floor(random() * n)];
      if (i !== j) pull(points[i], points[j], hops[i][j], Math.min(1, step / hops[i][j] ** 2));
    }
  }
  return levelled(points);
}

/** Move two points the given part of the way towards the wanted distance. */
function pull(a, b, wanted, part) {
  const [dx, dy] = [a[0] - b[0], a[1] - b[1]];
  const distance = Math.hypot(dx, dy) || 1e-9;
  const move = (part * (distance - wanted)) / distance / 2;
  a[0] -= move * dx;
  a[1] -= move * dy;
  b[0] += move * dx;
  b[1] += move * dy;
}

/** Turn the drawing so that its long axis lies across the screen. */
function levelled(points) {
  const [cx, cy] = centre(points);
  const [xy, spread] = centre(points.map(([x, y]) =>
    [(x - cx) * (y - cy), (x - cx) ** 2 - (y - cy) ** 2]));
  const angle = Math.atan2(2 * xy, spread) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return points.map(([x, y]) => [x * cos + y * sin, y * cos - x * sin]);
}

/** Fit the points to a box in pixels, and part those that would cover each other. */
function fitted(points, width, height) {
  // Above a switch there must be room for a middlebox and its name.
  const margin = [Math.min(70, width / 8), 46];
  const room = [width - 2 * margin[0], height - 2 * margin[1]];
  const spacing = Math.min(40, 0.45 * Math.sqrt((room[0] * room[1]) / points.length));
  const fit = (given) => {
    const low = [0, 1].map((axis) => Math.min(...given.map((point) => point[axis])));
    const span = [0, 1].map((axis) => Math.max(...given.map((point) => point[axis])) - low[axis]);
    const full = [0, 1].map((axis) => room[axis] / (span[axis] || 1e-9));
    // Some stretch fills the box; more would make a map hard to recognise.
    const scale = full.map((value) => Math.min(value, 1.6 * Math.min(...full)));
    return given.map((point) => point.map((value, axis) =>
      margin[axis] + room[axis] / 2 + (value - low[axis] - span[axis] / 2) * scale[axis]));
  };
  // The nudge gives switches at one place a direction to part in.
  const placed = fit(points).map(([x, y], i) => [x + Math.cos(i) / 99, y + Math.sin(i) / 99]);
  for (let round = 0; round < 25; round++) {
    placed.forEach((a, i) => {
      for (let j = 0; j < i; j++) {
        const b = placed[j];
        if ((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 < spacing ** 2) pull(a, b, spacing, 0.8);
      }
    });
  }
  return fit(placed);
}
