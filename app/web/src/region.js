const SMALLEST_SIDE = 16;
const GRIP_PX = 14;

// The square that the network sees. One that the user sets lies inside the frame. `changed` hears only of those.
export class Region {
  constructor(canvas, fields, changed) {
    Object.assign(this, { canvas, fields });
    for (const field of Object.values(fields)) {
      field.onchange = () => changed(this.set(+fields.left.value, +fields.top.value, +fields.side.value));
    }
    canvas.onpointerdown = (event) => {
      const [x, y, zoom] = this.#inFrame(event);
      const corner = Math.hypot(x - this.left - this.side, y - this.top - this.side) < GRIP_PX / zoom;
      const inside = Math.min(x - this.left, y - this.top) >= 0 && Math.max(x - this.left, y - this.top) <= this.side;
      this.drag = { corner, by: inside ? [x - this.left, y - this.top] : [this.side / 2, this.side / 2] };
      canvas.setPointerCapture(event.pointerId);
      canvas.onpointermove(event);
    };
    canvas.onpointermove = (event) => {
      if (!this.drag) return;
      const [x, y] = this.#inFrame(event);
      if (this.drag.corner) this.set(this.left, this.top, Math.max(x - this.left, y - this.top));
      else this.set(x - this.drag.by[0], y - this.drag.by[1], this.side);
      changed();
    };
    canvas.onpointerup = canvas.onpointercancel = () => (this.drag = null);
  }

  set(left, top, side) {
    const { width, height } = this.canvas;
    const within = (value, low, high) => Math.round(Math.min(Math.max(value || 0, low), high));
    this.side = within(side, SMALLEST_SIDE, Math.min(width, height));
    [this.left, this.top] = [within(left, 0, width - this.side), within(top, 0, height - this.side)];
    for (const [name, field] of Object.entries(this.fields)) field.value = this[name];
  }

  // One that the page has chosen. A field that is being typed in is left alone.
  show({ left, top, side }) {
    Object.assign(this, { left, top, side });
    for (const [name, field] of Object.entries(this.fields)) if (field !== document.activeElement) field.value = this[name];
  }

  // Only once the pupil has left the middle, since each move changes the area by a little.
  follow(x, y) {
    const [left, top] = [x - this.side / 2, y - this.side / 2];
    if (!this.drag && Math.hypot(left - this.left, top - this.top) > this.side / 10) this.set(left, top, this.side);
  }

  draw(context) {
    const line = 1.5 / this.#zoom();
    Object.assign(context, { strokeStyle: "#f0e442", fillStyle: "#f0e442", lineWidth: line });
    context.strokeRect(this.left, this.top, this.side, this.side);
    context.fillRect(this.left + this.side - 7 * line, this.top + this.side - 7 * line, 7 * line, 7 * line);
  }

  #zoom() {
    return Math.min(this.canvas.clientWidth / this.canvas.width, this.canvas.clientHeight / this.canvas.height);
  }

  #inFrame(event) {
    const [{ width, height, clientWidth, clientHeight }, zoom] = [this.canvas, this.#zoom()];
    return [(event.offsetX - clientWidth / 2) / zoom + width / 2, (event.offsetY - clientHeight / 2) / zoom + height / 2, zoom];
  }
}
