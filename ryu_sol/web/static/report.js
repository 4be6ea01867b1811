"use strict";
// Shows the documents that a report carries within itself.

const report = JSON.parse(byId("report").textContent);
const between = (src, dst) => report.classes.filter((entry) => entry.src === src && entry.dst === dst);
new Page(between).show(report).then(() => showState("report"));
