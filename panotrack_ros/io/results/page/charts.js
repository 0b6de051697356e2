// Plots over the run's time. A line is {t, values, colour, width, gaps}, and breaks at its gaps and at null.

function ticks(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((factor) => power * factor * most >= high - low), first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => +((first + k) * step).toPrecision(6));
}

class Chart {
  static LEFT = 46;
  static RIGHT = 10;
  static TOP = 20;
  static BOTTOM = 96;

  constructor(parent, title, lines, { duration, gaps, marks, isAngle, onSeek }) {
    Object.assign(this, { title, lines, duration, gaps, marks, isAngle });
    const box = append(parent, "div", { className: "chart" });
    this.canvas = append(box, "canvas", { role: "img", ariaLabel: title });
    this.cursor = append(box, "div", { className: "cursor" });
    box.onpointerdown = box.onpointermove = (event) => {
      const x = event.clientX - box.getBoundingClientRect().left;
      if (event.buttons) onSeek((duration * (x - Chart.LEFT)) / (this.x(duration) - Chart.LEFT));
    };
  }

  x(t) {
    return Chart.LEFT + (t / this.duration) * (this.canvas.clientWidth - Chart.LEFT - Chart.RIGHT);
  }

  point(t) {
    this.cursor.style.left = `${this.x(t)}px`;
  }

  range() {
    let [low, high] = this.isAngle ? [Infinity, -Infinity] : [0, 0];
    for (const { t, values } of this.lines) {
      values.forEach((value, k) => {
        if (value !== null && t[k] >= 0 && t[k] <= this.duration) [low, high] = [Math.min(low, value), Math.max(high, value)];
      });
    }
    if (low > high) return [-1, 1];
    const margin = (high - low) * 0.05 || 1;
    return [low - (this.isAngle ? margin : 0), high + margin];
  }

  draw() {
    const { canvas } = this, { LEFT, TOP, BOTTOM } = Chart, right = this.x(this.duration), [low, high] = this.range();
    Object.assign(canvas, { width: canvas.clientWidth * devicePixelRatio, height: canvas.clientHeight * devicePixelRatio });
    const context = canvas.getContext("2d"), y = (value) => BOTTOM - ((value - low) / (high - low)) * (BOTTOM - TOP);
    const colour = (name) => getComputedStyle(canvas).getPropertyValue(`--${name}`);
    const fill = (name, ...box) => Object.assign(context, { fillStyle: colour(name) }).fillRect(...box);
    const write = (name, textAlign, ...text) => Object.assign(context, { fillStyle: colour(name), textAlign }).fillText(...text);
    context.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(context, { font: "12px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
    write("ink", "left", this.title, LEFT, TOP / 2 + 1);
    for (const value of ticks(low, high, 4)) {
      fill("rule", LEFT, y(value), right - LEFT, 1);
      write("faint", "right", value, LEFT - 5, y(value));
    }
    for (const t of ticks(0, this.duration, (right - LEFT) / 70)) {
      fill("rule", this.x(t), TOP, 1, BOTTOM - TOP);
      write("faint", "center", t, this.x(t), BOTTOM + 14);
    }
    for (const [begin, end] of this.gaps) fill("gap", this.x(begin), TOP, Math.max(this.x(end) - this.x(begin), 1), BOTTOM - TOP);
    for (const mark of this.marks) fill(mark.colour, this.x(mark.t) - 1, TOP, 2, BOTTOM - TOP);
    context.rect(LEFT, TOP, right - LEFT, BOTTOM - TOP);
    context.clip();
    for (const line of this.lines) {
      this.trace(context, line, y);
      Object.assign(context, { strokeStyle: colour(line.colour), lineWidth: line.width }).stroke();
    }
  }

  trace(context, { t, values, gaps = [] }, y) {
    context.beginPath();
    let passed = 0;
    values.forEach((value, k) => {
      const before = passed;
      while (passed < gaps.length && gaps[passed][0] < t[k]) passed++;
      const wraps = this.isAngle && Math.abs(value - values[k - 1]) > 180;
      const isBroken = !k || values[k - 1] === null || passed > before || wraps;
      if (value !== null) context[isBroken ? "moveTo" : "lineTo"](this.x(t[k]), y(value));
    });
  }
}
