// Gives each explorer its controls, and shows a figure's panels one below another on a phone.

import { Viewer } from "./picture.js";

let groups = 0;

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function slider(row, { label, options, home }, move) {
  const box = add(row, "label", { className: "cvar-slider" });
  add(box, "span", { textContent: label });
  const input = add(box, "input", { type: "range", max: options.length - 1, value: home });
  const readout = add(box, "span", { className: "cvar-readout", ariaHidden: "true" });
  readout.style.minWidth = `${Math.max(...options.map((option) => option.length))}ch`;
  const show = () => {
    readout.textContent = options[input.value];
    input.setAttribute("aria-valuetext", options[input.value]);
  };
  show();
  input.addEventListener("input", () => {
    show();
    move(input.valueAsNumber);
  });
}

function buttons(row, { label, options, home }, move) {
  const box = add(row, "div", { className: "cvar-buttons", role: "radiogroup", ariaLabel: label });
  const name = `cvar-group-${groups++}`;
  add(box, "span", { textContent: label });
  options.forEach((option, index) => {
    const choice = add(box, "label");
    const input = add(choice, "input", { type: "radio", name, checked: index === home });
    add(choice, "span", { textContent: option });
    input.addEventListener("change", () => move(index));
  });
}

const phone = matchMedia("(max-width: 600px)");

/** Adds a canvas for each box of a figure. Returns a function that copies the picture to them. */
function stack(figure, boxes) {
  const holder = add(figure, "div", { className: "cvar-stack", ariaHidden: "true" });
  const canvases = boxes.map(() => add(holder, "canvas"));
  figure.classList.add("cvar-stacked");
  return (picture, width, height) => {
    if (!phone.matches) return;
    boxes.forEach((box, i) => {
      const [x, y, w, h] = box.map((share, side) => Math.round(share * (side % 2 ? height : width)));
      Object.assign(canvases[i], { width: w, height: h });
      canvases[i].style.maxWidth = `${Math.round(box[2] * 920)}px`;
      canvases[i].getContext("2d").drawImage(picture, x, y, w, h, 0, 0, w, h);
    });
  };
}

function showStill(figure, still, { title, panels }) {
  const copy = stack(figure, [title, ...panels]);
  const update = () => still.naturalWidth && copy(still, still.naturalWidth, still.naturalHeight);
  still.addEventListener("load", update);
  phone.addEventListener("change", update);
  update();
}

function explore(explorer, still, { panels }) {
  const { controls, alt, folder, titles } = JSON.parse(explorer.dataset.about);
  const row = add(explorer, "div", { className: "cvar-controls" });
  const element = add(explorer, "div");
  async function request(key) {
    try {
      const response = await fetch(`${folder}/${key}.webp`);
      if (!response.ok) throw new Error(`the server answered ${response.status}`);
      viewer.receive(key, await response.blob());
    } catch (error) {
      viewer.fail(key, `It could not be loaded: ${error.message}.`);
    }
  }
  // The figure's title as text: for screen readers, and for phones, which show only the panels.
  const title = add(element, "p", { className: "cvar-title", ariaLive: "polite" });
  const copy = stack(element, panels);
  const update = () => copy(viewer.canvas, viewer.canvas.width, viewer.canvas.height);
  phone.addEventListener("change", update);
  function painted(key) {
    title.textContent = titles[key];
    update();
  }
  const late = "the connection is slow.";
  const viewer = new Viewer(element, { controls, alt, request, lanes: 4, late, painted });
  element.viewer = viewer; // for the tests and the benchmark
  title.before(viewer.status);
  controls.forEach((control, axis) => {
    (control.buttons ? buttons : slider)(row, control, (index) => viewer.move(axis, index));
  });
  for (const side of ["width", "height"]) viewer.canvas[side] = still.getAttribute(side);
  viewer.canvas.ariaLabel = alt;
  still.remove();
  request(viewer.key);
}

for (const figure of document.querySelectorAll(".cvar-figure")) {
  const still = figure.querySelector("img");
  const layout = JSON.parse(figure.dataset.layout);
  (figure.dataset.about ? explore : showStill)(figure, still, layout);
}

// The front page's command installs from wherever the site is served.
const install = document.querySelector(".cvar-install pre");
if (install && location.protocol.startsWith("http")) {
  const wheel = document.querySelector("a[href$='.whl']").href;
  install.textContent = install.textContent.replace(/\S+\.whl/, wheel);
}

// No line breaks inside a number such as 1e-04, or between a formula and its full stop.
for (const cell of document.querySelectorAll("article td")) {
  const text = cell.textContent.trim();
  if (/^[\d.]+e-\d/.test(text)) cell.classList.add("cvar-whole");
  if (/^[\d.,×]+ \(.* to /.test(text)) cell.closest("table").classList.add("cvar-numbers");
}
for (const formula of document.querySelectorAll("span.math")) {
  const next = formula.nextSibling;
  if (next?.nodeType !== Node.TEXT_NODE || !/^[.,:;?)]/.test(next.data)) continue;
  next.splitText(1);
  const pair = Object.assign(document.createElement("span"), { className: "cvar-whole" });
  formula.before(pair);
  pair.append(formula, next);
}

// A formula in a line of text cannot break, so one that is wider than the text must scroll.
addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  for (const formula of document.querySelectorAll("span.math")) {
    formula.classList.toggle("cvar-long", formula.querySelector("mjx-math")?.offsetWidth > 260);
  }
  // A phone shows no scroll bar, so a formula or a table that is cut off must say so.
  for (const box of document.querySelectorAll("div.math, .pst-scrollable-table-container")) {
    const hint = Object.assign(document.createElement("p"), {
      className: "cvar-narrow cvar-swipe",
      textContent: "Swipe for the rest.",
      hidden: true,
    });
    box.after(hint);
    const content = box.querySelector("table, mjx-math");
    const follow = () => (hint.hidden = !(content?.offsetWidth > box.clientWidth + 2));
    new ResizeObserver(follow).observe(box);
  }
});
