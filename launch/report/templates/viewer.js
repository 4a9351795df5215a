// The 3-D view of scene.py's frames. A report embeds them, and its `viewer` is null if it has no states.
// The live page makes its own viewer, and gives it each new scene.
"use strict";

const viewer = document.getElementById("scene") && makeViewer(JSON.parse(document.getElementById("scene").textContent));

function timeText(t, [unit, unitS]) {
  return `${(t / unitS).toLocaleString("en", { maximumFractionDigits: unitS === 1 ? 6 : unitS === 60 ? 2 : 3 })} ${unit}`;
}

function makeViewer(firstScene) {
  const PLAY_MS = 20000;
  const TRAIL_SHARE = 0.08;
  const MOST_TRAIL_FRAMES = 100;
  const TRAIL_POINTS = 6000;
  const MOST_CAPTIONS = 24;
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
  const { count, halfSides, names, colours } = firstScene;
  const everyCraft = [...Array(count).keys()];
  const markerSize = count <= 12 ? 5 : count <= 40 ? 4 : 2.5;
  let scene, times, last, centres, offsets, living, halves, attitudes, obstacles, links;
  let picked = null;

  function load(next) {
    scene = next;
    times = scene.times;
    last = times.length - 1;
    [centres, offsets, living, halves, attitudes, obstacles, links] = [
      "centre", "offset", "alive", "half", "attitude", "obstacles", "links",
    ].map((name) => scene[name] && unpack(scene[name]));
    slider.max = last;
    slider.value = last;
    view.value = scene.follow ? "follow" : "whole";
    slider.parentElement.style.display = scene.live ? "none" : "";
  }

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
  // Plotly would act on the tags in a user's name.
  const asText = (text) => text.replace(/[&<>%$]/g, (char) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[char] ?? `&#${char.charCodeAt(0)};`);
  const title = (craft) => (names[craft] ? `craft ${craft} (${names[craft]})` : `craft ${craft}`);

  function trace(name, points, style) {
    const [x, y, z] = AXES.map((axis) => points.map((point) => point && point[axis]));
    return { type: "scatter3d", name, x, y, z, ...style };
  }

  function lines(name, paths, line, more) {
    return trace(name, paths.flatMap((path) => [...path, null]), { mode: "lines", line, hoverinfo: "skip", ...more });
  }

  function craftMarkers(name, frame, ids, marker, captioned) {
    return trace(name, ids.map((craft) => craftAt(frame, craft)), {
      mode: count <= 40 ? "markers+text" : "markers",
      marker,
      text: ids.map((craft) => (captioned.has(craft) ? "" : String(craft))),
      textposition: "top center",
      textfont: { size: 11, color: marker.color },
      customdata: ids,
      hovertext: ids.map((craft) => asText(title(craft))),
      hovertemplate: `%{hovertext}<br>%{x:.6~g}, %{y:.6~g}, %{z:.6~g} m<extra></extra>`,
    });
  }

  // A marker's own text is cut off at the sides of the box, and an annotation is not. But many of those are slow.
  function captions(frame) {
    const state = (craft) => (isAlive(frame, craft) ? (scene.marks?.[craft] ?? "") : "dead");
    const shown = everyCraft.filter((craft) => !hiddenNames.has(isAlive(frame, craft) ? "craft" : "dead craft"));
    const chosen = [...shown.filter((craft) => craft === picked), ...shown.filter(state), ...(count <= MOST_CAPTIONS ? shown : [])];
    return new Map([...new Set(chosen)].slice(0, MOST_CAPTIONS).map((craft) => {
      const [x, y, z] = craftAt(frame, craft);
      const color = isAlive(frame, craft) ? colours[craft] : DEAD;
      const name = names[craft].length > 20 ? `${names[craft].slice(0, 19)}…` : names[craft];
      const text = [craft, asText(name), state(craft)].filter((part) => part !== "").join(" ");
      const frameStyle = craft === picked ? { bordercolor: color, bgcolor: "#fff" } : {};
      const place = { x, y, z, showarrow: false, yanchor: "bottom", yshift: 7 };
      return [craft, { ...place, name: String(craft), text, font: { size: 12, color }, captureevents: !!scene.live, ...frameStyle }];
    }));
  }

  // A cubic through the frames' own points, at each with the slope of the parabola through it and its neighbours.
  function curve(craft, first, final, steps) {
    const points = Array.from({ length: final - first + 1 }, (_, index) => craftAt(first + index, craft));
    if (steps < 2 || points.length < 3) return points;
    const spans = points.slice(1).map((_, index) => times[first + index + 1] - times[first + index]);
    const chords = spans.map((span, index) => AXES.map((axis) => (points[index + 1][axis] - points[index][axis]) / span));
    const slopes = points.map((_, index) => {
      const after = Math.min(Math.max(index, 1), spans.length - 1);
      const [early, late] = [spans[after - 1], spans[after]];
      const share = (2 * (times[first + index] - times[first + after]) + early) / (early + late);
      return AXES.map((axis) => chords[after - 1][axis] + share * (chords[after][axis] - chords[after - 1][axis]));
    });
    // Where the path turns by over 60° from one frame to the next, the frames are too few to say how it ran.
    const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
    const isSharp = (a, b) => a && b && dot(a, b) <= 0.5 * Math.sqrt(dot(a, a) * dot(b, b));
    const isKnown = (index) => !isSharp(chords[index - 1], chords[index]) && !isSharp(chords[index], chords[index + 1]);
    const between = spans.flatMap((span, index) =>
      Array.from({ length: isKnown(index) ? steps : 1 }, (_, step) => {
        const u = step / steps;
        return AXES.map((axis) => {
          const chord = chords[index][axis];
          const bend = (1 - u) * (slopes[index][axis] - chord) - u * (slopes[index + 1][axis] - chord);
          return points[index][axis] + span * u * (chord + (1 - u) * bend);
        });
      }),
    );
    return [...between, points.at(-1)];
  }

  function trails(frame) {
    const behind = scene.live || view.value === "whole" ? last : Math.min(Math.ceil(TRAIL_SHARE * last), MOST_TRAIL_FRAMES);
    const first = Math.max(0, frame - behind);
    const steps = Math.min(6, Math.floor(TRAIL_POINTS / count / (frame - first + 1)));
    const paths = new Map([...colours, DEAD].map((colour) => [colour, []]));
    for (const craft of everyCraft) {
      for (let from = first, to = first + 1; to <= frame; to++) {
        if (to < frame && isAlive(to, craft) === isAlive(from, craft)) continue;
        paths.get(isAlive(from, craft) ? colours[craft] : DEAD).push(curve(craft, from, to, steps));
        from = to;
      }
    }
    const listed = [...paths.values()].find((own) => own.length);
    return [...paths].map(([color, own]) =>
      lines("trails", own, { color, width: 2 }, { opacity: count > 40 ? 0.3 : 0.6, legendgroup: "trails", showlegend: own === listed }),
    );
  }

  function linkLines(frame) {
    const [working, broken] = [[], []];
    for (let index = scene.linkStarts[frame]; index < scene.linkStarts[frame + 1]; index++) {
      const pair = row(links, index, 2);
      (pair.every((craft) => isAlive(frame, craft)) ? working : broken).push(pair.map((craft) => craftAt(frame, craft)));
    }
    const crowded = working.length > 4 * count;
    const line = crowded ? { color: "#c3c9d4", width: 1 } : count > 40 ? { color: "#9aa5b8", width: 1.2 } : { color: "#5a6b85", width: 2.5 };
    return [
      lines(`${scene.linkName}s`, working, line),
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
      parts.push(`${title(craft)} is dead${hidden ? `, out of view ${distance} m from the swarm's centre` : ""}`);
    }
    if (dead.length > 5) parts.push(`${dead.length - 5} more are dead`);
    return parts.join(" · ");
  }

  const hiddenNames = new Set();
  // Aimed a little low, because perspective enlarges the box's near, lower corner.
  function cameraAt(direction) {
    const distance = 2.3 * Math.max(1, (1.35 * space.clientHeight) / (space.clientWidth || Infinity));
    const [x, y, z] = direction.map((part) => (distance * part) / Math.hypot(...direction));
    return { eye: { x, y, z: z - 0.1 }, center: { x: 0, y: 0, z: -0.1 } };
  }
  let eye = firstScene.eye;
  let camera = null; // until the reader moves it
  let dragging = false;

  function box(frame) {
    if (view.value === "whole") return scene.whole;
    const [centre, half] = [row(centres, frame), row(halves, frame)];
    if (!scene.live) return { centre, half };
    // A live view cannot look ahead, so it keeps steady by holding its trails too, as far as they are near.
    const [low, high] = [-1, 1].map((side) =>
      AXES.map((axis) => {
        const trailEnd = side * (scene.whole.centre[axis] - centre[axis]) + scene.whole.half[axis];
        return centre[axis] + side * Math.max(half[axis], Math.min(trailEnd, 4 * Math.max(...half)));
      }),
    );
    return { centre: AXES.map((axis) => (low[axis] + high[axis]) / 2), half: AXES.map((axis) => (high[axis] - low[axis]) / 2) };
  }

  function draw() {
    const frame = Number(slider.value);
    const { centre, half } = box(frame);
    const widest = Math.max(...half);
    const [alive, dead] = [true, false].map((state) => everyCraft.filter((craft) => isAlive(frame, craft) === state));
    const captioned = captions(frame);
    const data = [
      craftMarkers("craft", frame, alive, { size: markerSize, color: alive.map((craft) => colours[craft]) }, captioned),
      craftMarkers("dead craft", frame, dead, { size: markerSize + 1, color: DEAD, symbol: "square" }, captioned),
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
      scene: {
        xaxis: axis(0),
        yaxis: axis(1),
        zaxis: axis(2),
        aspectmode: "manual",
        aspectratio: { x, y, z },
        camera: camera ?? cameraAt(eye),
        annotations: [...captioned.values()],
      },
    };
    clock.textContent = `t = ${timeText(times[frame], scene.timeUnit)}`;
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

  function show(next) {
    load(next);
    // The view turns slowly to face the formation as that takes shape, until the reader takes over.
    eye = scene.live ? eye.map((part, axis) => part + 0.04 * (scene.eye[axis] - part)) : scene.eye;
    if (!dragging) redraw();
  }

  function pick(craft) {
    if (craft !== picked && !scene.live) redraw(); // the live page has its own times for drawing
    picked = craft;
  }

  load(firstScene);
  const controls = { drawn: draw(), showTime, time: () => times[slider.value], show, pick };
  space.addEventListener("pointerdown", () => (dragging = true));
  for (const name of ["pointerup", "pointercancel"]) document.addEventListener(name, () => (dragging = false));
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
    camera ??= cameraAt(eye);
    const { eye: from, center } = camera;
    const moved = (axis) => center[axis] + (from[axis] - center[axis]) * Math.exp(event.deltaY / 1000);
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
