// The report's plots of residuals and coefficients. One whose data the folder lacks is left out.
"use strict";
function drawQuality(data) {
  const { $, axis, draw, literal, quantiles, COLOURS } = Rtdd, { record, unit, perKm } = data;
  const stages = [{ name: "Before", line: { color: COLOURS[1], dash: "dash" } }, { name: "After", line: { color: COLOURS[0] } }];
  const times = (values, factor) => Array.from(values, (value) => (value === null ? null : value * factor));
  const each = (list, make) => list.flatMap((entry, k) => (entry ? make(entry, stages[k]) : []));
  const plots = [];

  function plot(id, title, note, traces, layout) {
    const figure = document.querySelector("#quality .grid").appendChild(document.createElement("figure"));
    figure.innerHTML = `<h3>${title}</h3><p class="note">${note}</p><div id="${id}" class="plot"></div>`;
    if (id === "stations") figure.style.gridColumn = "1 / -1";
    plots.push(() => draw(id, traces, { showlegend: true, legend: { orientation: "h", y: 1, yanchor: "bottom" }, ...layout }));
  }

  const bands = (factor) => (rows, stage) => {
    const x = rows.map((row) => row[0] * perKm), [low, middle, high] = [1, 2, 3].map((k) => rows.map((row) => row[k] * factor));
    const band = { x: [...x, ...[...x].reverse()], y: [...low, ...high.reverse()], fill: "toself", fillcolor: `${stage.line.color}33`, mode: "none", hoverinfo: "skip", showlegend: false };
    return [band, { x, y: middle, mode: "lines+markers", ...stage }];
  };

  if (record.iterations) {
    const mad = { y: times(record.iterations.madS, 1000), name: "Residual MAD", line: { color: COLOURS[0] } };
    const step = { y: times(record.iterations.stepKm, 1000).map((m) => m || null), name: "Median step", yaxis: "y2", line: { color: COLOURS[3], dash: "dot" } };
    const right = axis("Median step (m)", { overlaying: "y", side: "right", type: "log", dtick: 1, showgrid: false, tickmode: "linear" });
    plot("convergence", "Convergence", "Both should level off.", [mad, step], { xaxis: axis("Iteration"), yaxis: axis("MAD (ms)", { rangemode: "tozero" }), yaxis2: right });
  }
  if (record.histogram) {
    const traces = each(record.histogram.shares, (shares, stage) => ({ x: times(record.histogram.residualS, 1000), y: times(shares, 100), mode: "lines", ...stage, line: { ...stage.line, shape: "hvh" } }));
    plot("histogram", "Double-difference residuals", "They should narrow to the data's precision.", traces, { xaxis: axis("Residual (ms)"), yaxis: axis("Equations (%)") });
    plot("separation", "Residuals against separation", "Quartiles. Growth with separation is the model's error.", each(record.residualBySeparation, bands(1000)), { xaxis: axis(`Separation (${unit})`), yaxis: axis("Residual (ms)") });
  }
  if (data.rmsS.some(Boolean)) {
    const shares = Array.from({ length: 200 }, (_, k) => k / 200);
    const traces = each(data.rmsS, (rms, stage) => ({ x: times(quantiles(rms, ...shares), 1000), y: times(shares, 100), mode: "lines", ...stage }));
    plot("rms", "Travel-time RMS of the events", "It should not grow much.", traces, { xaxis: axis("RMS (ms)", { rangemode: "tozero" }), yaxis: axis("Events below (%)") });
  }
  if (record.coefficientBySeparation) {
    plot("coefficient", "Similarity against separation", "Quartiles. Like waveforms should end up close together.", each(record.coefficientBySeparation, bands(1)), { xaxis: axis(`Separation (${unit})`), yaxis: axis("Correlation coefficient") });
  }
  if (data.byStation) {
    const { title, names, series } = data.byStation, x = names.map(literal);
    const traces = Object.entries(series).map(([name, values], k) => ({ x, y: times(values, 1000), name, mode: "markers", marker: { color: COLOURS[3 * k], symbol: ["circle", "diamond"][k] } }));
    const note = "After relocation. One that stands out may have a wrong clock or place." + (names.length > 60 ? " Not all are labelled; hover or zoom." : "");
    plot("stations", "Residuals by station", note, traces, { xaxis: axis("Station", { type: "category", tickangle: -90, tickfont: { size: 10 } }), yaxis: axis(`${title} (ms)`, { zeroline: true }) });
  }
  $("quality").hidden = !plots.length;
  return Promise.all(plots.map((make) => make()));
}
