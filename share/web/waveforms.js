// The report's waveforms of one station and group of events, aligned by their picks and by their lags.
"use strict";
function drawWaveforms(panels) {
  if (!panels.length) return;
  const { $, axis, draw, literal, COLOURS } = Rtdd;
  const offer = (id, names) => {
    const chosen = $(id).value;
    $(id).replaceChildren(...[...new Set(names)].map((name) => new Option(name)));
    if (names.includes(chosen)) $(id).value = chosen;
  };

  function render() {
    const ofGroup = panels.filter(({ group }) => group === $("group").value);
    offer("station", ofGroup.map(({ station }) => station).sort());
    const { channel, events, startS, shiftS, intervalS, samples } = ofGroup.find(({ station }) => station === $("station").value);
    const values = Int8Array.from(atob(samples), (letter) => letter.charCodeAt(0)), width = values.length / events.length;
    const traces = [0, 1].flatMap((side) => events.flatMap((id, row) => {
      const aligned = shiftS[row] !== null, own = values.subarray(row * width, (row + 1) * width);
      const x = Array.from(own, (_, k) => startS[row] + k * intervalS - (side && aligned ? shiftS[row] : 0));
      const line = { color: aligned ? COLOURS[0] : "#999999", width: 1.2 }, xaxis = side ? "x2" : "x";
      const at = (level, more) => ({ x, y: Array.from(own, (value) => level - value / 200), xaxis, mode: "lines", line, hoverinfo: "skip", ...more });
      return [at(row), ...(aligned ? [at(events.length + 0.5, { opacity: 0.4 })] : [])];
    }));
    const range = [Math.min(...startS), Math.max(...startS) + width * intervalS];
    const titles = ["By picks", "By lags"].map((title, side) => ({ text: `<b>${title}</b>`, xref: "paper", yref: "paper", x: 0.25 + side / 2, xanchor: "center", y: 1, yanchor: "bottom", showarrow: false }));
    $("channel").textContent = channel;
    return draw("aligned", traces, {
      xaxis: axis("Time from the pick (s)", { domain: [0, 0.49], range, zeroline: true }),
      xaxis2: axis("Time from the corrected pick (s)", { domain: [0.51, 1], range, zeroline: true, matches: "x" }),
      yaxis: axis("Event", { range: [events.length + 1.4, -0.9], tickvals: [...events.keys(), events.length + 0.5], ticktext: [...events.map(literal), "all"], showgrid: false }),
      annotations: titles,
    });
  }

  offer("group", panels.map(({ group }) => group));
  $("group").onchange = $("station").onchange = render;
  return render();
}
