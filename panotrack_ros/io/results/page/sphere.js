// Draws the panorama as seen from its centre, without WebGL, which remote desktops often lack.
// Axes are the fixed frame's: x forward, y left, z up.

const RADIANS = Math.PI / 180;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

function rotation(yaw, pitch, roll) {
  const [[cy, sy], [cp, sp], [cr, sr]] = [yaw, pitch, roll].map((a) => [Math.cos(a * RADIANS), Math.sin(a * RADIANS)]);
  return [
    [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
    [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
    [-sp, cp * sr, cp * cr],
  ];
}

class Sphere {
  static MOST_PIXELS = 600000;

  constructor(canvas, field, onSteer) {
    Object.assign(this, { canvas, field, onSteer, yaw: 0, pitch: 0, outline: [], picture: null, isDue: false });
    this.listen();
  }

  async show(address) {
    const image = Object.assign(new Image(), { src: address });
    await image.decode();
    const { width, height } = image;
    const context = Object.assign(document.createElement("canvas"), { width, height }).getContext("2d");
    context.drawImage(image, 0, 0);
    this.picture = context.getImageData(0, 0, width, height);
    this.request();
  }

  request() {
    if (!this.isDue) requestAnimationFrame(() => this.draw());
    this.isDue = true;
  }

  steer(right, down, zoom) {
    this.field = clamp(this.field / zoom, 15, 300);
    if (right || down) this.onSteer();
    this.yaw += right * this.field;
    this.pitch = clamp(this.pitch - down * this.field, -90, 90);
    this.request();
  }

  listen() {
    const { canvas } = this, pointers = new Map();
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      pointers.set(event.pointerId, event);
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
    canvas.onpointermove = (event) => {
      const before = pointers.get(event.pointerId);
      if (!before) return;
      const other = [...pointers.values()].find((pointer) => pointer !== before);
      const apart = (one) => Math.hypot(one.clientX - other.clientX, one.clientY - other.clientY) + 1;
      const moved = (axis) => (event[axis] - before[axis]) / canvas.clientWidth;
      if (other) this.steer(0, 0, apart(event) / apart(before));
      else this.steer(moved("clientX"), moved("clientY"), 1);
      pointers.set(event.pointerId, event);
    };
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.steer(0, 0, Math.exp(-clamp(event.deltaY, -100, 100) / 700));
    };
    canvas.onkeydown = (event) => {
      const step = {
        ArrowLeft: [0.05, 0, 1], ArrowRight: [-0.05, 0, 1], ArrowUp: [0, 0.05, 1], ArrowDown: [0, -0.05, 1],
        "+": [0, 0, 1.15], "=": [0, 0, 1.15], "-": [0, 0, 1 / 1.15],
      }[event.key];
      if (!step || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      this.steer(...step);
    };
  }

  draw() {
    this.isDue = false;
    const { canvas } = this, { clientWidth, clientHeight } = canvas;
    if (!this.picture || !clientWidth) return;
    const density = Math.min(devicePixelRatio, Math.sqrt(Sphere.MOST_PIXELS / (clientWidth * clientHeight)));
    Object.assign(canvas, { width: clientWidth * density, height: clientHeight * density });
    // The eye steps back from the centre as the field widens: from a pinhole to the stereographic projection.
    const back = clamp((this.field - 70) / 90, 0, 1), half = (this.field / 2) * RADIANS;
    const focal = ((canvas.width / 2) * (back + Math.cos(half))) / Math.sin(half);
    const view = rotation(this.yaw, this.pitch, 0), context = canvas.getContext("2d");
    this.drawPicture(context, view, back, focal);
    const axes = [0, 1, 2].map((axis) => view.map((row) => row[axis]));
    let isDown = false;
    for (const ray of [...this.outline, ...this.outline.slice(0, 1)]) {
      const [ahead, left, up] = axes.map((axis) => dot(axis, ray)), scale = focal / (ahead + back);
      if (ahead + back > 0.05) context[isDown ? "lineTo" : "moveTo"](canvas.width / 2 - left * scale, canvas.height / 2 - up * scale);
      isDown = ahead + back > 0.05;
    }
    Object.assign(context, { strokeStyle: "#ffb000", lineWidth: 2.5 * density, lineJoin: "round" }).stroke();
  }

  drawPicture(context, [[xx, xy, xz], [yx, yy, yz], [zx, zy, zz]], back, focal) {
    const { width, height } = this.canvas, { width: columns, height: rows, data } = this.picture;
    const image = context.createImageData(width, height), pixels = new Uint32Array(image.data.buffer);
    for (let row = 0, index = 0; row < height; row++) {
      for (let column = 0; column < width; column++) {
        const a = (width / 2 - column - 0.5) / focal, b = (height / 2 - row - 0.5) / focal, square = a * a + b * b;
        const depth = (back + Math.sqrt(1 + square * (1 - back * back))) / (1 + square);
        const ahead = depth - back, left = a * depth, up = b * depth;
        const x = xx * ahead + xy * left + xz * up, y = yx * ahead + yy * left + yz * up, z = zx * ahead + zy * left + zz * up;
        const u = (1.5 - Math.atan2(y, x) / (2 * Math.PI)) * columns - 0.5;
        const v = clamp((Math.acos(clamp(z, -1, 1)) / Math.PI) * rows - 0.5, 0, rows - 1.001);
        const west = (u | 0) % columns, east = (west + 1) % columns, top = (v | 0) * columns, across = u - (u | 0);
        const upper = data[4 * (top + west)] * (1 - across) + data[4 * (top + east)] * across;
        const lower = data[4 * (top + columns + west)] * (1 - across) + data[4 * (top + columns + east)] * across;
        pixels[index++] = 0xff000000 | (((upper + (lower - upper) * (v - (v | 0))) | 0) * 0x010101);
      }
    }
    context.putImageData(image, 0, 0);
  }
}
