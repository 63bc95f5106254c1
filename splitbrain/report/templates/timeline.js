// The charts, the lanes, the messages and the history all show one stretch of time: `view`.
const timeline = byId("timeline-charts");
const whole = timeline ? Number(timeline.dataset.duration) : 0;
const DEEPEST = 2000;

function ticks(from, to, room) {
  const least = (to - from) / Math.max(2, room / 110), power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((each) => each * power).find((each) => each >= least);
  const labels = [];
  for (let n = Math.ceil(from / step); n * step <= to; n++) {
    const label = document.createElement("span");
    label.textContent = Number((n * step).toPrecision(10)) + timeline.dataset.unit;
    label.style.left = (n * step - from) * 100 / (to - from) + "%";
    labels.push(label);
  }
  return labels;
}

function show(from, to) {
  const length = Math.min(whole, Math.max(to - from, whole / DEEPEST));
  from = Math.min(Math.max(0, (from + to - length) / 2), whole - length);
  to = from + length;
  view = length < whole ? [from, to] : null;
  timeline.style.setProperty("--left", -from * 100 / length + "%");
  timeline.style.setProperty("--width", whole * 100 / length + "%");
  timeline.querySelectorAll(".plot svg").forEach((svg) =>
    svg.setAttribute("viewBox", `${from * 100 / whole} 0 ${length * 100 / whole} 100`));
  timeline.querySelectorAll(".axis").forEach((axis) => axis.replaceChildren(...ticks(from, to, axis.clientWidth)));
  byId("in-view").textContent = view ? `${from.toFixed(3)} to ${to.toFixed(3)}${timeline.dataset.unit}` : "the whole run";
  byId("zoom-out").disabled = byId("zoom-all").disabled = !view;
  byId("pan-earlier").disabled = from <= 0;
  byId("pan-later").disabled = to >= whole;
  const marks = [...document.querySelectorAll(".messages [data-time]")];
  const mark = view && marks.findLast((each) => Number(each.dataset.time) <= from);
  if (mark) mark.closest(".scroll").scrollLeft = mark.getAttribute("x") - 20;
  filter();
}

const shown = () => view || [0, whole];
function zoom(factor, share = 0.5) {
  const [from, to] = shown(), fixed = from + share * (to - from);
  show(fixed - (fixed - from) * factor, fixed + (to - fixed) * factor);
}
function pan(share, [from, to] = shown()) {
  show(from + share * (to - from), to + share * (to - from));
}
function shareAt(event) {
  const box = timeline.querySelector(".axis").getBoundingClientRect();
  return Math.min(1, Math.max(0, (event.clientX - box.left) / box.width));
}

function drag(down) {
  const area = down.target.closest(".plot, .track, .axis");
  if (!area || down.button || down.target.closest("a")) return;
  const [from, to] = shown(), began = shareAt(down), selects = area.matches(".plot");
  const box = document.createElement("div");
  box.className = "selection";
  if (selects) area.append(box);
  area.setPointerCapture(down.pointerId);
  area.onpointermove = (move) => {
    const now = shareAt(move);
    if (selects) box.style.cssText = `left:${Math.min(began, now) * 100}%;width:${Math.abs(now - began) * 100}%`;
    else pan(began - now, [from, to]);
  };
  area.onpointerup = area.onpointercancel = (up) => {
    area.onpointermove = area.onpointerup = area.onpointercancel = null;
    box.remove();
    const ends = [began, shareAt(up)].sort((a, b) => a - b);
    if (selects && up.type === "pointerup" && ends[1] - ends[0] > 0.01) show(...ends.map((end) => from + end * (to - from)));
  };
}

function goToMoment(hash) {
  const [, from, to] = hash.match(/^#t=([\d.]+)-([\d.]+)$/) || [];
  if (!timeline || !(Number(to) >= Number(from))) return;
  show(Number(from), Number(to));
  byId("timeline").scrollIntoView();
}

if (timeline) {
  byId("zoom-in").onclick = () => zoom(0.5);
  byId("zoom-out").onclick = () => zoom(2);
  byId("zoom-all").onclick = byId("all-times").onclick = timeline.ondblclick = () => show(0, whole);
  byId("pan-earlier").onclick = () => pan(-0.5);
  byId("pan-later").onclick = () => pan(0.5);
  timeline.onpointerdown = drag;
  timeline.addEventListener("wheel", (event) => {
    if (event.ctrlKey || event.metaKey) zoom(2 ** Math.max(-1, Math.min(1, event.deltaY / 200)), shareAt(event));
    else if (view && Math.abs(event.deltaX) > Math.abs(event.deltaY)) pan(event.deltaX / 600);
    else return;
    event.preventDefault();
  }, { passive: false });
  show(0, whole);
}

function follow(hash) {
  // An operation may lie outside the view, which then moves to it.
  const row = rows.find((each) => "#op-" + each[0] === hash);
  if (row && !isInView(row)) show(row[1] - (view[1] - view[0]) / 2, row[1] + (view[1] - view[0]) / 2);
  reveal(hash);
  goToMoment(hash);
}
// A click on the link that is already in the address bar changes no hash.
document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#op-'], a[href^='#t=']");
  if (link) setTimeout(follow, 0, link.getAttribute("href"));
});
addEventListener("hashchange", () => follow(location.hash));
draw();
follow(location.hash);
