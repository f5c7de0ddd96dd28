
// The explorer in a notebook, where frames come from the kernel. picture.py joins this file to
// the end of picture.js, and so it uses `Viewer` and `SHARP` without importing them.

const WIDGET_VIEW = "application/vnd.jupyter.widget-view+json";

function render({ model, el }) {
  const about = model.get("about");
  const view = String(Math.random());
  const still = { blob: new Blob([model.get("still")]), scale: SHARP };
  let changed = false; // whether the picture may differ from the one that the cell displayed
  const unfinished = new WeakSet(); // the pictures on the way to the end of a live run
  const viewer = new Viewer(el, {
    controls: about.controls,
    alt: about.alt,
    slow: about.slow,
    request: (key, urgent) => model.send({ view, key, urgent }),
    late: "still waiting for the kernel. If it was restarted, run the cells again from the top.",
    painted: () => el.classList.add("cvar-ready"),
    rested: (frame) => unfinished.has(frame.blob) || keep(model, viewer, frame, changed),
    sharpens: true,
  });
  el.classList.add("cvar-in-notebook");
  el.classList.toggle("cvar-course-style", about.in_course_style);
  viewer.paint(viewer.key, still);
  viewer.controls.forEach((_, axis) => {
    function follow() {
      const index = model.get(`at${axis}`) ?? viewer.at[axis];
      changed ||= index !== viewer.at[axis];
      viewer.move(axis, index);
    }
    model.on(`change:at${axis}`, follow);
    follow();
  });
  model.on("comm_live_update", () => viewer.forget()); // the kernel has gone
  model.on("msg:custom", (message, [image] = []) => {
    changed ||= Boolean(message.redraw || message.live);
    const blob = image && new Blob([image]);
    if (blob && !message.done) unfinished.add(blob);
    hear(viewer, message, blob);
  });
  const detach = attachToControls(el, viewer, model);
  el.viewer = viewer; // for the tests and the benchmark
  return () => {
    detach();
    viewer.close();
  };
}

/** Act on a message from the kernel. */
function hear(viewer, { key, note, error, live, done, halt, forget, redraw }, blob) {
  if (halt) viewer.halted = true;
  if (forget) {
    viewer.asleep = true;
    viewer.forget();
    if (redraw) viewer.redraw();
  } else if (live) {
    if (key !== viewer.key) return;
    viewer.live = true;
    viewer.element.classList.remove("cvar-stale");
    if (blob) viewer.paint(key, { blob, scale: done ? SHARP : 1 });
    if (error) viewer.say(`The live run did not finish. ${error}`, true);
    else if (note || done) viewer.say(note ?? "The live run has finished.");
  } else if (error) {
    viewer.fail(key, error);
  } else if (done) {
    viewer.receive(key, blob);
  } else if (note && key === viewer.key && viewer.shown !== key && !viewer.live) {
    viewer.say(`Out of date: ${note}`);
  }
}

/** Put the picture on the screen into the explorer's still, which is saved with the notebook. */
async function keep(model, viewer, { blob, width, height }, changed) {
  const { note, output, box } = model.get("about");
  const settings = Object.assign(document.createElement("span"), { textContent: viewer.settings });
  const html = note.replace("SETTINGS", () => settings.innerHTML);
  const saved = savedOutputs(model, box);
  if (!changed && (!saved || saved.note === html)) return;
  const size = { ...output.metadata["image/png"], width, height };
  const outputs = [
    { data: { "text/html": html }, metadata: {} },
    {
      data: { ...output.data, "image/png": await base64(blob) },
      metadata: { ...output.metadata, "image/png": size },
    },
  ];
  // The kernel can update an output too, but not once the page has been reloaded.
  if (saved) savedOutputs(model, box)?.replace(outputs);
  else model.send({ keep: outputs });
}

/** The note and the still that follow a widget in JupyterLab's document, if it can be reached. */
function savedOutputs(model, box) {
  for (const { outputs } of model.widget_manager?.context?.model?.cells ?? []) {
    for (let i = 0; i + 2 < (outputs?.length ?? 0); i++) {
      if (outputs.get(i).data[WIDGET_VIEW]?.model_id !== box) continue;
      return {
        note: outputs.get(i + 1).data["text/html"],
        replace(pair) {
          outputs.set(i + 1, { output_type: "display_data", ...pair[0] });
          outputs.set(i + 2, { output_type: "display_data", ...pair[1] });
        },
      };
    }
  }
}

function base64(blob) {
  return new Promise((resolve) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.split(",")[1]);
    reader.readAsDataURL(blob);
  });
}

/** Follow the row of controls above the picture, once both are on the page. Returns the undo. */
function attachToControls(element, viewer, model) {
  let row;
  const changes = new MutationObserver(() => labelControls(row, viewer.controls));
  const sizes = new ResizeObserver(() => {
    const box = element.closest(".cvar-explorer");
    if (box && !row) {
      row = box.firstElementChild;
      labelControls(row, viewer.controls);
      changes.observe(row, { subtree: true, childList: true, attributes: true });
      requestAnimationFrame(() => sizes.observe(row));
      acceptTyping(row, viewer, model);
      for (const type of ["pointermove", "pointerdown", "focusin"]) {
        box.addEventListener(type, () => viewer.wake());
      }
    }
    const height = `${row?.offsetHeight ?? 0}px`;
    requestAnimationFrame(() => element.style.setProperty("--controls-height", height));
  });
  sizes.observe(element);
  return () => {
    changes.disconnect();
    sizes.disconnect();
  };
}

/** ipywidgets lets the reader edit the value beside a slider, but does nothing with the text. */
function acceptTyping(row, viewer, model) {
  row.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || !event.target.isContentEditable) return;
    event.preventDefault();
    event.target.parentElement.querySelector(".noUi-handle").focus();
  });
  row.addEventListener("focusout", async ({ target }) => {
    if (!target.isContentEditable) return;
    const axis = [...row.children].indexOf(target.parentElement);
    const { label, options, id } = viewer.controls[axis];
    const typed = target.textContent.trim();
    const gaps = options.map((option) => (option === typed ? 0 : Math.abs(option - (typed || NaN))));
    const gap = Math.min(...gaps.filter(Number.isFinite));
    const index = gap < Infinity ? gaps.indexOf(gap) : viewer.at[axis];
    target.textContent = options[index];
    const slider = await model.widget_manager.get_model(id);
    slider.set("index", index);
    slider.save_changes();
    viewer.remark = gap ? `${label} has no value "${typed}". It is set to ${options[index]}.` : "";
    viewer.refresh();
  });
}

/** ipywidgets tells a screen reader a slider's position. Tell it the name and the value. */
function labelControls(row, controls) {
  function set(element, name, value) {
    if (element.getAttribute(name) !== value) element.setAttribute(name, value);
  }
  controls.forEach(({ label, options }, axis) => {
    const control = row.children[axis];
    const handle = control?.querySelector(".noUi-handle");
    if (handle) {
      set(control.querySelector(".widget-readout"), "tabindex", "-1"); // one Tab stop is enough
      set(handle, "aria-label", label);
      set(handle, "aria-valuetext", options[Math.round(handle.getAttribute("aria-valuenow"))] ?? "");
    } else if (control?.querySelector("button")) {
      set(control, "role", "group");
      set(control, "aria-label", label);
      for (const button of control.querySelectorAll("button")) {
        set(button, "aria-pressed", String(button.classList.contains("mod-active")));
      }
    }
  });
}

export default { render };
