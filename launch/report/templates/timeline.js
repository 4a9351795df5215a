// Ties the charts to one time axis, and to the moment that the 3-D view shows.
"use strict";

figuresDrawn.then(() => {
  const plots = [...document.querySelectorAll(".chart .figure")];
  const cursors = plots.map((plot) => plot.appendChild(Object.assign(document.createElement("div"), { className: "cursor" })));

  function placeCursors() {
    plots.forEach((plot, index) => {
      const { margin, meta, xaxis } = plot.layout;
      const share = ((viewer?.time() ?? NaN) / meta.unitS - xaxis.range[0]) / (xaxis.range[1] - xaxis.range[0]);
      Object.assign(cursors[index].style, {
        display: share >= 0 && share <= 1 ? "block" : "none",
        left: `calc(${margin.l}px + ${share} * (100% - ${margin.l + margin.r}px))`,
        top: `${margin.t}px`,
        bottom: `${margin.b}px`,
      });
    });
  }

  for (const plot of plots) {
    const wholeRun = [...plot.layout.xaxis.range];
    plot.on("plotly_relayout", () => {
      const range = plot.layout.xaxis.autorange ? wholeRun : [...plot.layout.xaxis.range];
      for (const other of plots) {
        // `update` raises no relayout event, so the charts do not answer each other for ever.
        if (String(other.layout.xaxis.range) !== String(range)) Plotly.update(other, {}, { "xaxis.range": [...range] });
      }
      placeCursors();
    });
    plot.on("plotly_click", ({ points }) => viewer?.showTime(points[0].x * plot.layout.meta.unitS));
    plot.parentElement.querySelector("input")?.addEventListener("change", ({ target }) => {
      const type = target.checked ? "log" : "linear";
      Plotly.relayout(plot, { "yaxis.type": type, "yaxis.autorange": true, "yaxis.autorangeoptions.clipmin": null });
    });
  }

  // In a narrow window the legends go under the charts, which then keep their width.
  const narrow = matchMedia("(max-width: 700px)");
  const wideLayouts = plots.map(({ layout, style }) => ({ margin: { ...layout.margin }, legend: { ...layout.legend }, height: style.height }));
  function fit() {
    plots.forEach((plot, index) => {
      let { margin, legend, height } = structuredClone(wideLayouts[index]);
      if (narrow.matches) {
        const room = plot.layout.showlegend ? 52 : 0;
        margin = { ...margin, l: 76, r: 24, b: margin.b + room };
        legend = { ...legend, orientation: "h", x: 0, xref: "container", y: 0, yref: "container", yanchor: "bottom", maxheight: room };
        height = `calc(${height} + ${room}px)`;
      }
      plot.style.height = height;
      Plotly.update(plot, {}, { margin, legend, autosize: true });
    });
    placeCursors();
  }
  narrow.addEventListener("change", fit);
  if (narrow.matches) fit();

  document.addEventListener("moment", placeCursors);
  placeCursors();
});
