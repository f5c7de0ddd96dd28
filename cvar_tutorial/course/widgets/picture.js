// A picture that follows some controls at once, because it holds the frames next to the current
// one. JupyterLab gets frames from the kernel (`render`, below); the web site, from files.

const AHEAD = 48; // frames asked for around one position
const KEPT = 120; // compressed frames held, about 50 kB each
const DECODED = 10; // frames held ready to paint, about 1.5 MB each, and only while in view

export class Viewer {
  /** `request(key, urgent)` must lead to `receive` or `fail`, unless an urgent one follows it. */
  constructor(element, { controls, alt, request, slow = false, lanes = 1, late, painted }) {
    Object.assign(this, { element, controls, alt, request, slow, lanes, late, painted });
    this.at = controls.map((control) => control.home);
    this.frames = new Map(); // key -> {blob, bitmap}, the least recently wanted first
    this.errors = new Map();
    this.asked = new Set(); // requests that are still open
    this.awaited = new Set(); // urgent ones, since the picture was last up to date
    this.axis = this.turn = 0;
    this.step = 1;
    this.shown = this.key; // the caller paints the still
    this.status = element.appendChild(document.createElement("div"));
    this.status.className = "cvar-status";
    this.status.setAttribute("role", "status");
    this.canvas = element.appendChild(document.createElement("canvas"));
    this.canvas.setAttribute("role", "img");
    element.classList.add("cvar-picture");
    this.watcher = new IntersectionObserver(
      (entries) => {
        this.visible = entries.at(-1).isIntersecting;
        this.plan();
      },
      { rootMargin: "200px" },
    );
    this.watcher.observe(element);
  }

  get key() {
    return this.at.join("-");
  }

  move(axis, index) {
    if (index === this.at[axis]) return;
    [this.axis, this.step] = [axis, Math.sign(index - this.at[axis])];
    this.at[axis] = index;
    this.halted = this.live = false;
    this.errors.delete(this.key); // try again
    this.refresh();
  }

  /** Keys in the order that the reader is likely to reach them, by moving one control. */
  wanted() {
    const near = [];
    this.controls.forEach(({ options }, axis) => {
      options.forEach((_, index) => {
        const offset = index - this.at[axis];
        if (offset === 0 || (this.slow && Math.abs(offset) > 1)) return;
        const favour = axis !== this.axis ? 1 : offset * this.step > 0 ? 0.6 : 0.8;
        const key = this.at.map((i, a) => (a === axis ? index : i)).join("-");
        near.push([Math.abs(offset) * favour, key]);
      });
    });
    near.sort((a, b) => a[0] - b[0]);
    return [this.key, ...near.slice(0, AHEAD).map(([, key]) => key)];
  }

  /** Show the current frame, or say why the picture is not it. */
  refresh() {
    const { key } = this;
    if (this.live) return this.plan();
    if (this.frames.has(key)) this.paint(key, this.frames.get(key));
    else if (this.errors.has(key)) {
      this.element.classList.add("cvar-stale");
      this.say(`Not redrawn, so the picture is out of date. ${this.errors.get(key)}`, true);
    } else if (this.shown === key) this.settle();
    else if (!this.timer) {
      this.element.classList.add("cvar-stale");
      this.timer = setTimeout(() => {
        this.say("Out of date: the new picture is on its way…");
        this.timer = setTimeout(() => this.say(`Out of date: ${this.late}`), 3000);
      }, 100);
    }
    this.plan();
  }

  /** Ask for what is missing, decode what is nearest, and let go of the rest. */
  plan() {
    const wanted = this.wanted();
    for (const key of [...wanted].reverse()) {
      const frame = this.frames.get(key);
      if (this.frames.delete(key)) this.frames.set(key, frame);
    }
    const ready = new Set(this.visible ? wanted.slice(0, DECODED) : []);
    for (const [key, frame] of this.frames) {
      if (ready.has(key)) decode(frame).catch(() => {});
      else release(frame);
      if (this.frames.size > KEPT) this.frames.delete(key);
    }
    if (this.halted) return;
    const missing = wanted.filter((key) => !this.frames.has(key) && !this.errors.has(key));
    if (missing[0] === this.key && this.shown !== this.key && !this.live) {
      if (this.urgent === this.key) return;
      this.asked = new Set([(this.urgent = this.key)]);
      this.awaited.add(this.key);
      this.request(this.key, true);
    } else if (this.visible) {
      // The picture on the screen is the last of the near ones to need fetching again.
      if (missing[0] === this.key) missing.splice(2 * this.controls.length, 0, missing.shift());
      for (const key of missing.filter((key) => !this.asked.has(key))) {
        if (this.asked.size >= this.lanes) break;
        this.asked.add(key);
        this.request(key, false);
      }
    }
  }

