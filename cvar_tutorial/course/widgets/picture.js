// A picture that follows some controls at once, because it holds the frames next to the current
// one. JupyterLab gets frames from the kernel (notebook.js); the web site, from files.

const AHEAD = 48; // frames asked for around one position
const KEPT = 120; // compressed frames held, about 50 kB each
const DECODED = 10; // frames held ready to paint, about 1.5 MB each, and only while in view
const REST = 300; // milliseconds without a new picture, after which the reader is looking at it
const SHARP = 2; // the pixels of a sharp frame along each side, as a multiple of the usual
const BEFORE_SHARP = 3; // the current frame and the two nearest come before the sharp one

export class Viewer {
  /**
   * `request(key, urgent)` must lead to `receive` or `fail`, unless an urgent one follows it.
   * With `sharpens`, it is also asked for keys such as "7-0@2": the frame "7-0", made sharp.
   * `painted(key)` is called for every picture, and `rested(frame)` for one that has stayed.
   */
  constructor(element, { controls, alt, request, late, painted, rested, ...options }) {
    Object.assign(this, { element, controls, alt, request, late, painted, rested });
    Object.assign(this, { slow: false, lanes: 1, sharpens: false }, options);
    this.at = controls.map((control) => control.home);
    this.frames = new Map(); // key -> {blob, scale, bitmap}, the least recently wanted first
    this.errors = new Map();
    this.asked = new Set(); // requests that are still open
    this.awaited = new Set(); // urgent ones, since the picture was last up to date
    this.axis = 0; // the control that moved last
    this.step = 1; // and its direction
    this.turn = 0; // counts calls of `paint`, so that a slow one cannot overtake a later one
    this.asleep = false; // draws nothing ahead, until the reader comes back
    this.resting = false; // the controls have been still for REST
    this.halted = false; // asks for nothing, after an interrupt
    this.live = false; // shows a live run, not a frame
    this.remark = ""; // said while the picture is up to date, until a control moves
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
        if (this.visible) this.asleep = false;
        this.plan();
      },
      { rootMargin: "200px" },
    );
    this.watcher.observe(element);
  }

  get key() {
    return this.at.join("-");
  }

  get sharpKey() {
    return `${this.key}@${SHARP}`;
  }

  get settings() {
    return this.settingsAt(this.key);
  }

  settingsAt(key) {
    const at = key.split("-");
    return this.controls.map((c, axis) => `${c.label}: ${c.options[at[axis]]}`).join(", ");
  }

  /** Whether the picture is at rest on a screen that has more pixels for it than a usual frame. */
  get wantsSharp() {
    if (!this.sharpens || !this.resting || this.live || this.shown !== this.key) return false;
    return this.canvas.clientWidth * devicePixelRatio > this.onScreen.width + 1;
  }

  wake() {
    if (!this.asleep) return;
    this.asleep = false;
    this.plan();
  }

  /** Treat the picture on the screen as out of date. */
  redraw() {
    this.shown = undefined;
    this.halted = false;
    this.refresh();
  }

  move(axis, index) {
    if (index === this.at[axis]) return;
    this.axis = axis;
    this.step = Math.sign(index - this.at[axis]);
    this.at[axis] = index;
    Object.assign(this, { halted: false, live: false, asleep: false, resting: false });
    this.remark = "";
    this.errors.delete(this.key); // try again
    this.refresh();
  }

  /** Keys in the order that the reader is likely to reach them, by moving one control. */
  wanted() {
    const near = [];
    this.controls.forEach(({ options }, axis) => {
      options.forEach((_, index) => {
        const offset = index - this.at[axis];
        if (offset === 0 || Math.abs(offset) > (this.slow ? 1 : AHEAD)) return;
        const favour = axis !== this.axis ? 1 : offset * this.step > 0 ? 0.6 : 0.8;
        const key = this.at.map((i, a) => (a === axis ? index : i)).join("-");
        near.push([Math.abs(offset) * favour, key]);
      });
    });
    near.sort((a, b) => a[0] - b[0]);
    const keys = [this.key, ...near.slice(0, AHEAD).map(([, key]) => key)];
    if (this.wantsSharp) keys.splice(BEFORE_SHARP, 0, this.sharpKey);
    return keys;
  }

  /** Show the current frame, or say why the picture is not it. */
  refresh() {
    const { key } = this;
    if (this.live) return this.plan();
    const frame = (this.wantsSharp && this.frames.get(this.sharpKey)) || this.frames.get(key);
    if (frame) this.paint(key, frame);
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
      for (const key of this.toDrawAhead(missing)) {
        if (this.asked.size >= this.lanes) break;
        if (this.asked.has(key)) continue;
        this.asked.add(key);
        this.request(key, false);
      }
    }
  }

  toDrawAhead(missing) {
    if (this.asleep) return missing.filter((key) => key === this.sharpKey && !this.onScreen.sharp);
    if (missing[0] !== this.key) return missing;
    // A picture that is held over from before a cell is checked first, but never made less sharp.
    const waits = !this.resting || (this.wantsSharp && missing.includes(this.sharpKey));
    if (this.sharpens && waits) return missing.slice(1);
    return missing;
  }

  receive(key, blob) {
    this.frames.set(key, { blob, scale: Number(key.split("@")[1] ?? 1) });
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
    if (key === this.key || key === this.sharpKey) this.refresh();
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
    const scale = frame.scale ?? 1;
    const held = this.frames.get(scale === 1 ? key : `${key}@${scale}`) === frame;
    const own = held ? frame : { blob: frame.blob };
    let bitmap;
    try {
      bitmap = await decode(own);
      if (!bitmap.width) bitmap = await decode(own); // released while it was being decoded
    } catch {
      if (this.frames.delete(key)) this.fail(key, "The picture is damaged.");
      return;
    }
    if (turn === this.turn) {
      if (frame.blob !== this.onScreen?.blob || !this.resting) this.restSoon();
      this.draw(key, frame.blob, bitmap, scale);
      this.painted?.(key);
      this.shown = this.live ? undefined : key;
      if (key === this.key && !this.live) this.settle();
      else if (!this.live) this.refresh();
    }
    if (own !== frame || !this.visible) release(own);
  }

  draw(key, blob, bitmap, scale) {
    const { canvas } = this;
    const width = Math.round(bitmap.width / scale);
    const height = Math.round(bitmap.height / scale);
    this.onScreen = { blob, width, height, sharp: scale > 1 };
    if (canvas.width !== bitmap.width) canvas.width = bitmap.width;
    if (canvas.height !== bitmap.height) canvas.height = bitmap.height;
    const context = canvas.getContext("2d");
    context.clearRect(0, 0, canvas.width, canvas.height); // a frame may be transparent
    context.drawImage(bitmap, 0, 0);
    canvas.style.setProperty("--width", `${width}px`);
    canvas.style.setProperty("--aspect", width / height);
    canvas.setAttribute("aria-label", `${this.alt} (${this.settingsAt(key)})`);
    canvas.dataset.frame = key;
  }

  restSoon() {
    clearTimeout(this.restTimer);
    if (!this.rested && !this.sharpens) return;
    this.restTimer = setTimeout(() => {
      if (this.canvas.dataset.frame !== this.key) return;
      this.resting = true;
      this.rested?.(this.onScreen);
      this.refresh();
    }, REST);
  }

  settle() {
    this.awaited.clear();
    this.element.classList.remove("cvar-stale");
    this.say(this.remark);
  }

  say(text, error = false) {
    this.timer = clearTimeout(this.timer);
    this.status.textContent = text;
    this.status.classList.toggle("cvar-error", error);
  }

  close() {
    this.watcher.disconnect();
    clearTimeout(this.restTimer);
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
