// The report's views of the hypocentres, and their controls.
"use strict";
(async () => {
  const { $, COLOURS, MOST_SVG_POINTS, dotSize, take, figure, quantiles, turned, span, axis, draw, panels, tips } = Rtdd;
  const MOST_IN_3D = 20000, FLAT_VIEWS = ["map", "along", "across", "history"];
  // Without its last yellow, which is faint on white.
  const VIRIDIS = ["#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#b5de2b"].map((colour, k) => [k / 6, colour]);
  const data = Rtdd.data(), { unit, after, before } = data, all = Array.from(data.ids.keys());
  const stages = [["Before", before], ["After", after]].filter(([, points]) => points);
  const iso = (ms) => new Date(ms).toISOString();
  const scales = {
    depth: { title: `Depth (${unit})`, of: (points) => points[2], colorscale: VIRIDIS, reversescale: true },
    time: { title: "Time", of: () => data.timeMs, colorscale: "Cividis" },
    cluster: { title: "Cluster", of: () => data.cluster.map((number) => Math.min(number, COLOURS.length + 1)) },
  };
  if (data.errorKm) {
    const metres = data.errorKm[0].map((east, i) => 1000 * Math.hypot(east, data.errorKm[1][i], data.errorKm[2][i]));
    scales.error = { title: "Error (m)", of: () => metres, colorscale: VIRIDIS };
  }
  let chosen, centre, waitingSpace, spaceInSight = false;

  function colourAxis() {
    const { title, of, colorscale, reversescale } = scales[$("colour").value];
    const colorbar = { title: { text: title, side: "right" }, thickness: 12, outlinewidth: 0 };
    if (!colorscale) {
      const count = quantiles(of(), 1)[0], colours = [...COLOURS, "#999999"].slice(0, count), tickvals = colours.map((_, k) => k + 1);
      const steps = colours.flatMap((colour, k) => [[k / count, colour], [(k + 1) / count, colour]]);
      return { colorscale: steps, cmin: 0.5, cmax: count + 0.5, colorbar: { ...colorbar, tickvals, ticktext: tickvals.map((k) => (k > COLOURS.length ? "others" : `${k}`)) } };
    }
    const [cmin, cmax] = quantiles(take(of(after), chosen), 0.01, 0.99);
    if (title === "Time") {
      colorbar.tickvals = [0, 0.25, 0.5, 0.75, 1].map((share) => cmin + share * (cmax - cmin));
      colorbar.ticktext = colorbar.tickvals.map((ms) => iso(ms).slice(...(cmax - cmin > 4e8 ? [0, 10] : cmax - cmin > 4e7 ? [5, 16] : [11, 19])).replace("T", " "));
    }
    return { colorscale, reversescale, cmin, cmax: cmax > cmin ? cmax : cmin + 1, colorbar };
  }

  const colours = (points) => scales[$("colour").value].of(points);
  const trace = (x, y, points, rows, asX) => Crowds.trace(x, y, colours(points), rows, asX);
  // Every relocated event, and all but the wildest starts.
  const ends = (sets, k, rows) => span(...sets.map((points, n) => quantiles(take(points[k], rows), ...(n === sets.length - 1 ? [0, 1] : [0.005, 0.995]))));

  function box(strike, length, width) {
    const sine = Math.sin((strike * Math.PI) / 180), cosine = Math.cos((strike * Math.PI) / 180);
    const corners = [[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]].map(([a, b]) => [(a * length) / 2, (b * width) / 2]);
    const x = corners.map(([a, b]) => centre[0] + a * sine + b * cosine), y = corners.map(([a, b]) => centre[1] + a * cosine - b * sine);
    return { x, y, mode: "lines", hoverinfo: "skip", line: { color: "#566573", width: 1, dash: "dot" } };
  }

  async function render() {
    const [strike, width, length] = ["strike", "width", "length"].map((id) => +$(id).value), coloraxis = colourAxis();
    const sets = stages.map(([, points]) => points), rotated = sets.map((points) => turned(points, strike, centre)), last = rotated.at(-1);
    const inside = chosen.filter((row) => Math.abs(last[0][row]) <= length / 2 && Math.abs(last[1][row]) <= width / 2);
    $("inside").textContent = `${inside.length.toLocaleString("en")} of ${chosen.length.toLocaleString("en")} events lie in the box.`;
    const network = $("network").checked, [x, y] = [0, 1].map((k) => (network ? span(ends(sets, k, chosen), [...data.stations.place[k]]) : ends(sets, k, chosen)));
    const maps = stages.map(([title, points]) => ({ title, traces: [trace(points[0], points[1], points, chosen), Rtdd.stations(data.stations), box(strike, length, width)] }));
    const drawn = [panels("map", maps, { origin: data.origin, x, y, unit, layout: { coloraxis, uirevision: `${$("cluster").value}${network}` } })];
    const names = [`Along N${strike}°E (${unit})`, `Across, towards N${(strike + 90) % 360}°E (${unit})`];
    ["along", "across"].forEach((id, k) => {
      const list = stages.map(([title, points], n) => ({ title, traces: [trace(rotated[n][k], points[2], points, inside)] }));
      const uirevision = `${strike} ${width} ${length} ${centre}`;
      drawn.push(panels(id, list, { titles: [names[k], `Depth (${unit})`], x: ends(rotated, k, inside), y: ends(sets, 2, inside), down: true, layout: { coloraxis, uirevision } }));
    });
    const date = (ms) => iso(ms).slice(0, -1);
    const history = { coloraxis, xaxis: axis("Origin time (UTC)", { type: "date", range: inside.length ? ends([[data.timeMs]], 0, inside).map(date) : undefined }), yaxis: axis(names[0], { range: ends([last], 0, inside) }) };
    await Promise.all([...drawn, draw("history", [trace(data.timeMs, last[0], after, inside, date)], history)]);
    await Promise.all(FLAT_VIEWS.map((id) => Crowds.follow($(id))));
    $("crowded").hidden = chosen.length <= MOST_SVG_POINTS;
    waitingSpace = () => space(sets, coloraxis);
    if (spaceInSight || chosen.length <= MOST_SVG_POINTS) await drawSpace();
    document.body.dataset.drawn = +(document.body.dataset.drawn || 0) + 1;
  }

  // With many events this view takes seconds, so it waits until it is scrolled into sight.
  function drawSpace() {
    const waiting = waitingSpace;
    waitingSpace = undefined;
    return waiting?.();
  }

  async function space(sets, coloraxis) {
    const first = !$("space").data, canDraw3d = !first || Boolean(document.createElement("canvas").getContext("webgl"));
    const every = Math.ceil(chosen.length / MOST_IN_3D), rows = chosen.filter((_, k) => k % every === 0);
    $("thinned").textContent = !canDraw3d ? "This browser has no WebGL, which this view needs." : (every > 1 ? `Thinned to one event in ${every}. ` : "") + "Drag to turn.";
    if (!canDraw3d) return ($("space").hidden = true);
    const ranges = [0, 1, 2].map((k) => ends(sets, k, rows)), sizes = ranges.map(([low, high]) => high - low), scale = 1.5 / Math.hypot(...sizes);
    const layout = { coloraxis, margin: { l: 0, r: 0, t: 24, b: 0 }, annotations: [], uirevision: $("cluster").value };
    const traces = stages.map(([title, points], n) => {
      const scene = n ? "scene2" : "scene", domain = { x: [n / stages.length, (n + 1) / stages.length] };
      const [xaxis, yaxis, zaxis] = ["East", "North", "Depth"].map((name, k) => ({ title: { text: `${name} (${unit})` }, range: k < 2 ? ranges[k] : [...ranges[k]].reverse(), nticks: 5, showspikes: false }));
      layout[scene] = { domain, xaxis, yaxis, zaxis, aspectmode: "manual", aspectratio: { x: sizes[0] * scale, y: sizes[1] * scale, z: sizes[2] * scale }, camera: { eye: { x: 1.1, y: -1.7, z: 0.7 } } };
      layout.annotations.push({ text: `<b>${title}</b>`, xref: "paper", yref: "paper", x: (n + 0.5) / stages.length, xanchor: "center", y: 1, yanchor: "bottom", showarrow: false });
      const [x, y, z] = points.map((values) => take(values, rows)), marker = { color: take(colours(points), rows), coloraxis: "coloraxis", size: dotSize(rows.length) / 2 };
      return { type: "scatter3d", mode: "markers", hoverinfo: "none", scene, x, y, z, marker, meta: { rows } };
    });
    const drawn = draw("space", traces, layout);
    if (first) {
      tips("space", describe);
      if (stages.length > 1) $("space").on("plotly_relayout", turnBoth);
    }
    return drawn;
  }

  function turnBoth(change) {
    const moved = ["scene.camera", "scene2.camera"].filter((key) => change[key]);
    if (moved.length === 1) Plotly.relayout("space", { "scene.camera": change[moved[0]], "scene2.camera": change[moved[0]] });
  }

  function choose() {
    const number = +$("cluster").value;
    chosen = number ? all.filter((row) => data.cluster[row] === number) : all;
    const points = after.map((values) => take(values, chosen)), middle = points.slice(0, 2).map((values) => quantiles(values, 0.5)[0]);
    const sum = (term) => points[0].reduce((total, east, i) => total + term(east - middle[0], points[1][i] - middle[1]), 0);
    const trend = Math.round((Math.atan2(sum((x, y) => 2 * x * y), sum((x, y) => y * y - x * x)) * 90) / Math.PI + 180) % 180;
    const strike = ($("strike").value = number ? trend : data.strike), [along, across] = turned(points, strike, middle).map((values) => span(quantiles(values, 0, 1)));
    const [a, b] = [along, across].map(([low, high]) => (low + high) / 2), angle = (strike * Math.PI) / 180;
    centre = [middle[0] + a * Math.sin(angle) + b * Math.cos(angle), middle[1] + a * Math.cos(angle) - b * Math.sin(angle)];
    [$("length").value, $("width").value] = [along, across].map(([low, high]) => figure(high - low));
    return render();
  }

  function describe(point) {
    const row = point.data.meta?.rows[point.pointNumber], three = (of) => [0, 1, 2].map((k) => figure(1000 * of(k))).join(", ");
    if (row === undefined) return "";
    return [
      `Event ${data.ids[row]}`,
      iso(data.timeMs[row]).replace("T", " ").replace("Z", " UTC"),
      `Magnitude ${figure(data.magnitude[row])}, depth ${+after[2][row].toPrecision(5)} ${unit}`,
      before && `Shift east, north, down: ${three((k) => (after[k][row] - before[k][row]) / data.perKm)} m`,
      data.errorKm && `Errors: ${three((k) => data.errorKm[k][row])} m`,
    ].filter(Boolean).join("\n");
  }

  for (const name in scales) $("colour").add(new Option(name));
  for (const number of [...new Set(data.cluster)].sort((a, b) => a - b).slice(0, 200)) $("cluster").add(new Option(number));
  for (const label of document.querySelectorAll(".unit")) label.textContent = unit;
  await drawQuality(data);
  await drawWaveforms(data.waveforms);
  await choose();
  for (const id of ["colour", "strike", "width", "length", "network"]) $(id).onchange = render;
  $("cluster").onchange = choose;
  for (const id of FLAT_VIEWS) tips(id, describe);
  $("map").on("plotly_click", ({ points: [point] }) => point.data.meta && render((centre = [point.x, point.y])));
  new IntersectionObserver((entries) => (spaceInSight = entries.at(-1).isIntersecting) && drawSpace()).observe($("space"));
  document.body.dataset.ready = "true";
})();
