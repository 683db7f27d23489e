// Moving between the population and a neuron, sorting the table, and saving figures and numbers.

function download(name, type, text) {
  const link = document.createElement("a");
  Object.assign(link, { href: URL.createObjectURL(new Blob([text], { type })), download: name }).click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// The same rows as Panel.table in panel.py.
const TABLES = {
  Curves: (panel) => [
    ["series", panel.x.label, panel.y.label, "standard error"],
    ...panel.series.flatMap(({ name, x, y, error }) =>
      y.flatMap((value, index) => (known(value) ? [[name, x[index], value, error?.[index]]] : []))),
  ],
  Map: ({ x, y, label, columns, rows, values }) => [
    [x.label, y.label, label],
    ...values.flatMap((value, index) =>
      (known(value) ? [[columns[index % columns.length], rows[Math.floor(index / columns.length)], value]] : [])),
  ],
  Scatter: ({ x, y, points }) => [["neuron", x.label, y.label], ...points.map((point) => [point.neuron, point.x, point.y])],
  Volume: ({ labels, positions: [xs, ys, zs], excitatory, suppressive }) => [
    [...labels, "excitatory (%)", "suppressive (%)"],
    ...xs.flatMap((x) => ys.flatMap((y) => zs.map((z) => [x, y, z])))
      .map((point, index) => [...point, excitatory[index], suppressive[index]]),
  ],
};

function asCsv(rows) {
  const cell = (value) => {
    if (typeof value !== "string") return value ?? "";
    // A leading ' keeps a spreadsheet from running a name as a formula.
    return `"${(/^ *[=+\-@\t\r]/.test(value) ? "'" + value : value).replaceAll('"', '""')}"`;
  };
  return rows.map((row) => row.map(cell).join(",") + "\r\n").join("");
}

function unpack(base64) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
}

async function drawFigures(page) {
  const panels = await unpack(page.dataset.panels);
  for (const figure of page.querySelectorAll("figure[data-key]")) {
    const panel = panels.find(({ key }) => key === figure.dataset.key), name = `${page.dataset.stem}-${panel.key}`;
    const drawing = { Curves: drawCurves, Map: drawMap, Scatter: drawScatter, Volume: drawVolume }[panel.type](panel, figure);
    figure.querySelector(".drawing").replaceChildren(drawing);
    figure.querySelector("[data-save=csv]").onclick = () => download(`${name}.csv`, "text/csv", asCsv(TABLES[panel.type](panel)));
    figure.querySelector("[data-save=svg]").onclick = () =>
      download(`${name}.svg`, "image/svg+xml", new XMLSerializer().serializeToString(drawing.asSvg?.() ?? drawing));
  }
}

// A neuron's page stays in its template until it is asked for, so hundreds of neurons open at once.
function show() {
  const template = /^#neuron-\d+$/.test(location.hash) && document.querySelector(`template[data-page='${location.hash}']`);
  const holder = document.getElementById("neuron");
  document.getElementById("population").hidden = Boolean(template);
  holder.replaceChildren(...(template ? [template.content.cloneNode(true)] : []));
  if (template) drawFigures(holder.firstElementChild);
  scrollTo(0, 0);
}

function sortBy(header) {
  const body = header.closest("table").tBodies[0], rising = header.ariaSort !== "ascending";
  for (const other of header.parentElement.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", rising ? "ascending" : "descending");
  const key = (row) => row.cells[header.cellIndex].dataset.value;
  const compare = header.classList.contains("text")
    ? new Intl.Collator(undefined, { numeric: true }).compare : (a, b) => a - b;
  // Empty cells go last either way.
  body.append(...[...body.rows].sort((a, b) => (!key(a) || !key(b)
    ? !key(a) - !key(b) : (rising ? 1 : -1) * compare(key(a), key(b)))));
}

const table = document.getElementById("neurons");
for (const header of table.tHead.rows[0].cells) header.onclick = () => sortBy(header);
for (const row of table.tBodies[0].rows) row.onclick = () => { location.hash = row.querySelector("a").hash; };
document.getElementById("save-table").onclick = () =>
  download("neurons.csv", "text/csv", asCsv(JSON.parse(document.getElementById("table-data").textContent)));
drawFigures(document.getElementById("overview"));
addEventListener("hashchange", show);
show();
