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
  document.addEventListener("moment", placeCursors);
  placeCursors();
});
