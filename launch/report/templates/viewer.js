// The 3-D view of the frames that scene.py embedded. `viewer` is null for a run with no states.
"use strict";

const viewer = document.getElementById("scene") && makeViewer(JSON.parse(document.getElementById("scene").textContent));

function makeViewer(scene) {
  const PLAY_MS = 20000;
  const TRAIL_SHARE = 0.08;
  const DEAD = "#d2342b";
  const OBSTACLE = "#8a6d3b";
  const BODY_AXES = { x: "#e0483e", y: "#1f9d6b", z: "#2563c9" };
  const AXES = [0, 1, 2];
  // A box's corner c is on the high side of axis a if bit a of c is set.
  const CORNERS = [0, 1, 2, 3, 4, 5, 6, 7];
  const FACES = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]];

  const [space, play, slider, clock, view, moment] = ["space", "play", "slider", "clock", "view", "moment"].map((id) =>
    document.getElementById(id),
  );
  const { times, count, halfSides } = scene;
  const [centres, offsets, living, halves, attitudes, obstacles, links] = [
    "centre", "offset", "alive", "half", "attitude", "obstacles", "links",
  ].map((name) => scene[name] && unpack(scene[name]));
  const everyCraft = [...Array(count).keys()];
  const markerSize = count <= 12 ? 5 : count <= 40 ? 4 : 2.5;
  const last = times.length - 1;

  function unpack({ dtype, bdata }) {
    const types = { f8: Float64Array, f4: Float32Array, i2: Int16Array, u2: Uint16Array, u1: Uint8Array };
    return new types[dtype](Uint8Array.from(atob(bdata), (char) => char.charCodeAt(0)).buffer);
  }

  const row = (array, index, width = 3) => [...array.subarray(index * width, (index + 1) * width)];
  const placed = (frame, offset) => offset.map((value, axis) => value + centres[3 * frame + axis]);
  const craftAt = (frame, craft) => placed(frame, row(offsets, frame * count + craft));
  const obstacleAt = (frame, index) => placed(frame, row(obstacles, frame * halfSides.length + index));
  const isAlive = (frame, craft) => living[frame * count + craft] === 1;
  const rounded = (value) => Number(value.toPrecision(3)).toLocaleString("en");

  function trace(name, points, style) {
    const [x, y, z] = AXES.map((axis) => points.map((point) => point && point[axis]));
    return { type: "scatter3d", name, x, y, z, ...style };
  }

  function lines(name, paths, line, more) {
    return trace(name, paths.flatMap((path) => [...path, null]), { mode: "lines", line, hoverinfo: "skip", ...more });
  }

  function craftMarkers(name, frame, ids, marker, caption = String) {
    return trace(name, ids.map((craft) => craftAt(frame, craft)), {
      mode: count <= 40 ? "markers+text" : "markers",
      marker,
      text: ids.map((craft) => caption(craft)),
      textposition: "top center",
      textfont: { size: 11, color: marker.color },
      hovertemplate: `craft %{text}<br>%{x:.6~g}, %{y:.6~g}, %{z:.6~g} m<extra></extra>`,
    });
  }

  function trails(frame) {
    const first = view.value === "whole" ? 0 : Math.max(0, frame - Math.ceil(TRAIL_SHARE * last));
    const frames = Array.from({ length: frame - first + 1 }, (_, index) => first + index);
    const paths = (alive) =>
      everyCraft.map((craft) => frames.map((past) => (isAlive(past, craft) === alive ? craftAt(past, craft) : null)));
    return [
      lines("trails", paths(true), { color: "#9dbdf0", width: 2 }, { legendgroup: "trails" }),
      lines("trails", paths(false), { color: "#eda9a4", width: 2 }, { legendgroup: "trails", showlegend: false }),
    ];
  }

  function linkLines(frame) {
    const [working, broken] = [[], []];
    for (let index = scene.linkStarts[frame]; index < scene.linkStarts[frame + 1]; index++) {
      const pair = row(links, index, 2);
      (pair.every((craft) => isAlive(frame, craft)) ? working : broken).push(pair.map((craft) => craftAt(frame, craft)));
    }
    const crowded = working.length > 4 * count;
    return [
      lines(`${scene.linkName}s`, working, crowded ? { color: "#c3c9d4", width: 1 } : { color: "#5a6b85", width: 2.5 }),
      lines("links to the dead", broken, { color: DEAD, width: 2.5 }),
    ];
  }

  function bodyAxes(frame, length) {
    const directions = scene.turning.map((_, index) => {
      const [x, y, z, w] = row(attitudes, frame * scene.turning.length + index, 4).map((part) => part / 32767);
      return [
        [1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)],
        [2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w)],
        [2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)],
      ];
    });
    return Object.entries(BODY_AXES).map(([name, color], axis) => {
      const paths = scene.turning.map((craft, index) => {
        const start = craftAt(frame, craft);
        return [start, start.map((value, i) => value + length * directions[index][axis][i])];
      });
      return lines(`body ${name}`, paths, { color, width: 4 });
    });
  }

  function obstacleShapes(frame) {
    const [points, corners, triangles, edges] = [[], [], [], []];
    halfSides.forEach((half, index) => {
      const middle = obstacleAt(frame, index);
      if (half.every((side) => side === 0)) return points.push(middle);
      const first = corners.length;
      corners.push(...CORNERS.map((c) => AXES.map((axis) => middle[axis] + ((c >> axis) & 1 ? 1 : -1) * half[axis])));
      for (const [a, b, c, d] of FACES.map((face) => face.map((corner) => first + corner))) {
        triangles.push([a, b, c], [a, c, d]);
        edges.push([a, b, c, d, a].map((corner) => corners[corner]));
      }
    });
    const [i, j, k] = AXES.map((axis) => triangles.map((triangle) => triangle[axis]));
    const group = { legendgroup: "obstacles" };
    const marker = { symbol: "diamond", size: 6, color: OBSTACLE };
    return [
      trace("obstacles", points, { mode: "markers", marker, ...group }),
      trace("obstacles", corners, { type: "mesh3d", i, j, k, color: OBSTACLE, opacity: 0.25, hoverinfo: "skip", ...group }),
      lines("obstacles", edges, { color: OBSTACLE, width: 2 }, { showlegend: !points.length, ...group }),
    ];
  }

  function describe(frame, alive, dead, centre, half) {
    const parts = [`${alive.length} of ${count} craft alive`];
    const [total, drawn] = [scene.linkTotals[frame], scene.linkStarts[frame + 1] - scene.linkStarts[frame]];
    if (links.length) {
      const cut = drawn < total ? `, the ${drawn.toLocaleString("en")} shortest drawn` : "";
      parts.push(`${total.toLocaleString("en")} ${scene.linkName}${total === 1 ? "" : "s"}${cut}`);
    }
    const isBeyond = (point, size) => AXES.some((axis) => Math.abs(point[axis] - centre[axis]) > half[axis] + size[axis]);
    const unseen = halfSides.filter((size, index) => isBeyond(obstacleAt(frame, index), size)).length;
    if (unseen) parts.push(`${unseen} obstacle${unseen === 1 ? "" : "s"} out of view`);
    for (const craft of dead.slice(0, 5)) {
      const hidden = isBeyond(craftAt(frame, craft), [0, 0, 0]);
      const distance = rounded(Math.hypot(...row(offsets, frame * count + craft)));
      parts.push(`craft ${craft} is dead${hidden ? `, out of view ${distance} m from the swarm's centre` : ""}`);
    }
    return parts.join(" · ");
  }

  const hiddenNames = new Set();
  // Aimed a little low, because perspective enlarges the box's near, lower corner.
  const [eyeX, eyeY, eyeZ] = scene.eye.map((part) => 2.3 * part);
  let camera = { eye: { x: eyeX, y: eyeY, z: eyeZ - 0.1 }, center: { x: 0, y: 0, z: -0.1 } };

  function draw() {
    const frame = Number(slider.value);
    const { centre, half } = view.value === "whole" ? scene.whole : { centre: row(centres, frame), half: row(halves, frame) };
    const widest = Math.max(...half);
    const [alive, dead] = [true, false].map((state) => everyCraft.filter((craft) => isAlive(frame, craft) === state));
    const data = [
      craftMarkers("craft", frame, alive, { size: markerSize, color: "#17459a" }),
      craftMarkers("dead craft", frame, dead, { size: markerSize, color: DEAD, symbol: "square" }, (id) => `${id} dead`),
      ...trails(frame),
      ...linkLines(frame),
      ...bodyAxes(frame, widest * Math.min(0.16, 0.5 / Math.sqrt(count))),
      ...obstacleShapes(frame),
    ].map((shape) => ({ ...shape, visible: shape.x.some((x) => x !== null) && (!hiddenNames.has(shape.name) || "legendonly") }));
    const axis = (index) => ({
      title: { text: scene.titles[index] },
      range: [centre[index] - half[index], centre[index] + half[index]],
      nticks: Math.round(2 + (5 * half[index]) / widest),
      tickfont: { size: 11, color: "#5f6b7e" },
      exponentformat: "none",
      showbackground: true,
      backgroundcolor: "#f6f8fb",
      gridcolor: "#dde2ea",
      zeroline: false,
      showspikes: false,
    });
    // A side of the box is as long as its range, so a metre is the same length on every axis.
    const [x, y, z] = half.map((side) => side / Math.hypot(...half) * Math.sqrt(3));
    const layout = {
      font: PLOT_FONT,
      margin: { l: 0, r: 0, t: 0, b: 0, autoexpand: false },
      showlegend: true,
      legend: { x: 0, y: 1, bgcolor: "#ffffffb0", tracegroupgap: 0, itemdoubleclick: false },
      scene: { xaxis: axis(0), yaxis: axis(1), zaxis: axis(2), aspectmode: "manual", aspectratio: { x, y, z }, camera },
    };
    clock.textContent = `t = ${times[frame].toLocaleString("en", { maximumFractionDigits: 6 })} s`;
    moment.textContent = describe(frame, alive, dead, centre, half);
    document.dispatchEvent(new CustomEvent("moment", { detail: times[frame] }));
    return Plotly.react(space, data, layout, { ...PLOT_CONFIG, scrollZoom: false });
  }

  // Drawing can be slower than the slider, so requests that arrive meanwhile become one.
  let waiting = false;
  function redraw() {
    if (waiting) return;
    waiting = true;
    controls.drawn = controls.drawn.then(() => new Promise(requestAnimationFrame)).then(() => {
      waiting = false;
      return draw();
    });
  }

  function showTime(t) {
    const after = times.findIndex((time) => time >= t);
    const frame = after < 0 ? last : after > 0 && t - times[after - 1] < times[after] - t ? after - 1 : after;
    if (frame === Number(slider.value)) return;
    slider.value = frame;
    redraw();
  }

  let animation = null;
  function pause() {
    cancelAnimationFrame(animation);
    animation = null;
    play.textContent = "Play";
  }

  function start() {
    const from = Number(slider.value) === last ? 0 : times[slider.value];
    const began = performance.now();
    const duration = Math.min(PLAY_MS, 200 * times.length);
    play.textContent = "Pause";
    (function advance() {
      const t = from + ((performance.now() - began) / duration) * times[last];
      showTime(t);
      if (t >= times[last]) pause();
      else animation = requestAnimationFrame(advance);
    })();
  }

  slider.max = last;
  slider.value = last;
  view.value = scene.follow ? "follow" : "whole";
  const controls = { drawn: draw(), showTime, time: () => times[slider.value] };
  play.addEventListener("click", () => (animation === null ? start() : pause()));
  slider.addEventListener("input", () => {
    pause();
    redraw();
  });
  view.addEventListener("change", redraw);
  for (const name of ["plotly_relayouting", "plotly_relayout"]) {
    space.on(name, (change) => (camera = change["scene.camera"] ?? camera));
  }
  // The zoom is ours, because plotly's events give the camera as it was before a turn of the wheel.
  space.addEventListener("wheel", (event) => {
    event.stopPropagation();
    if (!event.ctrlKey) return; // the page scrolls
    event.preventDefault();
    const { eye, center } = camera;
    const moved = (axis) => center[axis] + (eye[axis] - center[axis]) * Math.exp(event.deltaY / 1000);
    camera = { ...camera, eye: { x: moved("x"), y: moved("y"), z: moved("z") } };
    redraw();
  }, { capture: true, passive: false });
  // Each frame is a new figure, so the reader's choice of layers is kept here.
  space.on("plotly_legendclick", ({ data, curveNumber }) => {
    const { name } = data[curveNumber];
    if (!hiddenNames.delete(name)) hiddenNames.add(name);
    redraw();
    return false;
  });
  return controls;
}
