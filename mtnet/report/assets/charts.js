// Curves, maps and scatter plots as SVG. Styles are attributes, so that a saved figure looks the same on its own.

const INK = "#30363f", FAINT = "#e7eaee", FONT = "Helvetica, Arial, sans-serif";
const VIRIDIS = [[68, 1, 84], [72, 40, 120], [62, 74, 137], [49, 104, 142], [38, 130, 142],
  [31, 158, 137], [53, 183, 121], [110, 206, 88], [181, 222, 43], [253, 231, 37]];

function add(parent, name, attributes = {}, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  parent?.append(node);
  return node;
}

function newSvg(width, height, title) {
  return add(null, "svg", {
    viewBox: `0 0 ${width} ${height}`, width, height, role: "img", "aria-label": title,
    "font-family": FONT, "font-size": 11.5, fill: INK,
  });
}

const shortNumber = (value) => String(Number(value.toPrecision(5))).replace("-", "−");
const known = (value) => value !== null;

function roundTicks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9), last = Math.floor(high / step + 1e-9);
  if (last - first < 2) return roundTicks(low, high, count + 1);
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
}

function logTicks(low, high) {
  const ticks = [];
  for (let power = Math.floor(Math.log10(low)); power <= Math.log10(high); power++) {
    for (const factor of high / low > 400 ? [1] : high / low > 60 ? [1, 3] : [1, 2, 5]) {
      ticks.push(factor * 10 ** power);
    }
  }
  return ticks;
}

// A function from data to pixels, which also knows its ticks.
function scale(axis, low, high, from, to) {
  if (!(high > low)) [low, high] = axis.log ? [low / 2, low * 2] : [low, low + 1];
  const warp = axis.log ? Math.log : (value) => value;
  const place = (value) => from + ((to - from) * (warp(value) - warp(low))) / (warp(high) - warp(low));
  const room = Math.max(3, Math.abs(to - from) / (to > from ? 55 : 32));
  const ticks = axis.ticks ?? (axis.log && high > 8 * low ? logTicks(low, high) : roundTicks(low, high, room));
  const slack = 1e-6 * (high - low);
  place.ticks = ticks.filter((tick) => tick >= low - slack && tick <= high + slack);
  return Object.assign(place, { from, to, low, high });
}

function textWidth(text) {
  textWidth.ruler ??= Object.assign(document.createElement("canvas").getContext("2d"), { font: `11.5px ${FONT}` });
  return textWidth.ruler.measureText(text).width;
}

function drawAxes(svg, panel, x, y) {
  add(svg, "path", { d: `M${x.from} ${y.to}V${y.from}H${x.to}`, fill: "none", stroke: PALETTE.guide });
  for (const tick of x.ticks) {
    add(svg, "path", { d: `M${x(tick)} ${y.from}v4`, stroke: PALETTE.guide });
    add(svg, "text", { x: x(tick), y: y.from + 16, "text-anchor": "middle" }, shortNumber(tick));
  }
  for (const tick of y.ticks) {
    add(svg, "path", { d: `M${x.from} ${y(tick)}h-4`, stroke: PALETTE.guide });
    add(svg, "text", { x: x.from - 7, y: y(tick) + 4, "text-anchor": "end" }, shortNumber(tick));
  }
  add(svg, "text", { x: (x.from + x.to) / 2, y: y.from + 34, "text-anchor": "middle" }, panel.x.label);
  const turned = `translate(${x.from - 39} ${(y.from + y.to) / 2}) rotate(-90)`;
  add(svg, "text", { transform: turned, "text-anchor": "middle" }, panel.y.label);
}

function drawSeries(svg, series, x, y) {
  const colour = PALETTE[series.colour];
  const at = (index) => `${x(series.x[index]).toFixed(1)} ${y(series.y[index]).toFixed(1)}`;
  const present = series.y.flatMap((value, index) => (known(value) ? [index] : []));
  if (series.style === "points") {
    const r = present.length > 60 ? 1.7 : 2.8;
    for (const index of present) {
      const cx = x(series.x[index]), value = series.y[index], error = series.error?.[index];
      const bar = `M${cx} ${y(Math.max(value - error, y.low))}V${y(value + error)}`;
      if (error) add(svg, "path", { d: bar, stroke: colour, opacity: 0.45 });
      add(svg, "circle", { cx, cy: y(value), r, fill: colour });
    }
  } else if (series.style === "bars") {
    const width = (x.to - x.from) / series.x.length;
    const d = present.map((index) => `M${at(index)}V${y(Math.max(0, y.low))}`).join("");
    add(svg, "path", { d, stroke: colour, "stroke-width": width });
  } else {
    const d = present.map((index) => (index && known(series.y[index - 1]) ? "L" : "M") + at(index)).join("");
    const dashed = series.style === "dashed";
    add(svg, "path", {
      d, fill: "none", stroke: colour, "stroke-width": dashed ? 1.3 : 1.9, "stroke-linejoin": "round",
      "stroke-dasharray": dashed ? "4 3" : "none",
    });
  }
}

