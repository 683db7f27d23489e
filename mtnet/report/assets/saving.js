// Saving a figure as SVG and its numbers as CSV, each with the warnings that the page gives.

function download(name, type, text) {
  const link = document.createElement("a");
  Object.assign(link, { href: URL.createObjectURL(new Blob([text], { type })), download: name }).click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// The same rows as Panel.table in panel.py.
const TABLES = {
  Curves: ({ x: { label, shaded, shaded_label }, y, series, marks }) => {
    const isShaded = (x) => Number(shaded.some(([from, to]) => x >= (from ?? -Infinity) && x <= (to ?? Infinity)));
    const extra = (x) => [...(shaded.length ? [isShaded(x)] : []), ...marks.map((mark) => mark.x)];
    return [
      ["series", label, y.label, "standard error", ...(shaded.length ? [shaded_label] : []), ...marks.map(({ name }) => name)],
      ...series.flatMap(({ name, x, y, error }) =>
        y.flatMap((value, index) => (known(value) ? [[name, x[index], value, error?.[index], ...extra(x[index])]] : []))),
    ];
  },
  Map: ({ x, y, label, columns, rows, values }) => [
    [x.label, y.label, label],
    ...values.flatMap((value, index) =>
      (known(value) ? [[columns[index % columns.length], rows[Math.floor(index / columns.length)], value]] : [])),
  ],
  Scatter: ({ x, y, points, marks }) => {
    const constants = [
      ...marks.map((mark) => [mark.name, mark.x]),
      ...x.shaded.flatMap(([from, to]) => [[`${x.shaded_label}, from`, from], [`${x.shaded_label}, to`, to]]),
    ];
    return [
      ["neuron", x.label, y.label, "group", "extrapolated", ...Object.keys(points[0].details), ...constants.map(([name]) => name)],
      ...points.map(({ neuron, x, y, group, hollow, details }) =>
        [neuron, x, y, group, Number(hollow), ...Object.values(details), ...constants.map(([, value]) => value)]),
    ];
  },
  Volume: ({ labels, positions: [xs, ys, zs], excitatory, suppressive }) => [
    [...labels, "excitatory (%)", "suppressive (%)"],
    ...xs.flatMap((x) => ys.flatMap((y) => zs.map((z) => [x, y, z])))
      .map((point, index) => [...point, excitatory[index], suppressive[index]]),
  ],
  FilterGrid: (panel) => {
    const { images, lags, columns, rows, positions, length } = panel;
    const pixels = lags.flatMap((lag) => rows.flatMap((y) => columns.map((x) => [lag, x, y, null])));
    const plotted = hasFrames(panel) ? lags.flatMap((lag) => positions.map((position) => [lag, null, null, position])) : [];
    const places = ["x", "y", "position in the space-time plot"].map((name) => `${name} (${length})`);
    return [
      ["filter", "note", "lag (ms)", ...places, "weight (% of peak)"],
      ...images.flat().flatMap(({ name, note, values, space_time }) => [
        ...pixels.map((place, index) => [name, note, ...place, values[index]]),
        ...plotted.map((place, index) => [name, note, ...place, space_time[index]]),
      ]),
    ];
  },
};

function asCsv(rows) {
  const cell = (value) => {
    if (typeof value !== "string") return value ?? "";
    // A leading ' keeps a spreadsheet from running a name as a formula.
    return `"${(/^ *[=+\-@\t\r]/.test(value) ? "'" + value : value).replaceAll('"', '""')}"`;
  };
  return rows.map((row) => row.map(cell).join(",") + "\r\n").join("");
}

// The same text as Panel.warnings in panel.py.
function warningsOf(panel, page) {
  const flags = { simulated: "simulated" in document.body.dataset, [page.dataset.verdict]: page.dataset.verdict, extrapolated: panel.extrapolated };
  return Object.keys(flags).filter((name) => flags[name]).join(", ");
}

function figureCsv(panel, warnings) {
  const rows = TABLES[panel.type](panel);
  return asCsv(warnings ? rows.map((row, index) => [...row, index ? warnings : "warnings"]) : rows);
}

function wrapped(text, width) {
  const lines = [];
  for (const word of text.split(/\s+/).filter(Boolean)) {
    if (lines.length && textWidth(`${lines.at(-1)} ${word}`) <= width) lines[lines.length - 1] += ` ${word}`;
    else lines.push(word);
  }
  return lines;
}

// A copy of the drawing, with its title and warnings above it and its caption below.
function figureSvg(drawing, title, warnings, caption) {
  const svg = drawing.cloneNode(true), { width, height } = svg.viewBox.baseVal, leading = 15;
  const lines = (text, style) => wrapped(text, width - 16).map((line) => [line, style]);
  const above = [...lines(title, {}), ...lines(warnings && `(${warnings})`, { fill: PALETTE.excitatory })];
  const below = lines(caption, { fill: PALETTE.guide }), top = -leading * above.length - 8;
  above.forEach(([line, style], index) => add(svg, "text", { x: 8, y: top + leading * (index + 1), ...style }, line));
  below.forEach(([line, style], index) => add(svg, "text", { x: 8, y: height + leading * (index + 1), ...style }, line));
  const total = height - top + leading * below.length + 8;
  svg.setAttribute("viewBox", `0 ${top} ${width} ${total}`);
  svg.setAttribute("height", total);
  return new XMLSerializer().serializeToString(svg);
}

function connectSaveButtons(figure, panel, drawing, page) {
  const name = `${page.dataset.stem}-${panel.key}`, warnings = warningsOf(panel, page);
  const title = [page.querySelector("h1")?.textContent, panel.title].filter(Boolean).join(": ");
  const caption = figure.querySelector("figcaption").textContent;
  figure.querySelector("[data-save=csv]").onclick = () => download(`${name}.csv`, "text/csv", figureCsv(panel, warnings));
  figure.querySelector("[data-save=svg]").onclick = () =>
    download(`${name}.svg`, "image/svg+xml", figureSvg(drawing.asSvg?.() ?? drawing, title, warnings, caption));
}
