// The messages around the clock's time.

function fateOf(delay) {
  if (delay >= 0) return `delivered after ${inSeconds(delay)}`;
  return delay === -1 ? "lost" : "lost to a full queue";
}

function messagePoints(data, first, end) {
  const [kept, lost] = [0, 1].map(() => ({ x: [null], y: [null], text: [""], size: [0] }));
  data.step.forEach((step, k) => {
    const delay = data.delay[k];
    if (step + Math.max(delay, 0) + 1 < first || step > end) return;
    const [from, to] = [data.sender[k], data.receiver[k]];
    const text = `${data.names[from]} → ${data.names[to]}, sent at ${inSeconds(step)}: ${fateOf(delay)}`;
    // A message is met in the step in which it arrives, and a lost one stops half way.
    const [arrival, share] = [step + Math.max(delay, 0) + 0.8, delay < 0 ? 0.5 : 1];
    const points = delay < 0 ? lost : kept;
    for (const part of [0, share / 2, share]) {
      points.x.push((step + part * (arrival - step)) * clock.h);
      points.y.push(from + part * (to - from));
    }
    points.x.push(null);
    points.y.push(null);
    points.text.push(text, text, text, "");
    points.size.push(0, 0, delay < 0 ? 8 : 0, 0);
  });
  return [kept, lost];
}

function showMessages(id, data) {
  const traces = [["delivered", "#0072b2"], ["lost", "#d55e00"]].map(([name, color]) => ({
    name, x: [null], y: [null], mode: "lines+markers", hoverinfo: "text", line: { color, width: 1 },
    marker: { symbol: "x", opacity: 1 },
  }));
  const layout = {
    height: Math.min(700, 220 + 28 * data.names.length), margin: { t: 30, l: 30, r: 15, b: 50 },
    showlegend: true, legend: { ...LEGEND_BELOW }, hovermode: "closest",
    shapes: [{ type: "line", yref: "paper", y0: 0, y1: 1, x0: 0, x1: 0, line: { color: "#c00", width: 1.5 } }],
    xaxis: { title: { text: "time (s)", standoff: 6 }, automargin: true, range: [0, data.window * clock.h], zeroline: false },
    yaxis: {
      tickvals: [...data.names.keys()], ticktext: data.names, zeroline: false, automargin: true,
      range: [-0.5, data.names.length - 0.5],
    },
  };
  const chart = document.getElementById(id);
  Plotly.newPlot(chart, traces, layout, CONFIG);
  const last = data.spans.at(-1)[1];
  follow((step) => {
    // The width is the reader's, after a zoom.
    const width = (chart.layout.xaxis.range[1] - chart.layout.xaxis.range[0]) / clock.h;
    const first = Math.max(0, Math.min(step - width / 2, last - width));
    const points = messagePoints(data, first - width, first + 2 * width);
    const [x, y, text, size] = ["x", "y", "text", "size"].map((key) => points.map((own) => own[key]));
    Plotly.update(chart, { x, y, text, "marker.size": size }, {
      "xaxis.range": [first * clock.h, (first + width) * clock.h],
      "shapes[0].x0": step * clock.h, "shapes[0].x1": step * clock.h,
    });
    const isKept = data.spans.some(([begin, end]) => begin <= step && step <= end);
    document.getElementById(`${id}-note`).textContent = isKept ? "" : "Of so many messages, this page holds those around each event and at both ends of the run.";
  });
}
