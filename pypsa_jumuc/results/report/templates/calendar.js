const shownIn = (parent, selector) =>
  [...parent.querySelectorAll(selector)].filter((found) => !found.closest(".filtered"));
const startOf = (bar) => parseFloat(bar.style.left);

function placeOf(event, track) {
  const { left, width } = track.getBoundingClientRect();
  return (100 * (event.clientX - left)) / width;
}

function startZoom() {
  const frame = byId("window");
  const sheet = byId("sheet");
  const axis = sheet.querySelector(".axis");
  let zoom = 1;

  // The time under `x` stays where it is.
  function zoomBy(factor, x) {
    const label = sheet.offsetWidth - axis.offsetWidth;
    const room = frame.clientWidth - label;
    const left = frame.getBoundingClientRect().left + label;
    const offset = x === undefined ? room / 2 : clamp(x - left, 0, room);
    const share = (frame.scrollLeft + offset) / axis.offsetWidth;
    zoom = clamp(zoom * factor, 1, Math.max((3 * sheet.dataset.finest) / room, 4));
    sheet.style.width = `calc(${label}px + (100% - ${label}px) * ${zoom})`;
    frame.scrollLeft = share * axis.offsetWidth - offset;
    tip.place();
  }

  byId("zoom-in").addEventListener("click", () => zoomBy(2));
  byId("zoom-out").addEventListener("click", () => zoomBy(0.5));
  byId("zoom-all").addEventListener("click", () => zoomBy(0));
  frame.addEventListener("keydown", (event) => {
    const factor = { "+": 2, "=": 2, "-": 0.5, 0: 0 }[event.key];
    if (factor === undefined || event.ctrlKey || event.metaKey) return;
    zoomBy(factor, tip.anchor?.getBoundingClientRect().left);
  });
  frame.addEventListener(
    "wheel",
    (event) => {
      if (!event.ctrlKey) return;
      event.preventDefault();
      zoomBy(2 ** (clamp(-event.deltaY, -50, 50) / 100), event.clientX);
    },
    { passive: false },
  );
}

// The jobs are one stop for Tab, and the arrow keys go among them.
function startJobs(body) {
  const bars = [...body.querySelectorAll(".bar")];
  let stop = bars[0];
  function makeStop(bar) {
    stop.tabIndex = -1;
    (stop = bar).tabIndex = 0;
  }
  for (const bar of bars) {
    bar.setAttribute("aria-label", bar.title);
    bar.removeAttribute("title");
    bar.tabIndex = -1;
  }
  makeStop(stop);

  function neighbour(bar, key) {
    const all = shownIn(body, ".bar");
    if (key === "Home" || key === "End") return all.at(key === "Home" ? 0 : -1);
    const sideways = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (sideways) return all[all.indexOf(bar) + sideways] ?? bar;
    const step = { ArrowUp: -1, ArrowDown: 1 }[key];
    if (!step) return null;
    const rows = shownIn(body, ".asset");
    const row = rows[rows.indexOf(bar.closest(".asset")) + step];
    const distance = (other) => Math.abs(startOf(other) - startOf(bar));
    return row ? shownIn(row, ".bar").sort((a, b) => distance(a) - distance(b))[0] : bar;
  }

  function tell(event) {
    const bar = event.target.closest(".job")?.querySelector(".bar");
    if (bar) tip.show(bar.getAttribute("aria-label"), bar);
    if (bar && event.type === "focusin") makeStop(bar);
  }

  // Not "pointerover": scrolling to the focus would hand the tip to a resting pointer.
  for (const type of ["pointermove", "focusin"]) body.addEventListener(type, tell);
  body.addEventListener("focusout", () => tip.hide());
  body.addEventListener("pointerout", () => tip.anchor === document.activeElement || tip.hide());
  body.addEventListener("keydown", (event) => {
    if (event.key === "Enter") showOnMap(startOf(event.target));
    const next = neighbour(event.target, event.key);
    if (next) event.preventDefault();
    next?.focus();
  });
  return makeStop;
}

function startFilters(body, makeStop) {
  const assets = [...body.querySelectorAll(".asset")];
  const total = body.querySelectorAll(".job").length;

  function filter() {
    const words = byId("find").value.toLowerCase().split(/\s+/);
    const looks = byId("show").value.split(" ");
    for (const row of assets) {
      const about = `${row.cells[0].textContent} ${row.dataset.kind} ${row.dataset.place}`;
      for (const bar of row.querySelectorAll(".bar")) {
        const text = `${about} ${bar.dataset.words}`.toLowerCase();
        const fits = words.every((word) => text.includes(word));
        const isWanted = fits && looks.some((look) => bar.classList.contains(look));
        bar.parentNode.classList.toggle("filtered", !isWanted);
      }
      row.classList.toggle("filtered", !row.querySelector(".job:not(.filtered)"));
    }
    let heading;
    for (const row of body.rows) {
      if (row.matches(".group")) (heading = row).classList.add("filtered");
      else if (!row.matches(".filtered")) heading.classList.remove("filtered");
    }
    const left = shownIn(body, ".bar");
    byId("count").value = left.length < total ? `${left.length} of ${total} shown` : "";
    if (left.length) makeStop(left[0]);
  }

  function regroup() {
    const key = byId("group").value;
    const titles = [...new Set(assets.map((row) => row.dataset[key]))];
    if (key === "place") titles.sort(new Intl.Collator("en", { numeric: true }).compare);
    const model = body.querySelector(".group");
    body.replaceChildren(
      ...titles.flatMap((title) => {
        const heading = model.cloneNode(true);
        heading.querySelector("span").textContent = title;
        return [heading, ...assets.filter((row) => row.dataset[key] === title)];
      }),
    );
    filter();
  }

  byId("find").addEventListener("input", filter);
  byId("show").addEventListener("change", filter);
  byId("group").addEventListener("change", regroup);
}

function startStrip(strip) {
  const { edges, tips } = JSON.parse(strip.dataset.steps);
  const cursor = Object.assign(element("i"), { className: "cursor", hidden: true });
  let step = 0;
  strip.append(cursor);
  strip.tabIndex = 0;

  function point(index) {
    step = clamp(index, 0, tips.length - 1);
    cursor.style.left = `${edges[step]}%`;
    cursor.style.width = `${edges[step + 1] - edges[step]}%`;
    cursor.hidden = false;
    tip.show(tips[step], cursor);
  }

  function leave() {
    cursor.hidden = true;
    tip.hide();
  }

  strip.addEventListener("pointermove", (event) => {
    const place = placeOf(event, strip);
    point(edges.findLastIndex((edge) => edge <= place));
  });
  strip.addEventListener("focus", () => point(step));
  for (const type of ["pointerleave", "blur"]) strip.addEventListener(type, leave);
  strip.addEventListener("keydown", (event) => {
    if (event.key === "Enter") showOnMap(edges[step]);
    const move = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
    if (!move) return;
    event.preventDefault();
    point(step + move);
    cursor.scrollIntoView({ block: "nearest", inline: "nearest" });
  });
}

if (byId("calendar")) {
  const body = byId("rows");
  startZoom();
  if (body.rows.length) startFilters(body, startJobs(body));
  document.querySelectorAll(".strip").forEach(startStrip);
  byId("sheet").addEventListener("click", (event) => {
    const track = event.target.closest(".track");
    if (track) showOnMap(placeOf(event, track));
  });
}