// Entries are laid out in rows along the top; returns the height that they take.
function drawLegend(svg, entries, from, to) {
  let left = from, top = 10;
  for (const { name, style, colour } of entries) {
    const width = 32 + textWidth(name), paint = PALETTE[colour];
    if (left + width - 14 > to && left > from) [left, top] = [from, top + 15];
    if (style === "points" || style === "hollow") {
      add(svg, "circle", { cx: left + 8, cy: top, r: 2.8, stroke: paint, fill: style === "hollow" ? "none" : paint });
    } else add(svg, "path", {
      d: style === "mark" ? `M${left + 8} ${top - 6}v12` : `M${left} ${top}h14`,
      stroke: paint, "stroke-width": { bars: 8, band: 10 }[style] ?? 1.9,
      "stroke-dasharray": { dashed: "4 3", mark: "2 2" }[style] ?? "none", opacity: style === "band" ? 0.25 : 1,
    });
    add(svg, "text", { x: left + 18, y: top + 4 }, name);
    left += width;
  }
  return top + 14;
}

// The parts of the x axis's shaded ranges that are in view.
function shadedRanges(axis, x) {
  return axis.shaded
    .map(([from, to]) => [Math.max(from ?? x.low, x.low), Math.min(to ?? x.high, x.high)])
    .filter(([from, to]) => x(to) - x(from) > 1);
}

// One legend entry for each name among the series, then those of the marks and the shading.
function legendEntries(panel, series, x, shade) {
  const entries = [...series, ...panel.marks.map((mark) => ({ ...mark, style: "mark" }))];
  if (shadedRanges(panel.x, x).length) entries.push({ name: panel.x.shaded_label, style: "band", colour: shade });
  return entries.filter(({ name }, index) => name && entries.findIndex((other) => other.name === name) === index);
}

function drawShadingAndMarks(svg, panel, x, y, shade) {
  for (const [from, to] of shadedRanges(panel.x, x)) {
    add(svg, "rect", {
      class: "unseen", x: x(from), y: y.to, width: x(to) - x(from), height: y.from - y.to,
      fill: PALETTE[shade], opacity: 0.16,
    });
  }
  for (const mark of panel.marks.filter((one) => known(one.x) && one.x >= x.low && one.x <= x.high)) {
    add(svg, "path", {
      d: `M${x(mark.x)} ${y.from}V${y.to}`, stroke: PALETTE[mark.colour], "stroke-width": 1.6, "stroke-dasharray": "2 2",
    });
  }
}

function drawCurves(panel) {
  const width = panel.wide ? 1120 : 360, height = panel.wide ? 250 : 270;
  const svg = newSvg(width, height, panel.title);
  const xs = panel.series.flatMap((series) => series.x);
  const ys = panel.series.flatMap((series) =>
    series.y.flatMap((value, index) => (known(value) ? [value, value + (series.error?.[index] ?? 0)] : [])));
  const x = scale(panel.x, Math.min(...xs), Math.max(...xs), 52, width - 14);
  const entries = legendEntries(panel, panel.series, x, "unseen");
  const top = entries.length > 1 ? drawLegend(svg, entries, x.from, width) : 12;
  if (panel.y.from_zero) ys.push(0);
  const low = Math.min(...ys), high = Math.max(...ys), margin = 0.05 * (high - low);
  const y = scale(panel.y, low === 0 ? 0 : low - margin, high + margin, height - 42, top);
  for (const tick of y.ticks) add(svg, "path", { d: `M${x.from} ${y(tick)}H${x.to}`, stroke: FAINT });
  drawShadingAndMarks(svg, panel, x, y, "unseen");
  drawAxes(svg, panel, x, y);
  for (const series of panel.series) drawSeries(svg, series, x, y);
  return svg;
}

