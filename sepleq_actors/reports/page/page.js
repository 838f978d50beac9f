// The one clock of a run's page, its charts, and the choice of a sweep's measure.

// The buttons are listed, since Plotly's own list has one that uploads the chart.
const CONFIG = {
  displaylogo: false, responsive: true,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
};
const LEGEND_BELOW = { orientation: "h", yref: "container", y: 0, yanchor: "bottom" };
const SECONDS_TO_PLAY = 15;
const clock = { h: 1, step: 0, followers: [] };

const inSeconds = (steps) => `${Number((steps * clock.h).toPrecision(6))} s`;

function follow(show) {
  clock.followers.push(show);
  show(clock.step);
}

function showClock(id, { h, steps, events }) {
  const bar = document.getElementById(id);
  bar.innerHTML = `<button id="play">Play</button>
    <input id="time" type="range" aria-label="Time" autocomplete="off" min="0" step="any">
    <output id="now" for="time"></output><span id="in-force"></span>`;
  const [play, slider, now, inForce] = bar.children;
  Object.assign(clock, { h, step: steps });
  slider.max = steps * h;
  slider.value = slider.max;
  let playing = null;

  function read() {
    clock.step = Math.round(slider.value / h);
    const time = clock.step * h + h / 2;
    now.textContent = inSeconds(clock.step);
    slider.setAttribute("aria-valuetext", now.textContent);
    const current = events.filter(({ at, end }) => at <= time && time < Math.max(end, at + h));
    inForce.textContent = current.map(({ words }) => words).join(", ");
    clock.followers.forEach((show) => show(clock.step));
  }

  function pause() {
    cancelAnimationFrame(playing);
    playing = null;
    play.textContent = "Play";
  }

  function start() {
    const from = clock.step >= steps ? 0 : Number(slider.value);
    const began = performance.now();
    const tick = () => {
      slider.value = from + ((performance.now() - began) / 1000 / SECONDS_TO_PLAY) * slider.max;
      read();
      playing = requestAnimationFrame(tick);
      if (clock.step >= steps) pause();
    };
    play.textContent = "Pause";
    tick();
  }

  function moveTo(time) {
    pause();
    slider.value = time;
    read();
  }

  play.addEventListener("click", () => (playing === null ? start() : pause()));
  slider.addEventListener("input", () => moveTo(slider.value));
  document.querySelectorAll("[data-time]").forEach((button) =>
    button.addEventListener("click", () => moveTo(button.dataset.time)));
  // After Back, a browser may put the slider where it was, and tell no one.
  addEventListener("pageshow", () => setTimeout(read));
  read();
}

function showChart(id, { data, layout }) {
  Plotly.newPlot(id, data, layout, CONFIG);
}

function showInTime(id, { data, layout }) {
  const hand = { type: "line", yref: "paper", y0: 0, y1: 1, x0: 0, x1: 0, line: { color: "#c00", width: 1.5 } };
  Plotly.newPlot(id, data, { ...layout, shapes: [hand, ...(layout.shapes ?? [])] }, CONFIG);
  follow((step) => Plotly.relayout(id, { "shapes[0].x0": step * clock.h, "shapes[0].x1": step * clock.h }));
}

// `measures` has each one's words, its best and worst cell, and its charts.
function showMeasures(id, measures) {
  const place = document.getElementById(id);
  place.innerHTML = `<label>Measure <select id="measure" autocomplete="off"></select></label>
    <p id="extremes"></p><div class="grid"></div>`;
  const [choice, extremes, grid] = place.querySelectorAll("select, p, .grid");
  measures.forEach(({ name, words }) => choice.add(new Option(words, name)));
  function show() {
    const measure = measures[choice.selectedIndex];
    extremes.textContent = measure.extremes;
    [...grid.children].forEach((chart) => Plotly.purge(chart));
    grid.replaceChildren(...measure.charts.map(() => document.createElement("div")));
    measure.charts.forEach((chart, k) => showChart(grid.children[k], structuredClone(chart)));
  }
  choice.addEventListener("change", show);
  addEventListener("pageshow", () => setTimeout(show));
  show();
}
