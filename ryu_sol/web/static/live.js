"use strict";
// Keeps the page current from a running controller.

async function read(route, query = {}) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(`api/v1/${route}?${new URLSearchParams(query)}`, {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(10000),
  });
  byId("login").hidden = response.status !== 401;
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

const page = new Page((src, dst) => read("plan", { src, dst }).then((plan) => plan.classes, () => []));

async function refresh() {
  const started = performance.now();
  try {
    const [status, topology, demands] = await Promise.all(
      ["status", "topology", "demands"].map((route) => read(route)));
    await page.show({ status, topology, demands });
    const role = status.role === "single" ? "live" : status.role;
    showState(status.ready ? role : "learning the network", status.ready ? "good" : "");
  } catch (error) {
    const silent = error instanceof TypeError || error instanceof DOMException;
    showState(silent ? "the controller does not answer; these figures are old" : error.message, "bad");
  }
  // A large network is asked less often, so that watching never burdens the controller.
  setTimeout(refresh, Math.max(1000, 10 * (performance.now() - started)));
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
});
refresh();
