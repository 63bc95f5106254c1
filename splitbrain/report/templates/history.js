"use strict";
const PAGE = 40;
const byId = (id) => document.getElementById(id);
const rows = JSON.parse(byId("rows").textContent).sort((a, b) => a[0] - b[0]);
const filters = ["by-process", "by-key", "by-outcome", "by-node"].map(byId);
let matching = rows, first = 0;
// The stretch of time that the timeline is zoomed to, or null for all.
let view = null;
const isInView = (row) => !view || (row[1] <= view[1] && row[1] + row[2] >= view[0]);

function draw(chosen) {
  const lines = matching.slice(first, first + PAGE).map(([index, began, took, process, type, f, value, error, , node]) => {
    const line = document.createElement("tr");
    line.id = "op-" + index;
    line.className = index === chosen ? "chosen" : "";
    const cells = ["T" + index, began, took, process, type, f, error ? `${value} (${error})` : value, node];
    const styles = ["", "number", "number", "", "", "", "wide", ""];
    cells.forEach((text, at) => Object.assign(line.insertCell(), { textContent: text, className: styles[at] }));
    return line;
  });
  byId("operations").replaceChildren(...lines);
  byId("shown").textContent = lines.length ? `${first + 1} to ${first + lines.length} of ${matching.length}` : "none";
  byId("all-times").hidden = !view;
  byId("earlier").disabled = first === 0;
  byId("later").disabled = first + PAGE >= matching.length;
}

function filter() {
  const [process, key, outcome, node] = filters.map((field) => field.value.trim());
  matching = rows.filter((row) => isInView(row) && (!node || row[9] === node) &&
    (!process || row[3] === process) && (!key || row[8].includes(key)) && (!outcome || row[4] === outcome));
  first = 0;
  draw();
}

function reveal(hash) {
  const row = rows.find((each) => "#op-" + each[0] === hash);
  if (!row) return;
  filters.forEach((field) => { field.value = ""; });
  filter();
  first = Math.max(0, matching.indexOf(row) - PAGE / 4);
  draw(row[0]);
  byId("op-" + row[0]).scrollIntoView({ block: "center" });
}

filters.forEach((field) => field.addEventListener("input", filter));
byId("earlier").onclick = () => { first = Math.max(0, first - PAGE); draw(); };
byId("later").onclick = () => { first += PAGE; draw(); };

document.querySelectorAll("[data-start-at]").forEach((box) => { box.scrollLeft = Number(box.dataset.startAt); });
document.querySelectorAll("input[data-kind]").forEach((box) => box.addEventListener("change", () => {
  document.querySelectorAll(".messages .k" + box.dataset.kind).forEach((line) => {
    line.style.display = box.checked ? "" : "none";
  });
}));
