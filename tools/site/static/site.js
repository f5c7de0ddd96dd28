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

const LEAST_SCALE = 0.72; // of a panel on a phone; its smallest text is then 9 pixels high

/** A phone shows no scroll bar, so what is cut off must say so. */
function sayIfCutOff(box, content) {
  const hint = Object.assign(document.createElement("p"), {
    className: "cvar-narrow cvar-swipe",
    textContent: "Swipe for the rest.",
    hidden: true,
  });
  box.after(hint);
  const follow = () => (hint.hidden = !(content?.scrollWidth > box.clientWidth + 2));
  new ResizeObserver(follow).observe(box);
}

/**
 * Adds a canvas for each panel of a figure. A panel is a list of boxes [left, top, right, bottom].
 * Returns a function that copies those boxes, from a picture of any resolution, to the canvases.
 */
function stack(figure, still, panels) {
  const [width, height] = ["width", "height"].map((side) => Number(still.getAttribute(side)));
  const holder = add(figure, "div", { className: "cvar-stack", ariaHidden: "true" });
  figure.classList.add("cvar-stacked");
  const copies = (panels.length ? panels : [[[0, 0, width, height]]]).map((boxes) => {
    const [left, top] = [0, 1].map((side) => Math.min(...boxes.map((box) => box[side])));
    const [right, bottom] = [2, 3].map((side) => Math.max(...boxes.map((box) => box[side])));
    const [w, h] = [right - left, bottom - top];
    const canvas = add(add(holder, "div"), "canvas", { width: w, height: h });
    canvas.style.width = `clamp(${LEAST_SCALE * w}px, 100%, ${w}px)`;
    sayIfCutOff(canvas.parentElement, canvas);
    return (picture, scale) => {
      Object.assign(canvas, { width: scale * w, height: scale * h });
      for (const [x0, y0, x1, y1] of boxes) {
        const size = [x1 - x0, y1 - y0];
        const places = [x0, y0, ...size, x0 - left, y0 - top, ...size].map((n) => scale * n);
        canvas.getContext("2d").drawImage(picture, ...places);
      }
    };
  });
  return (picture, pixels) => {
    if (phone.matches && pixels) copies.forEach((copy) => copy(picture, pixels / width));
  };
}

function showStill(figure, still, { title, panels }) {
  add(figure, "p", { className: "cvar-title", ariaHidden: "true", textContent: title });
  const copy = stack(figure, still, panels);
  const update = () => copy(still, still.naturalWidth);
  still.addEventListener("load", update);
  phone.addEventListener("change", update);
  update();
}

function explore(explorer, still, { panels }) {
  const { controls, alt, folder, titles, sharp } = JSON.parse(explorer.dataset.about);
  const row = add(explorer, "div", { className: "cvar-controls" });
  const element = add(explorer, "div");
  async function request(key) {
    if (key === viewer.sharpKey && !sharp.includes(viewer.key)) {
      return queueMicrotask(() => viewer.fail(key, "This setting has no sharp picture."));
    }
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
  const copy = stack(element, still, panels);
  const update = () => copy(viewer.canvas, viewer.canvas.width);
  phone.addEventListener("change", update);
  function painted(key) {
    title.textContent = titles[key];
    update();
  }
  const late = "the connection is slow.";
  const options = { controls, alt, request, late, painted, lanes: 4, sharpens: true };
  const viewer = new Viewer(element, options);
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
  for (const box of document.querySelectorAll("div.math, .pst-scrollable-table-container")) {
    sayIfCutOff(box, box.querySelector("table, mjx-math"));
  }
  for (const printed of document.querySelectorAll(".cell_output .output:has(pre)")) {
    sayIfCutOff(printed, printed.querySelector("pre"));
  }
});

// The theme leaves a drawer open when a link in it leads to a place on the same page.
addEventListener("click", ({ target }) => target.closest("a")?.closest("dialog")?.close());
