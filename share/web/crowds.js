// Views of more events than a browser can draw one by one. All events in view are painted into one picture, which is
// painted anew after each zoom. Once few enough are in view, they become markers again.
"use strict";
const Crowds = (() => {
  const { MOST_SVG_POINTS, take, dots, dotSize } = Rtdd;
  const SHARPNESS = 2; // pixels of the picture to one of the page
  const CELL = 16; // in a picture, one event in each square of so many pixels answers the pointer
  const SHADES = 256;

  // A trace of the events in `rows`. `x`, `y` and `colour` hold every event's values, and `asX` turns one for plotly.
  function trace(x, y, colour, rows, asX) {
    const crowd = { x, y, colour, rows, asX }, few = rows.length <= MOST_SVG_POINTS, shown = markers(crowd, few ? rows : rows.slice(0, 1));
    return dots(shown.x, shown.y, { color: shown.colour, coloraxis: "coloraxis" }, { meta: shown.meta, crowd: few ? undefined : () => crowd });
  }

  function markers({ x, y, colour, asX }, rows) {
    return { x: asX ? rows.map((row) => asX(x[row])) : take(x, rows), y: take(y, rows), colour: take(colour, rows), meta: { rows } };
  }

  const canvas = (width, height) => Object.assign(document.createElement("canvas"), { width, height }).getContext("2d", { willReadFrequently: true });

  // From a value to its pixel's four bytes, on plotly's own colour scale.
  function palette({ colorscale, reversescale, cmin, cmax }) {
    const strip = canvas(SHADES, 1), gradient = strip.createLinearGradient(0, 0, SHADES, 0);
    for (const [share, colour] of colorscale) gradient.addColorStop(share, colour);
    strip.fillStyle = gradient;
    strip.fillRect(0, 0, SHADES, 1);
    const shades = new Uint32Array(strip.getImageData(0, 0, SHADES, 1).data.buffer), grey = 0xff999999;
    if (reversescale) shades.reverse();
    return (value) => shades[Math.max(0, Math.min(SHADES - 1, Math.floor((SHADES * (value - cmin)) / (cmax - cmin))))] ?? grey;
  }

  // Where events stand in a panel, in pixels from its upper left corner.
  function frame({ x, y }, xaxis, yaxis) {
    const [left, right] = xaxis.range.map((end) => xaxis.r2l(end)), [bottom, top] = yaxis.range, width = xaxis._length, height = yaxis._length;
    return {
      width, height,
      across: (row) => (width * (x[row] - left)) / (right - left),
      down: (row) => (height * (y[row] - top)) / (bottom - top),
      place: { xref: xaxis._id, yref: yaxis._id, x: xaxis.range[0], y: top, sizex: Math.abs(right - left), sizey: Math.abs(top - bottom) },
    };
  }

  function paint(rows, colour, shade, { width, height, across, down, place }) {
    const wide = Math.ceil(SHARPNESS * width), high = Math.ceil(SHARPNESS * height), size = Math.round(SHARPNESS * dotSize(rows.length));
    const picture = new ImageData(wide, high), pixels = new Uint32Array(picture.data.buffer);
    for (const row of rows) {
      const left = Math.round((across(row) * wide) / width - size / 2), top = Math.round((down(row) * high) / height - size / 2), value = shade(colour[row]);
      for (let j = Math.max(top, 0); j < Math.min(top + size, high); j++) {
        for (let i = Math.max(left, 0); i < Math.min(left + size, wide); i++) pixels[j * wide + i] = value;
      }
    }
    const context = canvas(wide, high);
    context.putImageData(picture, 0, 0);
    return { source: context.canvas.toDataURL(), ...place, sizing: "stretch", layer: "below" };
  }

  function oneInEachCell(rows, { width, across, down }) {
    const cells = new Map(), wide = Math.ceil(width / CELL) + 1;
    for (const row of rows) cells.set(Math.floor(down(row) / CELL) * wide + Math.floor(across(row) / CELL), row);
    return [...cells.values()];
  }

  function update(plot) {
    const layout = plot._fullLayout, axisOf = (id) => layout[id.replace(/^[xy]/, "$&axis")];
    const panels = plot.data.flatMap(({ crowd, xaxis = "x", yaxis = "y" }, index) => (crowd ? [{ index, crowd: crowd(), view: frame(crowd(), axisOf(xaxis), axisOf(yaxis)) }] : []));
    const views = JSON.stringify(panels.map(({ view }) => view));
    if (!panels.length || views === plot.paintedViews) return;
    plot.paintedViews = views;
    const shade = palette(layout.coloraxis), images = [];
    const shown = panels.map(({ crowd, view }) => {
      const rows = crowd.rows.filter((row) => view.across(row) >= 0 && view.across(row) <= view.width && view.down(row) >= 0 && view.down(row) <= view.height);
      if (rows.length > MOST_SVG_POINTS) {
        images.push(paint(rows, crowd.colour, shade, view));
        return { ...markers(crowd, oneInEachCell(rows, view)), size: 1, opacity: 0 };
      }
      // A trace with no marker would lose its colour bar, and the panels would change their size.
      return { ...markers(crowd, rows.length ? rows : crowd.rows.slice(0, 1)), size: dotSize(rows.length), opacity: 1 };
    });
    const keys = { x: "x", y: "y", meta: "meta", "marker.color": "colour", "marker.size": "size", "marker.opacity": "opacity" };
    const change = Object.fromEntries(Object.entries(keys).map(([key, name]) => [key, shown.map((each) => each[name])]));
    return Plotly.update(plot, change, { images }, panels.map(({ index }) => index));
  }

  // To be called after each drawing of a plot that has such traces.
  function follow(plot) {
    if (!plot.hasCrowds) plot.on("plotly_relayout", () => update(plot));
    Object.assign(plot, { hasCrowds: true, paintedViews: "" });
    return update(plot);
  }

  return { trace, follow };
})();
