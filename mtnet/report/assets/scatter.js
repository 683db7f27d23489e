// The population's figures: a point a neuron, which leads to its page.

function drawScatter(panel) {
  const svg = newSvg(300, 290, panel.title), [left, right, bottom, top] = panel.limits, side = 236;
  const pixels = side / Math.max(right - left, top - bottom);
  const [width, height] = panel.equal ? [pixels * (right - left), pixels * (top - bottom)] : [side, side];
  const edge = 52 + (side - width) / 2, base = 248 - (side - height) / 2;
  const x = scale(panel.x, left, right, edge, edge + width), y = scale(panel.y, bottom, top, base, base - height);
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
