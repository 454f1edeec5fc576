// Drawing that the report and the service's pages share. A set of points is [east, north, depth], three arrays.
"use strict";
const Rtdd = (() => {
  const COLOURS = ["#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#000000"]; // Okabe and Ito's
  const MOST_SVG_POINTS = 4000;
  const $ = (id) => document.getElementById(id);

  function unpack(_, value) {
    if (!value || !value.packed) return value;
    const text = atob(value.bytes), bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    const all = new (value.packed === "f8" ? Float64Array : Float32Array)(bytes.buffer), size = all.length / value.columns;
    return value.columns ? Array.from({ length: +value.columns }, (_, k) => all.subarray(k * size, (k + 1) * size)) : all;
  }

  // Plotly reads some HTML in its labels.
  const literal = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
  const figure = (value) => (Number.isFinite(value) ? String(+value.toPrecision(3)) : "–");

  function take(values, rows) {
    const taken = new Float64Array(rows.length);
    for (let k = 0; k < rows.length; k++) taken[k] = values[rows[k]];
    return taken;
  }

  function quantiles(values, ...shares) {
    const sorted = new Float64Array(values).sort(); // which puts NaN last
    const first = sorted.findIndex(Number.isFinite), last = sorted.findLastIndex(Number.isFinite);
    return shares.map((share) => sorted[first + Math.round(share * (last - first))]);
  }

  function turned([east, north, depth], strike, [x, y]) {
    const sine = Math.sin((strike * Math.PI) / 180), cosine = Math.cos((strike * Math.PI) / 180);
    return [east.map((e, i) => (e - x) * sine + (north[i] - y) * cosine), east.map((e, i) => (e - x) * cosine - (north[i] - y) * sine), depth];
  }

  function span(...ends) {
    const known = ends.flat().filter(Number.isFinite), low = Math.min(...known), high = Math.max(...known);
    const margin = 0.06 * (high - low) || 0.1;
    return known.length ? [low - margin, high + margin] : [-1, 1];
  }

  const axis = (title, more) => ({ title: { text: title, standoff: 6 }, zeroline: false, showline: true, mirror: true, linecolor: "#566573", gridcolor: "#edf0f2", ticks: "outside", automargin: true, exponentformat: "none", ...more });

  function draw(id, traces, layout) {
    const base = { margin: { l: 60, r: 20, t: 30, b: 45 }, font: { family: "system-ui, sans-serif", size: 13, color: "#1c2733" }, showlegend: false, hovermode: "closest" };
    const config = { responsive: true, displaylogo: false, showSendToCloud: false, doubleClick: "reset", modeBarButtonsToRemove: ["select2d", "lasso2d"], toImageButtonOptions: { filename: id, scale: 3 } };
    return Plotly.react(id, traces, { ...base, ...layout }, config);
  }

  const dotSize = (count) => Math.max(2, Math.min(9, 32 / Math.max(count, 1) ** 0.3));

  function dots(x, y, marker, more) {
    const size = dotSize(x.length);
    return { type: x.length > MOST_SVG_POINTS ? "scattergl" : "scatter", mode: "markers", x, y, hoverinfo: "none", marker: { size, ...marker }, ...more };
  }

  function stations({ names, place }) {
    const marker = { symbol: "triangle-up", size: 10, color: "white", line: { color: "black", width: 1 } };
    return { type: "scatter", mode: "markers", x: place[0], y: place[1], hovertext: names.map(literal), hoverinfo: "text", marker, name: "Stations" };
  }

  // Panels side by side at true scale, which zoom together. Each is {title, traces}. Maps have an `origin` and a `unit`.
  function panels(id, list, { titles = ["Longitude", "Latitude"], origin, x, y, down, unit, layout }) {
    const plot = $(id), ratio = (y[1] - y[0]) / (x[1] - x[0]), width = (plot.clientWidth - 180) / list.length;
    plot.style.height = `${Math.round(Math.min(Math.max(width * ratio, 220), 520)) + 75}px`;
    const whole = { annotations: [], height: parseInt(plot.style.height), ...layout }, traces = [];
    list.forEach((panel, k) => {
      const n = k ? k + 1 : "", domain = [k / list.length + 0.01 * k, (k + 1) / list.length - 0.01 * (list.length - 1 - k)];
      whole[`xaxis${n}`] = axis(titles[0], { domain, anchor: `y${n}`, range: [...x], matches: k ? "x" : undefined });
      whole[`yaxis${n}`] = axis(k ? "" : titles[1], { anchor: `x${n}`, range: down ? [y[1], y[0]] : [...y], showticklabels: !k, ...(k ? { matches: "y" } : { scaleanchor: "x" }) });
      // Meridians and parallels are not straight, and labels along the edges keep the margins still during a zoom.
      if (origin) [`xaxis${n}`, `yaxis${n}`].forEach((name, side) => Object.assign(whole[name], { showgrid: false, tickangle: -90 * side, tickmode: "array", tickvals: [] }));
      whole.annotations.push({ text: `<b>${panel.title}</b>`, xref: `x${n} domain`, yref: "paper", x: 0.5, y: 1, yanchor: "bottom", showarrow: false });
      traces.push(...panel.traces.map((trace) => ({ ...trace, xaxis: `x${n}`, yaxis: `y${n}` })));
    });
    return draw(id, traces, whole).then(() => origin && degreeAxes(plot, origin, list.length).then(() => scaleBar(plot, unit)));
  }

  // The inverse of the projection about [latitude, longitude, the Earth's radius]: [longitude, latitude].
  function degrees([latitude, longitude, radius], east, north) {
    const radian = Math.PI / 180, sine = Math.sin(latitude * radian), cosine = Math.cos(latitude * radian);
    const angle = Math.hypot(east, north) / radius, scale = (angle ? Math.sin(angle) / angle : 1) / radius;
    const x = Math.cos(angle) * cosine - north * scale * sine, y = east * scale, z = Math.cos(angle) * sine + north * scale * cosine;
    return [longitude + Math.atan2(y, x) / radian, Math.atan2(z, Math.hypot(x, y)) / radian];
  }

  // Where round degrees cross an edge, as in rtdd.report.projection.
  function degreeTicks([low, high], degreesAt, sides, most) {
    const at = Array.from({ length: 65 }, (_, k) => low + ((high - low) * k) / 64), values = at.map(degreesAt);
    for (let k = 1; k < at.length; k++) values[k] -= 360 * Math.round((values[k] - values[k - 1]) / 360);
    const least = Math.max(Math.max(...values) - Math.min(...values), 1e-12) / most, power = 10 ** Math.floor(Math.log10(least));
    const step = [1, 2, 5, 10].map((size) => size * power).find((size) => size >= least), decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
    const cells = values.map((value) => Math.floor(value / step)), tickvals = [], ticktext = [];
    for (let k = 1; k < at.length; k++) {
      if (cells[k] === cells[k - 1]) continue;
      const value = Math.max(cells[k], cells[k - 1]) * step, wrapped = +(value - 360 * Math.round(value / 360)).toFixed(decimals);
      tickvals.push(at[k - 1] + ((at[k] - at[k - 1]) * (value - values[k - 1])) / (values[k] - values[k - 1]));
      ticktext.push(`${Math.abs(wrapped).toFixed(decimals)}°${wrapped % 180 ? sides[+(wrapped < 0)] : ""}`);
    }
    return { tickvals, ticktext };
  }

  function degreeAxes(plot, origin, count) {
    const update = async () => {
      const change = {}, { xaxis, yaxis } = plot._fullLayout;
      const edges = [[xaxis, "xaxis", "EW", (east) => degrees(origin, east, yaxis.range[0])[0]], [yaxis, "yaxis", "NS", (north) => degrees(origin, xaxis.range[0], north)[1]]];
      for (const [{ range, _length: pixels }, name, sides, degreesAt] of edges) {
        const { tickvals, ticktext } = degreeTicks(range, degreesAt, sides, Math.max(3, pixels / 95)), shown = plot.layout[name];
        const pixel = Math.abs(range[1] - range[0]) / pixels;
        if (`${shown.ticktext ?? ""}` === `${ticktext}` && tickvals.every((value, k) => Math.abs(value - shown.tickvals[k]) < pixel / 2)) continue;
        for (let k = 0; k < count; k++) Object.assign(change, { [`${name}${k ? k + 1 : ""}.tickvals`]: tickvals, [`${name}${k ? k + 1 : ""}.ticktext`]: ticktext });
      }
      if (Object.keys(change).length) await Plotly.relayout(plot, change);
    };
    if (!plot.hasDegrees) plot.on("plotly_relayout", update);
    plot.hasDegrees = true;
    return update();
  }

  function scaleBar(plot, unit) {
    const update = () => {
      const { range, _length: pixels, _offset: left } = plot._fullLayout.xaxis, fifth = (range[1] - range[0]) / 5;
      const power = 10 ** Math.floor(Math.log10(fifth)), length = [5, 2, 1].map((step) => step * power).find((value) => value <= fifth * 1.001);
      const style = `position:absolute;left:${left + 14}px;bottom:${plot._fullLayout._size.b + 12}px;border-bottom:3px solid black;text-align:center;font-size:13px;pointer-events:none`;
      plot.bar.style.cssText = `${style};width:${(pixels * length) / fifth / 5}px`;
      plot.bar.textContent = `${figure(length)} ${unit}`;
    };
    if (!plot.bar) {
      plot.style.position = "relative";
      plot.bar = plot.appendChild(Object.assign(document.createElement("div"), { className: "scale-bar" }));
      plot.on("plotly_afterplot", update);
      plot.on("plotly_relayout", update);
    }
    update();
  }

  // `describe` turns a hovered point into text, or into nothing. The text is never read as HTML.
  function tips(id, describe) {
    const tip = $("tip");
    $(id).addEventListener("mousemove", (event) => {
      tip.style.left = `${Math.min(event.clientX + 14, innerWidth - 300)}px`;
      tip.style.top = `${Math.min(event.clientY + 14, innerHeight - 130)}px`;
    }, true);
    $(id).on("plotly_hover", ({ points }) => (tip.hidden = !(tip.textContent = describe(points[0]) || "")));
    $(id).on("plotly_unhover", () => (tip.hidden = true));
    $(id).addEventListener("mouseleave", () => (tip.hidden = true));
  }

  return { COLOURS, MOST_SVG_POINTS, dotSize, $, data: () => JSON.parse($("data").textContent, unpack), unpack, literal, take, figure, quantiles, turned, span, axis, draw, dots, stations, panels, tips };
})();
