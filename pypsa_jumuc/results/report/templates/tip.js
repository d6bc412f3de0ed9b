// Users' text reaches the page only as text nodes and attribute values.
const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.max(low, Math.min(value, high));

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function svgElement(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

const tip = {
  box: byId("tip"),
  anchor: null,
  show(text, anchor) {
    this.box.textContent = text;
    this.box.hidden = false;
    this.anchor = anchor;
    this.place();
  },
  place() {
    if (!this.anchor) return;
    const { left, top, bottom } = this.anchor.getBoundingClientRect();
    const { offsetWidth: width, offsetHeight: height } = this.box;
    const fitsBelow = bottom + height + 16 < innerHeight;
    const from = Math.max(left, byId("window").getBoundingClientRect().left);
    this.box.style.left = `${clamp(from, 8, innerWidth - width - 24)}px`;
    this.box.style.top = `${fitsBelow ? bottom + 8 : Math.max(top - height - 12, 0)}px`;
    this.box.style.visibility = bottom < 0 || top > innerHeight ? "hidden" : "";
  },
  hide() {
    this.box.hidden = true;
    this.anchor = null;
  },
};

addEventListener("keydown", (event) => event.key === "Escape" && tip.hide());
addEventListener("scroll", () => tip.place(), true);
for (const controls of document.querySelectorAll(".controls")) controls.hidden = false;