// The colour at a share from 0 to 1 of a list of evenly spaced [red, green, blue].
function colourAt(colours, share) {
  const place = Math.min(Math.max(share, 0), 0.9999) * (colours.length - 1), index = Math.floor(place);
  const mix = (low, part) => Math.round(low + (colours[index + 1][part] - low) * (place - index));
  return `rgb(${colours[index].map(mix)})`;
}

function drawMap(panel) {
  const svg = newSvg(360, 270, panel.title), { columns, rows, values } = panel;
  const step = (positions) => (positions.at(-1) - positions[0]) / (positions.length - 1);
  const dx = step(columns), dy = step(rows);
  const pixels = Math.min(236 / (dx * columns.length), 216 / (dy * rows.length));
  const [width, height] = [dx * columns.length, dy * rows.length]
    .map((extent) => (panel.square ? 216 : Math.max(60, pixels * extent)));
  const left = 52 + (236 - width) / 2, bottom = 228 - (216 - height) / 2;
  const x = scale(panel.x, columns[0] - dx / 2, columns.at(-1) + dx / 2, left, left + width);
  const y = scale(panel.y, rows[0] - dy / 2, rows.at(-1) + dy / 2, bottom, bottom - height);
  const peak = Math.max(0, ...values) || 1, cells = add(svg, "g", { "shape-rendering": "crispEdges" });
  const cell = { width: width / columns.length, height: height / rows.length };
  values.forEach((value, index) => add(cells, "rect", {
    x: left + (index % columns.length) * cell.width,
    y: bottom - (Math.floor(index / columns.length) + 1) * cell.height,
    width: cell.width + 0.3, height: cell.height + 0.3, fill: known(value) ? colourAt(VIRIDIS, value / peak) : FAINT,
  }));
  drawAxes(svg, panel, x, y);
  const bar = scale({}, 0, peak, 198, 42), edge = x.to + 12;
  for (let band = 0; band < 39; band++) {
    add(cells, "rect", { x: edge, y: 194 - 4 * band, width: 9, height: 4.3, fill: colourAt(VIRIDIS, band / 38) });
  }
  for (const tick of bar.ticks) add(svg, "text", { x: edge + 13, y: bar(tick) + 4 }, shortNumber(tick));
  add(svg, "text", { transform: `translate(${edge + 53} 120) rotate(-90)`, "text-anchor": "middle" }, panel.label);
  return svg;
}

// The population's figures: a point a neuron, which leads to its page.
function drawScatter(panel) {
  const svg = newSvg(300, 300, panel.title), [left, right, bottom, top] = panel.limits, widest = 236;
  const groups = panel.points.map(({ group, colour }) => ({ name: group, style: "points", colour }));
  if (panel.points.some((point) => point.hollow)) groups.push({ name: "extrapolated", style: "hollow", colour: "guide" });
  const entries = legendEntries(panel, [...groups, ...panel.guides], scale(panel.x, left, right, 0, widest), "guide");
  const tallest = 258 - (entries.length ? drawLegend(svg, entries, 20, 300) : 12);
  const pixels = Math.min(widest / (right - left), tallest / (top - bottom));
  const [width, height] = panel.equal ? [pixels * (right - left), pixels * (top - bottom)] : [widest, tallest];
  const edge = 52 + (widest - width) / 2, base = 258 - (tallest - height) / 2;
  const x = scale(panel.x, left, right, edge, edge + width), y = scale(panel.y, bottom, top, base, base - height);
  drawShadingAndMarks(svg, panel, x, y, "guide");
  drawAxes(svg, panel, x, y);
  for (const guide of panel.guides) drawSeries(svg, guide, x, y);
  const crowd = Math.sqrt(panel.points.length), outlines = add(svg, "g", { fill: "none" });
  for (const point of panel.points) {
    const colour = PALETTE[point.colour], link = add(svg, "a", { href: `#neuron-${point.page}` });
    add(link, "title", {}, point.neuron);
    add(link, "circle", {
      cx: x(point.x), cy: y(point.y), r: Math.max(2.2, 4.5 - crowd / 6), stroke: colour,
      fill: colour, "fill-opacity": point.hollow ? 0 : 0.75,
    });
    if (!point.outline) continue;
    const count = point.outline.length / 2;
    const points = point.outline.slice(0, count).map((value, index) => [x(value), y(point.outline[count + index])]);
    add(outlines, "polygon", { points: points.join(" "), stroke: colour, opacity: Math.min(0.6, 3 / crowd) });
  }
  return svg;
}
