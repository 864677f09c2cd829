// Draws each [data-figure] from the JSON that follows it, once it comes near the window.
"use strict";

(() => {
  const config = {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d"]],
  };
  const waiting = new Map();

  async function draw(plot) {
    let spec = waiting.get(plot);
    if (!waiting.delete(plot)) return;
    observer.unobserve(plot);

    try {
      if (spec.source) spec = await (await fetch(spec.source, { headers: { Accept: "text/html" } })).json();
    } catch {
      plot.textContent = "This figure could not be loaded. Load the page again.";
      return;
    }

    for (const trace of spec.data) {
      for (const key of ["x", "customdata"]) {
        if (typeof trace[key] === "string") trace[key] = spec.shared[trace[key]];
      }
    }
    // A finger that drags over a figure means to scroll the page.
    if (matchMedia("(pointer: coarse)").matches) spec.layout.dragmode = false;
    Plotly.newPlot(plot, spec.data, spec.layout, config);

    if (!spec.link) return;
    plot.on("plotly_click", ({ points: [point] }) => {
      if (point.customdata) location.assign(spec.link + point.customdata);
    });
  }

  const observer = new IntersectionObserver(
    (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(entry.target)),
    { rootMargin: "2000px" },
  );

  for (const plot of document.querySelectorAll("[data-figure]")) {
    const spec = JSON.parse(plot.nextElementSibling.textContent);
    plot.style.height = `${spec.layout.height}px`;
    waiting.set(plot, spec);
    observer.observe(plot);
  }
  addEventListener("beforeprint", () => [...waiting.keys()].forEach(draw));
})();
