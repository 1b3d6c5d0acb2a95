"use strict";
(() => {
  const { figures, axes } = JSON.parse(document.getElementById("charts").textContent);
  const holders = [...document.querySelectorAll(".chart")];
  const axis = {
    automargin: true,
    gridcolor: "#eceff3",
    zerolinecolor: "#aab2bd",
    ticklabelstandoff: 4,
    title: { standoff: 8, font: { size: 12 } },
  };
  const template = {
    layout: {
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#465060" },
      margin: { l: 48, r: 14, t: 8, b: 24 },
      legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal" },
      hoverlabel: { bgcolor: "#fff", bordercolor: "#c9cfd8", font: { color: "#1b2430" }, namelength: -1 },
      // On a touch screen a drag must scroll the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      xaxis: axis,
      yaxis: axis,
    },
  };

  // A name between dollar signs is no formula.
  const config = { displayModeBar: false, typesetMath: false };

  function draw(holder, index) {
    const width = holder.clientWidth;
    if (!width || holder.layout?.width === width) return;
    const { data, layout } = structuredClone(figures[index]);
    for (const trace of data) if (typeof trace.x === "number") trace.x = axes[trace.x];
    Plotly.newPlot(holder, data, { ...layout, width, template }, config);
  }

  // One chart at a time, so that the text can be read while the rest is drawn.
  async function drawInTurn() {
    for (const [index, holder] of holders.entries()) {
      draw(holder, index);
      await new Promise((resolve) => setTimeout(resolve));
    }
    document.body.dataset.drawn = holders.length;
  }

  let pending;
  addEventListener("resize", () => {
    clearTimeout(pending);
    pending = setTimeout(drawInTurn, 150);
  });
  addEventListener("beforeprint", () => {
    document.body.classList.add("printing");
    for (const details of document.querySelectorAll("details")) details.open = true;
    holders.forEach(draw);
  });
  addEventListener("afterprint", () => {
    document.body.classList.remove("printing");
    drawInTurn();
  });
  drawInTurn();
})();
