// Returns a function that shows the day at a place on the calendar's axis, in per cent.
function startMap() {
  const notes = byId("day-notes");
  const days = JSON.parse(notes.dataset.days);
  const slider = byId("day");
  const branches = [...byId("branches").children];
  const names = branches.map((branch) => branch.textContent);
  const band = svgElement("rect", { id: "chosen-day", height: 1 });
  byId("lines")?.prepend(band);

  function show(index) {
    slider.value = index;
    const day = days[slider.value];
    const loading = atob(day.loading);
    byId("day-name").textContent = slider.ariaValueText = day.name;
    branches.forEach((branch, row) => {
      const percent = loading.charCodeAt(row);
      const isOut = day.out.includes(row);
      branch.style.setProperty("--loading", percent);
      branch.classList.toggle("out", isOut);
      branch.firstChild.textContent = `${names[row]}: ${isOut ? "out" : `${percent} %`}`;
    });
    byId("marks").replaceChildren(
      ...day.symbols.flatMap(([mark, x, y, label, anchor]) => [
        svgElement("use", { href: `#mark-${mark}`, x, y }),
        svgElement("text", { x, y, dy: 20, "text-anchor": anchor }, label),
      ]),
    );
    notes.replaceChildren(
      ...day.notes.flatMap(([title, items]) => [
        element("h3", title),
        element("ul", ...items.map((item) => element("li", item))),
      ]),
    );
    return day;
  }

  function choose(index) {
    const { left, width } = show(index);
    band.setAttribute("x", left);
    band.setAttribute("width", width);
  }

  slider.addEventListener("input", () => choose(slider.value));
  byId("day-before").addEventListener("click", () => choose(slider.valueAsNumber - 1));
  byId("day-after").addEventListener("click", () => choose(slider.valueAsNumber + 1));
  show(slider.value);
  return (place) => choose(Math.max(days.findLastIndex((day) => day.left <= place + 1e-3), 0));
}

const showOnMap = byId("map") ? startMap() : () => {};
