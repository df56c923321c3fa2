// A plot over time, above a table of its figures. Playing moves a line over it and redraws nothing.

const MARGIN = { left: 44, right: 8, top: 6, bottom: 20 };
const STATISTICS = ["mean", "SD", "min", "max"];
const READOUT_MILLISECONDS = 100;

/** Round numbers from `low` to `high`, about `count` of them. */
function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 1);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= 0.75 * rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) =>
    +((first + i) * step).toPrecision(12));
}

/** Of the values that are not missing. */
function statistics(values) {
  let [count, mean, squares, min, max] = [0, 0, 0, Infinity, -Infinity];
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    if (Number.isNaN(value)) continue;
    const change = value - mean;
    mean += change / ++count;
    squares += change * (value - mean);
    if (value < min) min = value;
    if (value > max) max = value;
  }
  return { mean: count ? mean : NaN, SD: count > 1 ? Math.sqrt(squares / (count - 1)) : NaN, min, max };
}

class Plot {
  /**
   * Each of `lines` has a name, a colour, its values and, optionally, the joints that it rests on.
   * The vertical axis spans `leastSpan` at least, so that a steady value looks steady.
   */
  constructor(take, state, { title, unit, note, lines, decimals = 1, leastSpan, fromZero, tall }) {
    Object.assign(this, { take, state, decimals, leastSpan, fromZero, readAt: 0 });
    this.canvas = element("canvas", { role: "img", ariaLabel: title });
    this.playhead = element("div", { className: "playhead" });
    this.selection = element("div", { className: "selection", hidden: true });
    this.chart = element("div", { className: "chart" }, this.canvas, this.selection, this.playhead);
    this.rows = element("tbody");
    const heads = ["", "now", ...STATISTICS].map((head) => element("th", {}, head));
    this.card = element("div", { className: tall ? "card tall" : "card" },
      element("h3", {}, title, element("small", {}, unit)),
      element("p", { className: "hint" }, note ?? ""),
      this.chart,
      element("table", {}, element("thead", {}, element("tr", {}, ...heads)), this.rows));
    this.show(lines);
    onResize(this.chart, (width, height) => {
      Object.assign(this, { width, height });
      this.draw();
    });
    state.on("range", () => this.measure());
    state.on("frame playing", () => this.followFrame());
    this.listen();
  }

  show(lines) {
    this.lines = lines.map((line) => ({
      ...line,
      cells: ["now", ...STATISTICS].map(() => element("td")),
      filled: line.joints && this.take.series.views &&
        this.take.over((frame) => line.joints.some((joint) => this.take.isFilled(joint, frame))),
    }));
    this.rows.replaceChildren(...this.lines.map((line) => {
      const swatch = element("span", { className: "swatch", style: `background: ${line.colour}` });
      const name = element("th", { scope: "row", title: line.name }, swatch, line.name);
      const single = (chosen) => () => {
        this.singled = chosen;
        this.draw();
      };
      return element("tr", { onmouseenter: single(line), onmouseleave: single(null) },
        name, ...line.cells);
    }));
    this.measure();
  }

  format(value) {
    if (!Number.isFinite(value)) return "–";
    return (+value.toFixed(this.decimals)).toFixed(this.decimals).replace("-", "−");
  }

  measure() {
    const [first, last] = this.state.range;
    for (const line of this.lines) {
      line.statistics = statistics(line.values.subarray(first, last + 1));
      STATISTICS.forEach((name, i) => {
        line.cells[i + 1].textContent = this.format(line.statistics[name]);
      });
    }
    this.draw();
  }

  get innerWidth() {
    return this.width - MARGIN.left - MARGIN.right;
  }

  xOf(frame) {
    const [first, last] = this.state.range;
    return MARGIN.left + (this.innerWidth * (frame - first)) / (last - first || 1);
  }

  frameAt({ clientX }) {
    const [first, last] = this.state.range;
    const x = clientX - this.chart.getBoundingClientRect().left - MARGIN.left;
    return Math.round(first + clamp(x / this.innerWidth, 0, 1) * (last - first));
  }

  listen() {
    const { chart, selection, state } = this;
    let start = null;
    const span = (event) => [start, this.frameAt(event)].sort((a, b) => a - b);
    chart.onpointerdown = (event) => {
      chart.setPointerCapture(event.pointerId);
      start = this.frameAt(event);
    };
    chart.onpointermove = (event) => {
      if (start === null) return;
      const [from, to] = span(event).map((frame) => this.xOf(frame));
      selection.hidden = to - from < 2 * CLICK_PIXELS;
      selection.style = `left: ${from}px; width: ${to - from}px`;
    };
    chart.onpointerup = (event) => {
      if (start === null) return;
      const range = span(event);
      state.set("frame", range[0]);
      if (!selection.hidden) state.set("range", range);
      chart.onpointercancel();
    };
    chart.onpointercancel = () => {
      [start, selection.hidden] = [null, true];
    };
    chart.ondblclick = () => state.set("range", [0, this.take.frames - 1]);
  }

