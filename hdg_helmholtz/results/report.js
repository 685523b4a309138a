// Shows the values of each chart's curves at the place under the pointer.
for (const chart of document.querySelectorAll(".chart")) {
  const curves = JSON.parse(chart.dataset.points);
  const [svg, cursor, output] = ["svg", ".cursor", "output"].map((name) => chart.querySelector(name));

  svg.addEventListener("pointermove", (event) => {
    const box = svg.getBoundingClientRect();
    const share = (event.clientX - box.left) / box.width;
    const x = share * svg.viewBox.baseVal.width;
    const nearest = (places) =>
      places.reduce((best, place, i) => (Math.abs(place - x) < Math.abs(places[best] - x) ? i : best), 0);
    output.textContent = curves.map((curve) => curve.text[nearest(curve.x)]).join("\n");
    output.className = share < 0.5 ? "right" : "left";
    for (const end of ["x1", "x2"]) cursor.setAttribute(end, curves[0].x[nearest(curves[0].x)]);
    chart.classList.add("pointed");
  });
  svg.addEventListener("pointerleave", () => chart.classList.remove("pointed"));
}
