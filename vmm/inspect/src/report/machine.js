// The machine: its page tables, who uses each frame, and what is selected.

/**
 * @typedef {{pid: number, name: string, root: string, resident: number}} Process
 * @typedef {{kind: string, pid?: number, object?: number, name: string}} Owner
 * @typedef {{pid: number, addr: bigint, entry: bigint, phys: number, size: number,
 *            omitted?: boolean}} Leaf
 */

const data = JSON.parse(byId("data").textContent);
const PAGE = 4096;
const LARGE_PAGE = 2 ** 21;
const OMITTED = { kind: "not in the report", name: "" };
const BITS = {
  present: 0n, hidden: 9n, swapped: 10n, writable: 1n, user: 2n, pwt: 3n, pcd: 4n,
  accessed: 5n, dirty: 6n, large: 7n, locked: 11n, nx: 63n,
};

/** @type {Map<number, Process>} */
const processes = new Map(data.processes.map((process) => [process.pid, process]));
const selected = { pid: 0, addr: 0n, phys: null };

/** @type {(entry: bigint, flag: string) => boolean} */
const has = (entry, flag) => ((entry >> BITS[flag]) & 1n) === 1n;
/** @type {(entry: bigint) => number} */
const addressIn = (entry) => Number(entry & 0x000ffffffffff000n);
/** @type {(level: number) => bigint} */
const shiftOf = (level) => BigInt(3 + 9 * level);
/** @type {(entry: bigint) => boolean} */
const isResident = (entry) => has(entry, "present") || has(entry, "hidden");
/** @type {(entry: bigint, level: number) => boolean} */
const namesTable = (entry, level) => level > 1 && has(entry, "present") && !has(entry, "large");
/** @type {(addr: bigint) => bigint} */
const canonical = (addr) => BigInt.asUintN(64, BigInt.asIntN(48, addr));
/** @type {(pid: number) => string} */
const processName = (pid) => `${shorten(processes.get(pid)?.name ?? "process", 20)} (${pid})`;

/** @type {(entry: bigint) => string} */
function rights(entry) {
  if (!has(entry, "present") || !has(entry, "user")) return "---";
  return `r${has(entry, "writable") ? "w" : "-"}${has(entry, "nx") ? "-" : "x"}`;
}

/** @type {(phys: number) => [bigint, bigint][]} */
const entriesOf = (phys) =>
  Object.entries(data.tables[phys] ?? {}).map(([index, entry]) => [BigInt(index), BigInt(entry)]);

/**
 * A table that the report leaves out counts as one leaf, of which nothing is known.
 * @type {(process: Process) => Leaf[]}
 */
function findLeaves({ pid, root }) {
  const [found, seen] = [[], new Set()];
  const descend = (table, level, base) => {
    if (seen.has(table)) return;
    seen.add(table);
    if (!data.tables[table]) {
      found.push({ pid, addr: base, entry: 0n, phys: 0, size: 2 ** (level === 4 ? 64 : 12 + 9 * level), omitted: true });
    }
    for (const [index, entry] of entriesOf(table)) {
      const addr = canonical(base + (index << shiftOf(level)));
      if (namesTable(entry, level)) descend(addressIn(entry), level - 1, addr);
      else found.push({ pid, addr, entry, phys: addressIn(entry), size: 2 ** (3 + 9 * level) });
    }
  };
  if (Number(root)) descend(Number(root), 4, 0n);
  return found;
}

/** @type {Map<number, Leaf[]>} By process, ascending. */
const leaves = new Map(data.processes.map((process) => [process.pid, findLeaves(process)]));
const lacksTables = [...leaves.values()].some((all) => all.some(({ omitted }) => omitted));
/** @type {Map<number, Leaf[]>} By first frame. */
const holders = Map.groupBy(
  [...leaves.values()].flat().filter((leaf) => isResident(leaf.entry)),
  (leaf) => leaf.phys,
);

/** @type {(phys: number) => Leaf[]} */
function usersOf(phys) {
  const starts = new Set([phys - (phys % PAGE), phys - (phys % LARGE_PAGE)]);
  return [...starts]
    .flatMap((start) => holders.get(start) ?? [])
    .filter((leaf) => phys < leaf.phys + leaf.size)
    .map((leaf) => ({ ...leaf, addr: leaf.addr + BigInt(phys - leaf.phys) }));
}

