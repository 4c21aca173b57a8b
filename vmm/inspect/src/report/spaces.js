// Each process's mappings, with a strip that shows which of their pages are resident.

const STRIP_CELLS = 56;


const mappingsByPid = Map.groupBy(data.mappings, ([pid]) => pid);
/** @type {(pid: number) => object[]} */
const mappingsOf = (pid) => (mappingsByPid.get(pid) ?? []).map(([, mapping]) => mapping);
/** @type {(mapping: object, addr: bigint) => boolean} */
const covers = ({ start, end }, addr) => BigInt(start) <= addr && addr < BigInt(end);

let shownPid = null;

/**
 * Each cell stands for an equal part of the mapping, and has the colour of a frame in that part.
 * @type {(pid: number, mapping: object) => HTMLElement}
 */
function pageStrip(pid, mapping) {
  const all = leaves.get(pid);
  const pages = mapping.size / PAGE;
  const parts = Math.min(pages, STRIP_CELLS);
  const edge = (part) => BigInt(mapping.start) + BigInt(Math.floor((pages * part) / parts) * PAGE);
  const strip = element("div", { className: parts <= 28 ? "pages few" : "pages" });
  for (let part = 0; part < parts; part++) {
    const start = edge(part);
    const next = all[bisect(all, (leaf) => leaf.addr + BigInt(leaf.size) <= start)];
    const leaf = next && next.addr < edge(part + 1) ? next : null;
    const addr = leaf && leaf.addr > start ? leaf.addr : start;
    const owner = leaf?.omitted ? OMITTED : leaf && isResident(leaf.entry) ? ownerOf(leaf.phys) : null;
    strip.append(element("div", {
      className: "page",
      style: owner ? `background:${ownerColour(owner)}` : "",
      title: `${hex(addr)}: ${owner ? ownerName(owner) : leaf ? "in swap" : "not resident"}`,
      onclick: () => selectAddress(pid, addr),
    }));
  }
  return strip;
}

/** @type {(mapping: object) => HTMLElement} */
function mappingName({ name, locked, swapped, page_size }) {
  const notes = [
    locked && `${size(locked)} locked`,
    swapped && `${size(swapped)} swapped`,
    page_size > PAGE && `${size(page_size)} pages`,
  ].filter(Boolean);
  return element("span", { title: name }, brief(name), " ", quiet(notes.join(", ")));
}

/** @type {(pid: number) => void} */
function drawMappings(pid) {
  const mappings = mappingsOf(pid);
  const columns = [
    ["Start", ""], ["Rights", "mono"], ["Size", "number"], ["Resident", "number"],
    ["Pages", ""], ["Name", "name"],
  ];
  const rows = mappings.map((mapping) => [
    link(mapping.start, () => selectAddress(pid, BigInt(mapping.start))),
    mapping.prot + (mapping.shared ? "s" : "p"),
    size(mapping.size),
    size(mapping.resident),
    pageStrip(pid, mapping),
    mappingName(mapping),
  ]);
  fill(byId("mappings"), [table(columns, rows)]);
  if (data.partial.includes(pid)) byId("mappings").append(quiet("Its other mappings are not in the report."));
}

/**
 * Starts at what is most likely to be of interest: a page of a shared mapping.
 * @type {(pid: number) => void}
 */
function selectProcess(pid) {
  const all = leaves.get(pid) ?? [];
  const shared = mappingsOf(pid).find((mapping) => mapping.shared && mapping.resident);
  const leaf = shared ? all.find(({ addr }) => covers(shared, addr)) ?? { addr: BigInt(shared.start) } : all[0];
  selectAddress(pid, leaf?.addr ?? 0n);
}

function drawSpaces() {
  fill(byId("processes"), data.processes.map(({ pid, state, resident }) => element(
    "button",
    { value: pid, onclick: () => selectProcess(pid) },
    swatch(processColour(pid)), processName(pid), " ", quiet(`${state}, ${size(resident)}`),
  )));
}

function markSpaces() {
  const { pid, addr } = selected;
  if (shownPid !== pid) drawMappings(pid);
  shownPid = pid;
  for (const button of byId("processes").children) {
    button.classList.toggle("chosen", Number(button.value) === pid);
  }
  const mappings = mappingsOf(pid);
  byId("mappings").querySelectorAll("tbody tr").forEach((row, index) => {
    row.classList.toggle("chosen", covers(mappings[index], addr));
  });
}