  receive(key, blob) {
    this.frames.set(key, { blob });
    // While a slider outruns the drawing, a frame that it has passed is better than none.
    const behind = !this.frames.has(this.key) && !this.errors.has(this.key) && !this.live;
    if (this.awaited.has(key) && behind && this.shown !== this.key) this.paint(key, { blob });
    this.answered(key);
  }

  fail(key, message) {
    if (!this.halted || key !== this.shown) this.errors.set(key, message);
    this.answered(key);
  }

  answered(key) {
    this.asked.delete(key);
    if (this.urgent === key) this.urgent = undefined;
    if (key === this.key) this.refresh();
    else this.plan();
  }

  /** Drop every frame. What is on the screen stays until its successor comes. */
  forget() {
    this.frames.forEach(release);
    this.frames.clear();
    this.errors.clear();
    this.plan();
  }

  async paint(key, frame) {
    const turn = ++this.turn;
    const own = this.frames.get(key) === frame ? frame : { blob: frame.blob };
    let bitmap;
    try {
      bitmap = await decode(own);
      if (!bitmap.width) bitmap = await decode(own); // released while it was being decoded
    } catch {
      if (this.frames.delete(key)) this.fail(key, "The picture is damaged.");
      return;
    }
    if (turn === this.turn) {
      const { canvas } = this;
      if (canvas.width !== bitmap.width) canvas.width = bitmap.width;
      if (canvas.height !== bitmap.height) canvas.height = bitmap.height;
      canvas.getContext("2d").drawImage(bitmap, 0, 0);
      const at = key.split("-");
      const settings = this.controls.map((c, axis) => `${c.label}: ${c.options[at[axis]]}`);
      canvas.setAttribute("aria-label", `${this.alt} (${settings.join(", ")})`);
      canvas.dataset.frame = key;
      this.painted?.(key);
      this.shown = this.live ? undefined : key;
      if (key === this.key && !this.live) this.settle();
      else if (!this.live) this.refresh();
    }
    if (own !== frame || !this.visible) release(own);
  }

  settle() {
    this.awaited.clear();
    this.element.classList.remove("cvar-stale");
    this.say("");
  }

  say(text, error = false) {
    this.timer = clearTimeout(this.timer);
    this.status.textContent = text;
    this.status.classList.toggle("cvar-error", error);
  }

  close() {
    this.watcher.disconnect();
    this.halted = true;
    this.say("");
    this.forget();
  }
}

function decode(frame) {
  return (frame.bitmap ??= createImageBitmap(frame.blob));
}

function release(frame) {
  frame.bitmap?.then((bitmap) => bitmap.close()).catch(() => {});
  frame.bitmap = undefined;
}

function render({ model, el }) {
  const view = String(Math.random());
  const viewer = new Viewer(el, {
    ...model.get("about"),
    request: (key, urgent) => model.send({ view, key, urgent }),
    late: "still waiting for the kernel. If it was restarted, run this cell again.",
  });
  viewer.paint(viewer.key, { blob: new Blob([model.get("still")]) });
  viewer.controls.forEach((_, axis) => {
    const follow = () => viewer.move(axis, model.get(`at${axis}`) ?? viewer.at[axis]);
    model.on(`change:at${axis}`, follow);
    follow();
  });
  model.on("comm_live_update", () => viewer.forget()); // the kernel has gone
  model.on("msg:custom", ({ key, note, error, live, done, halt, forget }, [image] = []) => {
    const blob = image && new Blob([image]);
    if (halt) viewer.halted = true;
    if (forget) viewer.forget();
    else if (live) {
      if (key !== viewer.key) return;
      viewer.live = true;
      el.classList.remove("cvar-stale");
      if (blob) viewer.paint(key, { blob });
      if (error) viewer.say(`The live run did not finish. ${error}`, true);
      else if (note || done) viewer.say(note ?? "The live run has finished.");
    } else if (error) viewer.fail(key, error);
    else if (done) viewer.receive(key, blob);
    else if (note && key === viewer.key && viewer.shown !== key && !viewer.live) {
      viewer.say(`Out of date: ${note}`);
    }
  });
  el.viewer = viewer; // for the tests and the benchmark
  return () => viewer.close();
}

export default { render };
