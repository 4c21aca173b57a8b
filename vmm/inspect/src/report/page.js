// Draws the page.

function drawHeader() {
  const { layout, stats, omitted } = data;
  const name = data.processes.find(({ main }) => main)?.name ?? "";
  byId("title").textContent = name;
  document.title = `pagelab report: ${name}`;
  byId("state").textContent = stats.state;

  const free = data.frames.zones.reduce((sum, zone) => sum + zone.free_frames * PAGE, 0);
  const figures = [
    ["memory", size(layout.memory)],
    ["free", size(free)],
    ["vCPUs", layout.cpus],
    ["processes", processes.size],
    ["page faults", stats.guest?.faults],
    ["copies on write", stats.guest?.copy_on_write],
    ["page flushes", stats.guest?.page_flushes],
    ["full flushes", stats.guest?.full_flushes],
    ["shootdowns", stats.guest?.shootdowns],
  ].filter(([, value]) => value !== undefined);
  fill(byId("figures"), figures.map(([label, value]) =>
    element("div", {}, element("dt", {}, label), element("dd", {}, value.toLocaleString("en")))));

  const notices = [
    omitted.length && `This machine is large, so the report leaves out ${omitted.join("; ")}. Hatching marks what is left out.`,
    data.warning && `Note that ${data.warning}.`,
  ].filter(Boolean);
  byId("omitted").hidden = !notices.length;
  byId("omitted").textContent = notices.join(" ");
}

drawHeader();
drawPhysical();
drawSpaces();
drawWalk();
findShares();
drawTimeline();
byId("picture").src = `data:image/png;base64,${data.screen.png}`;
byId("picture").alt = data.screen.text;
for (const mark of [markPhysical, markSpaces, markWalk, markSharing]) {
  document.addEventListener("selection", mark);
}
selectProcess(data.processes[0]?.pid ?? 0);
