// Flushes in time, on a lane for each CPU. A full flush is a tall mark, and a page a short one.

const [LANES_LEFT, LANES_WIDTH, LANE_HEIGHT] = [46, 730, 38];
const MAX_LISTED = 200;
const REASON_COLOURS = ["#d9437a", "#2f6fde", "#12a08a", "#e8a020", "#7b57d6", "#e2662c", "#2a9fd0", "#4f9a2f"];

const flushes = data.flushes ?? [];
const flushesByReason = Map.groupBy(flushes, ({ reason }) => reason);
const editReasons = [...flushesByReason.keys()].filter((reason) => reason !== "switch");

/** @type {(reason: string) => string} */
const reasonColour = (reason) =>
  reason === "switch" ? "#9aa5b5" : REASON_COLOURS[editReasons.indexOf(reason) % REASON_COLOURS.length];

/** @type {(nanoseconds: number) => string} */
const milliseconds = (nanoseconds) => `${(nanoseconds / 1e6).toFixed(3)} ms`;

/**
 * Dragging zooms in, and a double click zooms out.
 * @type {(picture: SVGElement, height: number, timeAt: (x: number) => number) => void}
 */
function enableZoom(picture, height, timeAt) {
  const band = shape("rect", { class: "selection", y: 0, height, width: 0 });
  const xOf = ({ clientX, clientY }) =>
    new DOMPoint(clientX, clientY).matrixTransform(picture.getScreenCTM().inverse()).x;
  let anchor = null;
  picture.append(band);
  picture.onpointerdown = (event) => {
    anchor = xOf(event);
    picture.setPointerCapture(event.pointerId);
  };
  picture.onpointermove = (event) => {
    if (anchor === null) return;
    band.setAttribute("x", Math.min(anchor, xOf(event)));
    band.setAttribute("width", Math.abs(anchor - xOf(event)));
  };
  picture.onpointerup = (event) => {
    const [from, to] = [anchor ?? xOf(event), xOf(event)].sort((first, second) => first - second);
    anchor = null;
    if (to - from > 3) drawPeriod(timeAt(from), timeAt(to));
  };
  picture.ondblclick = drawWholeRun;
}

/** @type {(shown: object[], from: number, to: number) => SVGElement} */
function lanes(shown, from, to) {
  const height = Math.min(data.layout.cpus, 16) * LANE_HEIGHT;
  const picture = shape("svg", { viewBox: `0 0 ${LANES_LEFT + LANES_WIDTH + 4} ${height + 16}` });
  for (let y = 0; y < height; y += LANE_HEIGHT) {
    picture.append(
      shape("rect", { class: "lane", x: LANES_LEFT, y, width: LANES_WIDTH + 2, height: LANE_HEIGHT - 4, rx: 3 }),
      shape("text", { x: 0, y: y + 21 }, `CPU ${y / LANE_HEIGHT}`),
    );
  }
  const timeAt = (x) => from + ((x - LANES_LEFT) / LANES_WIDTH) * (to - from);
  for (const [part, anchor] of [[0, "start"], [0.25, "middle"], [0.5, "middle"], [0.75, "middle"], [1, "end"]]) {
    const x = LANES_LEFT + part * LANES_WIDTH;
    picture.append(shape("text", { class: "quiet", x, y: height + 11, "text-anchor": anchor }, milliseconds(timeAt(x))));
  }
  const drawn = new Set();
  for (const flush of shown) {
    const x = Math.round(LANES_LEFT + ((flush.time_ns - from) / (to - from)) * LANES_WIDTH);
    const key = `${x} ${flush.cpu} ${flush.scope} ${flush.reason}`;
    if (drawn.has(key)) continue;
    drawn.add(key);
    const inset = flush.scope === "page" ? 9 : 0;
    picture.append(shape("rect", {
      x, y: flush.cpu * LANE_HEIGHT + inset, width: 2, height: LANE_HEIGHT - 4 - 2 * inset,
      fill: reasonColour(flush.reason),
    }, shape("title", {}, `${flush.reason}: ${flush.addr ?? "all"}\n${flush.cause}`)));
  }
  enableZoom(picture, height, timeAt);
  return picture;
}

/** @type {(from: number, to: number) => void} */
function drawPeriod(from, to) {
  const shown = flushes.filter(({ time_ns }) => from <= time_ns && time_ns <= to);
  byId("flush-count").textContent =
    `${count(shown.length, "flush", "flushes")}; tall marks are full. Drag to zoom, double-click to return.`;
  fill(byId("lanes"), [lanes(shown, from, to)]);
  const columns = [["Time", "number"], ["CPU", "number"], ["Pid", "number"], ["Page", ""], ["Reason", ""], ["Cause", "name"]];
  const rows = shown.slice(0, MAX_LISTED).map(({ time_ns, cpu, pid, owner, addr, reason, cause }) => [
    milliseconds(time_ns),
    `${cpu}`,
    `${pid}`,
    addr && processes.has(owner) ? link(addr, () => selectAddress(owner, BigInt(addr))) : addr ?? "all",
    element("span", {}, swatch(reasonColour(reason)), reason),
    cause,
  ]);
  fill(byId("flush-list"), [table(columns, rows)]);
  if (shown.length > MAX_LISTED) byId("flush-list").append(quiet("Zoom in to list the rest."));
}

function drawWholeRun() {
  const from = flushes[0].time_ns;
  drawPeriod(from, Math.max(flushes.at(-1).time_ns, from + 1000));
}

function drawTimeline() {
  if (!flushes.length) {
    const advice = "Run with --trace FILE, and give the same option to the report, to see flushes in time.";
    fill(byId("lanes"), [quiet(data.flushes ? "The trace has no flushes." : advice)]);
    return;
  }
  fill(byId("reasons"), [...flushesByReason].map(([reason, list]) =>
    element("span", {}, swatch(reasonColour(reason)), `${reason} `, quiet(`${list.length}`))));
  drawWholeRun();
}
