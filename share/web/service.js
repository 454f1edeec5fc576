// The plots of the service's pages: recent events over the reference, or one event among its neighbours.
"use strict";
(async () => {
  const { $, COLOURS, quantiles, turned, span, dots, panels, tips } = Rtdd, data = Rtdd.data(), { unit } = data;
  const layout = { showlegend: true, legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom", itemsizing: "constant" } };
  const grey = (points, x, y) => dots(points[x], points[y], { color: "#b4bcc4" }, { name: "Reference", hoverinfo: "skip" });
  const ends = (k, ...sets) => span(...sets.map((points) => quantiles(points[k], 0, 1)));

  if (data.recent) {
    const { reference, recent } = data, marker = { color: COLOURS[3], size: 8, line: { color: "white", width: 1 } };
    const traces = [grey(reference, 0, 1), Rtdd.stations(data.stations), dots(recent[0], recent[1], marker, { name: "Recent" })];
    await panels("map", [{ title: "", traces }], { origin: data.origin, x: ends(0, reference, recent), y: ends(1, reference, recent), unit, layout });
    tips("map", (point) => point.curveNumber === 2 && data.labels[point.pointNumber]);
    $("map").on("plotly_click", ({ points: [point] }) => point.curveNumber === 2 && location.assign(`events/${data.keys[point.pointNumber]}`));
    setTimeout(() => document.activeElement === document.body && location.reload(), 60000);
  } else {
    const flat = [data.reference, data.neighbours, data.event], rotated = flat.map((points) => turned(points, data.strike, [0, 0]));
    const traces = ([reference, neighbours, event], x, y) => [
      grey(reference, x, y),
      dots(neighbours[x], neighbours[y], { color: COLOURS[0], size: 6 }, { name: "Neighbours used" }),
      { x: event[x], y: event[y], mode: "lines", line: { color: "black", width: 1 }, showlegend: false, hoverinfo: "skip" },
      ...Array.from(event[x], (_, k) => dots([event[x][k]], [event[y][k]], { color: COLOURS[k ? 3 : 1], symbol: k ? "star" : "square", size: k ? 18 : 11, line: { color: "black", width: 1 } }, { name: k ? "Relocated" : "Routine" })),
    ];
    await panels("map", [{ title: "", traces: traces(flat, 0, 1) }], { origin: data.origin, x: ends(0, ...flat), y: ends(1, ...flat), unit, layout });
    const sections = [`Along N${data.strike}°E`, "Across"].map((title, k) => ({ title, traces: traces(rotated, k, 2) }));
    await panels("section", sections, { titles: [`Distance (${unit})`, `Depth (${unit})`], x: ends(0, ...rotated), y: ends(2, ...rotated), down: true });
  }
  document.body.dataset.ready = "true";
})();