/**
 * The number of leading items for which `isBefore` holds.
 * @type {<T>(items: T[], isBefore: (item: T) => boolean) => number}
 */
function bisect(items, isBefore) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (isBefore(items[middle])) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** @type {(phys: number) => Owner} */
function ownerOf(phys) {
  if (phys - (phys % PAGE) === data.zero_page && data.zero_page) return { kind: "zeroes", name: "" };
  const { runs } = data.frames;
  const run = runs[bisect(runs, ({ start }) => Number(start) <= phys) - 1];
  const inRam = run && phys < Number(run.start) + run.size;
  if (inRam && run.kind !== "claimed") return run;
  const holds = (run) => Number(run.phys) <= phys && phys < Number(run.phys) + run.size;
  const object = data.objects.find(({ frames }) => frames.some(holds));
  if (object) return { kind: "object", object: object.id, name: object.name };
  if (inRam) return run;
  const inZone = ({ start, end }) => Number(start) <= phys && phys < Number(end);
  return data.runs_end !== null && data.frames.zones.some(inZone) ? OMITTED : { kind: "device", name: "" };
}

/** @type {(owner: Owner) => string} */
function ownerName({ kind, pid, object, name }) {
  if (kind === "object") return name || `object ${object}`;
  if (kind === "zeroes") return "the page of zeroes";
  if (kind === "page-table") return "page tables";
  return pid ? `anonymous, from ${processName(pid)}` : kind;
}

const PROCESS_COLOURS = ["#2f6fde", "#12a08a", "#7b57d6", "#2a9fd0", "#4f9a2f", "#5560b8"];
const OBJECT_COLOURS = ["#e8a020", "#d9437a", "#e2662c", "#b5892e", "#b84fc0", "#c43f3f"];
const KIND_COLOURS = { free: "var(--free)", kernel: "#6c7789", zeroes: "#9aa5b5", "page-table": "#252d3b" };
const processOrder = new Map(data.processes.map(({ pid }, index) => [pid, index]));
const objectOrder = new Map(
  data.objects.filter(({ resident }) => resident).map(({ id }, index) => [id, index]),
);

/** @type {(pid: number) => string} */
const processColour = (pid) => PROCESS_COLOURS[(processOrder.get(pid) ?? 5) % PROCESS_COLOURS.length];

/** @type {(owner: Owner) => string} */
function ownerColour({ kind, pid, object }) {
  if (kind === "page-table") return `light-dark(${KIND_COLOURS[kind]}, #dfe5ee)`;
  if (kind === OMITTED.kind) return "var(--omitted)";
  if (kind === "anonymous") return processColour(pid);
  return KIND_COLOURS[kind] ?? OBJECT_COLOURS[(objectOrder.get(object ?? -1) ?? 5) % OBJECT_COLOURS.length];
}

/**
 * The entry read at each level on the way to an address, and the physical address it leads to.
 * @type {(pid: number, addr: bigint) => {steps: object[], phys: number | null}}
 */
function translate(pid, addr) {
  const steps = [];
  let table = Number(processes.get(pid)?.root ?? 0);
  for (let level = 4; table; level--) {
    const index = (addr >> shiftOf(level)) & 511n;
    const entry = BigInt(data.tables[table]?.[index] ?? 0);
    steps.push({ level, table, index, entry });
    if (!namesTable(entry, level)) {
      const offset = Number(addr & ((1n << shiftOf(level)) - 1n));
      return { steps, phys: isResident(entry) ? addressIn(entry) + offset : null };
    }
    table = addressIn(entry);
  }
  return { steps, phys: null };
}

/** @type {(pid: number, addr: bigint) => void} */
function selectAddress(pid, addr) {
  Object.assign(selected, { pid, addr, phys: translate(pid, addr).phys, unmapped: false });
  document.dispatchEvent(new Event("selection"));
}

/** @type {(phys: number) => void} */
function selectFrame(phys) {
  const users = usersOf(phys);
  const user = users.find(({ pid }) => pid === selected.pid) ?? users[0];
  if (user) return selectAddress(user.pid, user.addr);
  Object.assign(selected, { phys, unmapped: true });
  document.dispatchEvent(new Event("selection"));
}
