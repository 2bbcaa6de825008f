// Which part of the map is in view, and the mouse, fingers and keys that change it.

const MARGIN = 38, MOST_ZOOM = 200, KEY_STEP = 60, ZOOM_STEP = 1.5, LEAST_DRAG = 4;

function boxAround(points) {
  const [xs, ys] = [points.map((point) => point.x), points.map((point) => point.y)];
  const [left, right, bottom, top] = [Math.min(...xs), Math.max(...xs), Math.min(...ys), Math.max(...ys)];
  return { x: (left + right) / 2, y: (bottom + top) / 2, width: right - left, height: top - bottom };
}

class Viewport {
  constructor(canvas, { onChange, onPick, onHover }) {
    Object.assign(this, { canvas, onChange, whole: { x: 0, y: 0, width: 1, height: 1 }, x: 0, y: 0, zoom: 1 });
    this.measure();
    new ResizeObserver(() => { this.measure(); onChange(); }).observe(canvas);
    canvas.addEventListener("keydown", (event) => {
      if (!event.ctrlKey && !event.metaKey && !event.altKey && this.press(event.key)) event.preventDefault();
    });
    canvas.addEventListener("wheel", (event) => {
      // Otherwise the map would catch a reader who is scrolling past it.
      if (!event.ctrlKey && document.activeElement !== canvas) return;
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoomBy(Math.exp(-Math.max(-50, Math.min(50, pixels)) / 150), this.pointOf(event));
    }, { passive: false });
    canvas.addEventListener("dblclick", (event) => this.zoomBy(2, this.pointOf(event)));
    this.followPointers(onPick, onHover);
  }

  measure() {
    ({ width: this.width, height: this.height } = this.canvas.getBoundingClientRect());
    // A printer lays the page out anew and runs no script, so the picture must scale by itself.
    if (this.width && this.height) this.canvas.setAttribute("viewBox", `0 0 ${this.width} ${this.height}`);
  }

  scaleFor(box, margin) {
    const room = (length) => Math.max(length - 2 * margin, 1);
    return Math.min(room(this.width) / (box.width || 1e-6), room(this.height) / (box.height || 1e-6));
  }

  get scale() { return this.zoom * this.scaleFor(this.whole, MARGIN); }

  onScreen({ x, y }) {
    return { x: this.width / 2 + (x - this.x) * this.scale, y: this.height / 2 - (y - this.y) * this.scale };
  }

  pointOf(event) {
    const box = this.canvas.getBoundingClientRect();
    return { x: event.clientX - box.left, y: event.clientY - box.top };
  }

  // The middle of the view stays on the network, so it cannot be lost.
  moveTo(x, y, zoom) {
    const within = (value, middle, span) => Math.max(middle - span / 2, Math.min(middle + span / 2, value));
    this.x = within(x, this.whole.x, this.whole.width);
    this.y = within(y, this.whole.y, this.whole.height);
    this.zoom = zoom;
    this.canvas.classList.toggle("zoomed", zoom > 1);
    this.onChange();
  }

  fit() { this.moveTo(this.whole.x, this.whole.y, 1); }

  bringIntoView(points) {
    const box = boxAround(points), margin = Math.min(this.width, this.height) / 3;
    const zoom = Math.min(this.scaleFor(box, margin) / this.scaleFor(this.whole, MARGIN), MOST_ZOOM / 10);
    if (zoom > 1) this.moveTo(box.x, box.y, zoom);
    else this.fit();
  }

  panBy(right, down) { this.moveTo(this.x - right / this.scale, this.y + down / this.scale, this.zoom); }

  zoomBy(factor, around = { x: this.width / 2, y: this.height / 2 }) {
    const zoom = Math.max(1, Math.min(MOST_ZOOM, this.zoom * factor));
    const shift = (1 - this.zoom / zoom) / this.scale;
    this.moveTo(this.x + (around.x - this.width / 2) * shift, this.y - (around.y - this.height / 2) * shift, zoom);
  }

  // Whether the key means anything.
  press(key) {
    const pan = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[key];
    const factor = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP }[key];
    if (pan) this.panBy(pan[0] * KEY_STEP, pan[1] * KEY_STEP);
    else if (factor) this.zoomBy(factor);
    else if (key === "0") this.fit();
    else return false;
    return true;
  }

  followPointers(onPick, onHover) {
    const pointers = new Map();
    let travelled = 0;
    this.canvas.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      this.canvas.setPointerCapture(event.pointerId);
      travelled = pointers.size ? Infinity : 0;
      pointers.set(event.pointerId, this.pointOf(event));
    });
    this.canvas.addEventListener("pointermove", (event) => {
      const [before, now] = [pointers.get(event.pointerId), this.pointOf(event)];
      if (!before) return onHover(now);
      const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
      pointers.set(event.pointerId, now);
      travelled += distance(before, now);
      if (other) this.zoomBy(distance(now, other) / (distance(before, other) || 1), other);
      else this.panBy(now.x - before.x, now.y - before.y);
    });
    this.canvas.addEventListener("pointerup", (event) => {
      if (pointers.delete(event.pointerId) && travelled < LEAST_DRAG) onPick(this.pointOf(event));
    });
    this.canvas.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  }
}

const distance = (one, other) => Math.hypot(one.x - other.x, one.y - other.y);