  followFrame() {
    const { frame, playing } = this.state;
    this.playhead.style.transform = `translateX(${this.xOf(frame)}px)`;
    if (playing && performance.now() - this.readAt < READOUT_MILLISECONDS) return;
    this.readAt = performance.now();
    for (const line of this.lines) line.cells[0].textContent = this.format(line.values[frame]);
  }

  draw() {
    if (!this.width) return;
    const context = freshContext(this.canvas, this.width, this.height);
    const lines = this.singled ? [this.singled] : this.lines;
    let low = Math.min(this.fromZero ? 0 : Infinity, ...lines.map((line) => line.statistics.min));
    let high = Math.max(...lines.map((line) => line.statistics.max));
    if (!(low <= high)) [low, high] = [0, 0];
    const padding = Math.max((this.leastSpan - (high - low)) / 2, 0.06 * (high - low));
    [low, high] = this.fromZero ? [0, high + 2 * padding] : [low - padding, high + padding];
    const bottom = this.height - MARGIN.bottom;
    const yOf = (value) => bottom - ((bottom - MARGIN.top) * (value - low)) / (high - low);
    this.drawAxes(context, ticks(low, high, this.height / 36), yOf, bottom);
    for (const line of lines) this.drawLine(context, line, yOf);
    this.followFrame();
  }

  drawAxes(context, values, yOf, bottom) {
    const { take } = this;
    const rule = (text, x, y, ...box) => {
      context.fillStyle = "#e8ebf0";
      context.fillRect(...box);
      context.fillStyle = "#5d6678";
      context.fillText(text, x, y);
    };
    context.textAlign = "right";
    for (const value of values) {
      const y = Math.round(yOf(value));
      rule(String(value).replace("-", "−"), MARGIN.left - 5, y + 4, MARGIN.left, y, this.innerWidth, 1);
    }
    context.textAlign = "center";
    const [first, last] = this.state.range;
    const end = take.seconds(Math.max(last, first + 1));
    for (const time of ticks(take.seconds(first), end, this.width / 80)) {
      const x = Math.round(this.xOf((time - take.startSeconds) * take.fps));
      const labelX = Math.min(x, this.width - 16);
      rule(`${time} s`, labelX, bottom + 14, x, MARGIN.top, 1, bottom - MARGIN.top);
    }
  }

  /** Where frames outnumber pixels, a column shows their least and greatest, so no spike is lost. */
  drawLine(context, { values, colour, filled }, yOf) {
    const [first, last] = this.state.range;
    const stride = Math.max((last - first) / this.innerWidth, 1);
    const [measured, guessed] = [new Path2D(), new Path2D()];
    let previous = null;
    for (let at = first; at <= last; at += stride) {
      const [from, to] = [Math.round(at), Math.min(Math.round(at + stride), last + 1)];
      let [min, max, guesses] = [Infinity, -Infinity, 0];
      for (let frame = from; frame < to; frame++) {
        if (values[frame] < min) min = values[frame];
        if (values[frame] > max) max = values[frame];
        if (filled) guesses += filled[frame];
      }
      if (min > max) {
        previous = null;
        continue;
      }
      const path = 2 * guesses > to - from ? guessed : measured;
      const [x, top, foot] = [this.xOf(at), yOf(max), yOf(min)];
      const [near, far] = previous && previous.y > (top + foot) / 2 ? [foot, top] : [top, foot];
      if (foot - top > 3 && stride > 2) {
        // Bars are many times quicker to draw than a path that doubles back on itself.
        Object.assign(context, { fillStyle: colour, globalAlpha: path === guessed ? 0.25 : 0.6 });
        const [above, below] = [Math.min(top, previous?.y ?? top), Math.max(foot, previous?.y ?? foot)];
        context.fillRect(Math.round(x), above, 1, below - above);
        previous = { x, y: clamp(yOf(values[to - 1]) || far, top, foot) };
        continue;
      }
      if (previous?.path !== path) path.moveTo(previous?.x ?? x - 0.01, previous?.y ?? near);
      path.lineTo(x, near);
      path.lineTo(x, far);
      previous = { x, y: far, path };
    }
    Object.assign(context, { strokeStyle: colour, lineWidth: 1.6, globalAlpha: 1 });
    context.stroke(measured);
    context.setLineDash([0.5, 4]);
    context.stroke(guessed);
    context.setLineDash([]);
  }
}
