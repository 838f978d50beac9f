// The graph at the clock's time. Its traces stay and only their points change, so that a zoom and
// a hidden entry of the legend last.

const DOWN = -2;
// A link falls in the first class whose `below` is over its age in steps.
const AGES = [
  { below: 3, color: "#9aa3ab", width: 1 },
  { below: 10, color: "#56b4e9", width: 1.5 },
  { below: 100, color: "#e69f00", width: 3 },
  { below: Infinity, color: "#d55e00", width: 4 },
  { color: "#c00000", width: 4, dash: "dot" },
];

function ageName({ below }, k) {
  if (below === undefined) return "never delivered";
  return below < Infinity ? `under ${inSeconds(below)} old` : `${inSeconds(AGES[k - 1].below)} or more`;
}

function ageClass(age, step) {
  return age >= step && step >= 10 ? AGES.length - 1 : AGES.findIndex(({ below }) => age < below);
}

// A little aside and short of its ends, so that its reverse shows too.
function arrow(from, to, size) {
  const length = Math.hypot(to[0] - from[0], to[1] - from[1]) || 1;
  const [x, y] = [0, 1].map((k) => ((to[k] - from[k]) / length) * Math.min(0.03 * size, length / 4));
  return [[from[0] + x + 0.22 * y, from[1] + y - 0.22 * x], [to[0] - x + 0.22 * y, to[1] - y - 0.22 * x]];
}

function linksUp(data, frame, step) {
  const time = (step + 0.5) * clock.h;
  const inForce = data.outages.filter(({ at, until }) => at <= time && time < (until ?? Infinity));
  const cut = new Set(inForce.flatMap(({ links }) => links));
  return [...data.ends.keys()].filter((link) => data.ages[frame][link] !== DOWN && !cut.has(link));
}

function linkPoints(data, frame, up, arrowOf) {
  const classes = AGES.map(() => ({ x: [null], y: [null], text: [""], size: [0] }));
  for (const link of up) {
    const age = data.ages[frame][link];
    const k = ageClass(age, data.steps[frame]);
    const [from, to] = arrowOf(link);
    const text = `${data.links[link]}: ${k === AGES.length - 1 ? "nothing yet" : `${inSeconds(age)} old`}`;
    classes[k].x.push(from[0], to[0], null);
    classes[k].y.push(from[1], to[1], null);
    classes[k].text.push(text, text, "");
    classes[k].size.push(0, data.named ? 7 + 2 * AGES[k].width : 0, 0);
  }
  return classes;
}

// The stalest link is named, if it stands out from the usual one.
function worstLink(data, frame, arrowOf) {
  const ages = data.ages[frame];
  const byAge = [...ages.keys()].filter((link) => ages[link] !== DOWN).sort((a, b) => ages[b] - ages[a]);
  const [worst, usual] = [byAge[0], byAge[Math.ceil((byAge.length - 1) / 2)]];
  if (!(ages[worst] >= 10 && ages[worst] > 4 * ages[usual])) return [];
  const [from, to] = arrowOf(worst);
  const text = `<b>${data.links[worst]}</b>`;
  return [{ x: (from[0] + to[0]) / 2, y: (from[1] + to[1]) / 2, text, bgcolor: "white", bordercolor: "#333", ay: -35 }];
}

function graphTraces(data) {
  const met = new Set(data.ages.flatMap((ages, frame) =>
    [...new Set(ages)].filter((age) => age !== DOWN).map((age) => ageClass(age, data.steps[frame]))));
  const links = AGES.map(({ color, width, dash }, k) => ({
    name: ageName(AGES[k], k), mode: "lines+markers", hoverinfo: "text", showlegend: met.has(k),
    line: { color, dash, width: data.named ? width : width / 2 },
    marker: { color, symbol: "arrow", angleref: "previous", opacity: 1 },
  }));
  const colorbar = {
    title: { text: "error" }, thickness: 12, len: 0.6,
    tickvals: [-8, -6, -4, -2, 0], ticktext: ["1e-8", "1e-6", "1e-4", "0.01", "1"],
  };
  const byError = data.errors ? { colorscale: "Viridis", cmin: -8, cmax: 0, showscale: true, colorbar } : {};
  const trails = { mode: "lines", line: { color: "#ddd", width: 1 }, hoverinfo: "skip", name: "path so far", showlegend: data.moves };
  const agents = {
    mode: data.named ? "markers+text" : "markers", showlegend: false, hoverinfo: "text",
    text: data.names, textposition: "top center",
    marker: { size: data.named ? 15 : 6, line: { color: "#333", width: 0.5 }, ...byError },
  };
  return [trails, ...links, agents].map((trace) => ({ x: [null], y: [null], ...trace }));
}

function showGraph(id, data) {
  const ranges = [0, 1].map((k) => {
    const values = data.places.flat().map((place) => place[k]).filter((value) => value !== null);
    return [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
  });
  const size = Math.max(...ranges.map(([low, high]) => high - low)) || 1;
  const [xaxis, yaxis] = ranges.map(([low, high]) => (
    { visible: data.moves, zeroline: false, automargin: true, range: [low - 0.1 * size, high + 0.1 * size] }));
  const layout = {
    height: Math.min(580, innerWidth + 100), margin: { l: 0, r: 0, t: 30, b: 10 }, showlegend: true,
    xaxis, yaxis: { ...yaxis, scaleanchor: "x" }, legend: { ...LEGEND_BELOW },
  };
  const traces = graphTraces(data);
  Plotly.newPlot(id, traces, layout, CONFIG);
  follow((step) => {
    const frame = data.steps.findLastIndex((own) => own <= step);
    const places = data.places[data.moves ? frame : 0];
    const arrowOf = (link) => arrow(...data.ends[link].map((agent) => places[agent]), size);
    const up = linksUp(data, frame, step);
    const links = linkPoints(data, frame, up, arrowOf);
    const past = data.moves ? data.places.slice(0, frame + 1) : [];
    const along = (k) => [
      data.names.flatMap((_, agent) => [...past.map((then) => then[agent][k]), null]),
      ...links.map((points) => (k ? points.y : points.x)),
      places.map((place) => place[k]),
    ];
    const errors = data.errors?.[frame];
    const hover = data.names.map((name, i) => (errors?.[i] == null ? name : `${name}: error ${(10 ** errors[i]).toExponential(1)}`));
    const points = {
      x: along(0), y: along(1),
      hovertext: [undefined, ...links.map(({ text }) => text), hover],
      "marker.size": [undefined, ...links.map((own) => own.size), undefined],
      "marker.color": [...traces.slice(1).map(() => undefined), errors ?? (data.errors ? "#999" : data.colours)],
    };
    Plotly.update(id, points, { annotations: worstLink(data, frame, arrowOf) });
    document.getElementById(`${id}-count`).textContent = `${up.length} of ${data.ends.length} links are up.`;
  });
}
