// The live page: draws each state that web.py sends, and posts the faults that the reader asks for.
// The run's text only ever goes into `textContent`.
"use strict";

const live = { state: {}, viewer: null, drawn: null };

{
  const MOST_FAULT_LINES = 30;
  const REST_TIMES = 3;
  const MOST_REST_MS = 5000;
  const byId = (id) => document.getElementById(id);
  const figure = (value) => Number(value.toPrecision(3)).toLocaleString("en", { maximumSignificantDigits: 3 });
  const { state } = live;
  const rows = [];
  const charts = new Map();

  function element(name, properties, ...children) {
    const made = Object.assign(document.createElement(name), properties);
    made.append(...children);
    return made;
  }

  function say(id, text, tone) {
    // Only on a change, because a screen reader reads out each one.
    if (byId(id).textContent !== text) byId(id).textContent = text;
    byId(id).className = `${id === "status" ? "banner " : ""}${tone}`;
  }

  function showRun() {
    const { name, names, folder, pace, duration, tick } = state.run;
    document.title = `${name} · orbitswarm`;
    byId("name").textContent = name;
    byId("about").textContent = [pace && `up to ${pace.toLocaleString("en")} × real time`, folder].filter(Boolean).join(" · ");
    byId("progress").max = duration;
    const ticks = Math.max(1, Number((Math.min(duration / 10, 10 * (pace ?? Infinity)) / tick).toPrecision(1)));
    byId("duration").value = Number((ticks * tick).toPrecision(12));
    names.forEach((own, craft) => {
      const button = (text, label, kind) => {
        const made = element("button", { type: "button", disabled: true }, text);
        made.setAttribute("aria-label", label);
        // The second click of a double click would restart the craft that the first had killed.
        made.addEventListener("click", ({ detail }) => detail > 1 || inject(craft, kind ?? made.textContent.toLowerCase()));
        return made;
      };
      const buttons = [button("Kill", `Kill craft ${craft}`), button("Freeze", `Freeze craft ${craft}`, "freeze"), button("Cut off", `Cut off craft ${craft}`, "outage")];
      const mark = element("b");
      const row = element("li", {}, element("span", {}, own ? `${craft} ${own} ` : `craft ${craft} `, mark), ...buttons);
      row.addEventListener("focusin", () => pick(craft));
      row.addEventListener("click", () => pick(craft));
      rows.push({ row, mark, buttons });
    });
  }

  function pick(craft) {
    rows.forEach(({ row }, other) => row.classList.toggle("picked", other === craft));
    live.viewer?.pick(craft);
    if (state.scene?.live) want("scene");
  }

  async function inject(craft, kind) {
    const { row } = rows[craft];
    const lasts = kind === "freeze" || kind === "outage";
    if (row.ariaBusy === "true" || (lasts && !byId("duration").reportValidity())) return;
    const duration = lasts && byId("duration").value ? Number(byId("duration").value) : undefined;
    row.ariaBusy = "true";
    say("answer", "Waiting for the next tick…", "quiet");
    try {
      const response = await fetch(`/inject${location.search}`, { method: "POST", body: JSON.stringify({ kind, craft, duration }) });
      const { refusal, headline, warning } = await response.json();
      say("answer", refusal ? `Refused: ${refusal}` : [headline, warning].filter(Boolean).join("; "), refusal ? "bad" : warning ? "warn" : "");
    } catch {
      say("answer", "No answer came. The run's scenario.toml says whether the fault took effect.", "bad");
    }
    row.ariaBusy = "false";
  }

  function showStatus() {
    const { t, text, tone, flying } = state.status;
    const { duration, timeUnit } = state.run;
    say("status", text ?? "", tone);
    byId("lasting").hidden = !flying;
    if (t === undefined) return;
    const seconds = timeUnit[1] === 1 ? "" : ` (${timeText(t, ["s", 1])})`;
    byId("time").textContent = `t = ${timeText(t, timeUnit)}${seconds} of ${timeText(duration, timeUnit)}`;
    byId("progress").value = t;
  }

  function showCraft() {
    if (!state.craft) return;
    if (!byId("craft").firstChild) byId("craft").append(...rows.map(({ row }) => row));
    rows.forEach(({ row, mark, buttons: [life, freeze, cut] }, craft) => {
      const dead = state.craft[craft] === "dead";
      const verb = dead ? "Restart" : "Kill";
      if (mark.textContent !== state.craft[craft]) mark.textContent = state.craft[craft];
      if (life.textContent !== verb) {
        life.textContent = verb;
        life.setAttribute("aria-label", `${verb} craft ${craft}`);
      }
      row.classList.toggle("dead", dead);
      life.disabled = !state.status.flying;
      freeze.disabled = cut.disabled = dead || !state.status.flying;
    });
  }

  function showEvents() {
    const time = (t) => element("time", { title: timeText(t, ["s", 1]) }, timeText(t, state.run.timeUnit));
    const item = ({ t, text, tone }) => element("li", {}, time(t), element("span", { className: tone }, text));
    byId("events").replaceChildren(...state.events.map(item));
  }

  function drawScene() {
    byId("viewer").hidden = false;
    if (live.viewer) {
      live.viewer.show(state.scene);
    } else {
      live.viewer = makeViewer(state.scene);
      rows.forEach(({ row }, craft) => row.style.setProperty("--craft", state.scene.colours[craft]));
      const choose = (craft) => {
        if (craft === undefined) return;
        rows[craft].row.scrollIntoView({ block: "nearest" });
        rows[craft].buttons[0].focus();
        pick(craft);
      };
      byId("space").on("plotly_click", ({ points }) => choose(points[0].customdata));
      byId("space").on("plotly_clickannotation", ({ annotation }) => choose(Number(annotation.name)));
    }
    return live.viewer.drawn;
  }

  function showFigure({ title, unit, latest, latestAt }) {
    if (!charts.has(title)) {
      const parts = { value: element("span"), plot: element("div", { className: "plot" }) };
      byId("charts").append(element("div", {}, element("h3", {}, title, parts.value), parts.plot));
      charts.set(title, parts);
      for (const { plot } of charts.values()) if (plot.data) Plotly.Plots.resize(plot);
    }
    // With its time, because the record is behind the picture, and packets are counted later still.
    charts.get(title).value.textContent = latest === null ? "" : `${figure(latest)} ${unit} at ${timeText(latestAt, state.run.timeUnit)}`;
  }

  function drawChart({ title, unit, lines }) {
    const [timeUnit, unitS] = state.run.timeUnit;
    const values = lines.flatMap(({ y }) => y).filter((y) => y !== null);
    const logarithmic = unit === "m" && Math.min(...values) > 0 && Math.max(...values) > 100 * Math.min(...values);
    const faults = (state.events ?? []).filter(({ tone }) => tone).slice(0, MOST_FAULT_LINES);
    const data = lines.map(({ name, colour, t, y }) => ({ name, x: t.map((s) => s / unitS), y, mode: t.length > 1 ? "lines" : "markers", line: { color: colour, width: 1.6 } }));
    const layout = {
      template: structuredClone(PLOT_STYLE),
      margin: { l: 44, r: 8, t: 6, b: 34 },
      showlegend: lines.length > 1,
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", font: { size: 11 } },
      xaxis: { title: { text: `time (${timeUnit})`, standoff: 2 }, fixedrange: true, rangemode: "tozero" },
      yaxis: { type: logarithmic ? "log" : "linear", dtick: logarithmic ? 1 : undefined, rangemode: "tozero", fixedrange: true },
      shapes: faults.map(({ t, tone }) => {
        const line = { color: tone === "bad" ? "#d2342b" : "#1f9d6b", width: 1, dash: "4px,3px" };
        return { type: "line", x0: t / unitS, x1: t / unitS, yref: "paper", y0: 0, y1: 1, line };
      }),
    };
    return Plotly.react(charts.get(title).plot, data, layout, { ...PLOT_CONFIG, displayModeBar: false });
  }

  // Words and buttons follow each state at once. Pictures rest between drawings, for some times as long as the last
  // took, so that where they are slow they cannot crowd out a click.
  const undrawn = new Set();
  let drawing = false;
  let endRest = () => {};
  const nextFrame = () => new Promise(requestAnimationFrame);

  function want(picture) {
    undrawn.add(picture);
    if (!drawing) live.drawn = drawPictures();
  }

  async function drawPictures() {
    drawing = true;
    try {
      while (undrawn.size) {
        await nextFrame();
        const began = performance.now();
        const drawn = [undrawn.delete("scene") && drawScene(), ...(undrawn.delete("charts") ? state.charts.map(drawChart) : [])];
        await Promise.all(drawn).then(nextFrame).then(nextFrame);
        await new Promise((resolve) => setTimeout((endRest = resolve), Math.min(REST_TIMES * (performance.now() - began), MOST_REST_MS)));
      }
    } finally {
      drawing = false;
    }
  }

  const socket = new WebSocket(`ws://${location.host}/state${location.search}`);
  socket.addEventListener("message", ({ data }) => {
    const changed = JSON.parse(data);
    Object.assign(state, changed);
    if (changed.run) showRun();
    if (changed.status) showStatus();
    if (changed.status || changed.craft) showCraft();
    if (changed.events) showEvents();
    changed.charts?.forEach(showFigure);
    for (const picture of ["scene", "charts"]) if (changed[picture]) want(picture);
    if (changed.craft || changed.final) endRest();
    // A tab in the background has no frames, and so asks for nothing more.
    nextFrame().then(() => socket.readyState === WebSocket.OPEN && socket.send("next"));
  });
  socket.addEventListener("close", () => {
    if (state.status?.flying === false) return;
    const text = "This page is no longer live: its server has stopped. `orbitswarm watch` on the run's folder starts another.";
    state.status = { flying: false, text, tone: "bad" };
    if (state.run) showStatus();
    else say("status", text, "bad");
    showCraft();
  });
}
