// Fills the formation's plots and table about the chosen craft, from what formation/plots.py embedded.
"use strict";

const formationDrawn = figuresDrawn.then(() => {
  const chooser = document.getElementById("chief");
  if (!chooser) return;
  const formation = JSON.parse(document.getElementById("formation").textContent);
  const [positions, nearest, elements] = ["positions", "nearest", "elements"].map(
    (name) => formation[name] && floats(formation[name]),
  );
  const [radialNormal, eVector, iVector, alongTrack, propellant] = [
    "#radial-normal", "#e-vector", "#i-vector", "#along-track .figure", "#propellant .figure",
  ].map((selector) => document.querySelector(selector));
  const { unitS } = alongTrack.layout.meta;
  const at = `at %{customdata:.6~g}${alongTrack.layout.xaxis.ticksuffix}`;

  function floats({ dtype, bdata }) {
    const { buffer } = Uint8Array.from(atob(bdata), (char) => char.charCodeAt(0));
    return dtype === "f8" ? new Float64Array(buffer) : new Float32Array(buffer);
  }

  // One pair's part of an array of (pair, row, column).
  function rowsOf(array, pair, count, width) {
    const start = pair * count * width;
    return Array.from({ length: count }, (_, row) => [...array.subarray(start + row * width, start + (row + 1) * width)]);
  }

  function timed(times, array, pair, width) {
    return rowsOf(array, pair, times.length, width).map((row, index) => [times[index], ...row]);
  }

  function draw() {
    const chief = chooser.selectedIndex;
    const shown = [chief, ...formation.deputies[chief]];
    // A small swarm keeps each craft's colour from the rest of the page.
    const colourOf = (craft) => formation.colours[shown.length === formation.names.length ? craft : shown.indexOf(craft)];
    const traces = new Map([radialNormal, eVector, iVector, alongTrack].map((plot) => [plot, []]));

    formation.deputies[chief].forEach((craft, place) => {
      const pair = chief * (shown.length - 1) + place;
      const color = colourOf(craft);
      const end = { size: 9, symbol: formation.dead.includes(craft) ? "x" : "circle", line: { color: "#fff", width: 1 } };
      // Each row starts with its time. `across` and `up` are the columns to plot.
      const add = (plot, rows, across, up, mode, marker = { size: 3 }) =>
        traces.get(plot).push({
          x: rows.map((row) => (across ? row[across] : row[0] / unitS)),
          y: rows.map((row) => row[up]),
          customdata: rows.map((row) => row[0] / unitS),
          name: formation.names[craft],
          mode,
          line: { color, width: 1.2 },
          marker: { color, ...marker },
          zorder: rows.length === 1 ? 1 : 0,
          hovertemplate: `${across ? "%{x:.5~g}, " : ""}%{y:.5~g} m ${at}`,
        });
      const least = rowsOf(nearest, pair, 2, 4);
      const path = [...timed(formation.times, positions, pair, 3), ...least].sort((a, b) => a[0] - b[0]);
      const mode = formation.joined ? "lines" : "markers";
      add(alongTrack, path, 0, 2, mode);
      add(radialNormal, path, 3, 1, mode);
      add(radialNormal, path.slice(-1), 3, 1, "markers", end);
      add(radialNormal, least.slice(1), 3, 1, "markers", { size: 9, symbol: "diamond", line: { color: "#1b2333", width: 1 } });
      if (!elements) return;
      const vectors = timed(formation.elementTimes, elements, pair, 4);
      for (const [plot, column] of [[eVector, 1], [iVector, 3]]) {
        add(plot, vectors, column, column + 1, "lines+markers", { size: 2.5 });
        add(plot, vectors.slice(-1), column, column + 1, "markers", end);
        const [x, y] = [column, column + 1].map((part) => [0, vectors.at(-1)[part]]);
        traces.get(plot).push({ x, y, mode: "lines", line: { color, width: 1, dash: "dot" }, hoverinfo: "skip" });
      }
    });

    const body = document.querySelector("#deputies tbody");
    body.replaceChildren();
    formation.cells[chief].forEach((cells, place) => {
      const row = body.insertRow();
      for (const text of cells) row.insertCell().textContent = text;
      row.style.setProperty("--craft", colourOf(shown[place + 1]));
    });

    traces.delete(null);
    const drawing = [...traces].map(([plot, data]) => {
      for (const axis of plot === alongTrack ? ["yaxis"] : ["xaxis", "yaxis"]) plot.layout[axis].autorange = true;
      return Plotly.react(plot, data, plot.layout, PLOT_CONFIG);
    });
    if (propellant) {
      const everyCraft = [...formation.names.keys()];
      const style = { visible: everyCraft.map((craft) => shown.includes(craft)), "line.color": everyCraft.map(colourOf) };
      drawing.push(Plotly.restyle(propellant, style));
    }
    return Promise.all(drawing);
  }

  chooser.addEventListener("change", draw);
  return draw();
});
