// A plot over time, above a table of its figures. Playing moves a line over it and redraws nothing.

const MARGIN = { left: 44, right: 8, top: 6, bottom: 20 };
const STATISTICS = ["mean", "SD", "min", "max"];
const READOUT_MILLISECONDS = 100;
const CONTACT_PIXELS = 10;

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

function formatted(value, decimals) {
  if (!Number.isFinite(value)) return "–";
  return (+value.toFixed(decimals)).toFixed(decimals).replace("-", "−");
}

/** The ends of an axis that shows `low` to `high`, and spans `leastSpan` at least. */
function axisEnds(low, high, leastSpan, fromZero) {
  if (!(low <= high)) [low, high] = [0, 0];
  const padding = Math.max((leastSpan - (high - low)) / 2, 0.06 * (high - low));
  return fromZero ? [0, high + 2 * padding] : [low - padding, high + padding];
}

/** Draws the grid, with `columns` as places and labels, and returns the function from value to y. */
function drawAxes(context, width, height, [low, high], columns, reserved = 0) {
  const bottom = height - MARGIN.bottom;
  const yOf = (value) =>
    bottom - reserved - ((bottom - reserved - MARGIN.top) * (value - low)) / (high - low);
  const rule = (text, x, y, ...box) => {
    context.fillStyle = "#e8ebf0";
    context.fillRect(...box);
    context.fillStyle = "#5d6678";
    context.fillText(text, x, y);
  };
  context.textAlign = "right";
  for (const value of ticks(low, high, height / 36)) {
    const [y, length] = [Math.round(yOf(value)), width - MARGIN.left - MARGIN.right];
    rule(String(value).replace("-", "−"), MARGIN.left - 5, y + 4, MARGIN.left, y, length, 1);
  }
  context.textAlign = "center";
  for (const [place, label] of columns) {
    const x = Math.round(place);
    rule(label, Math.min(x, width - 16), bottom + 14, x, MARGIN.top, 1, bottom - MARGIN.top);
  }
  return yOf;
}

/** `columns` are x, least and greatest. One without values breaks the band. */
function drawBand(context, columns, colour, yOf) {
  const [path, back] = [new Path2D(), []];
  const close = () => {
    while (back.length) path.lineTo(...back.pop());
  };
  for (const [x, min, max] of columns) {
    if (!(min <= max)) {
      close();
      continue;
    }
    path[back.length ? "lineTo" : "moveTo"](x, yOf(max));
    back.push([x, yOf(min)]);
  }
  close();
  Object.assign(context, { fillStyle: colour, globalAlpha: 0.17 });
  context.fill(path);
  context.globalAlpha = 1;
}

/** A line's colour and name, before its cells. */
function legendRow({ name, colour }, cells, properties = {}) {
  const swatch = element("span", { className: "swatch", style: `background: ${colour}` });
  return element("tr", properties, element("th", { scope: "row", title: name }, swatch, name), ...cells);
}

function tableOf(heads, body) {
  const row = element("tr", {}, ...["", ...heads].map((head) => element("th", {}, head)));
  return element("table", {}, element("thead", {}, row), body);
}

class Plot {
  /**
   * Each of `lines` has a name, a colour, its values and, optionally, their `sigma` and the joints
   * that it rests on. The feet's `contacts` are drawn under the lines.
   * The vertical axis spans `leastSpan` at least, so that a steady value looks steady.
   */
  constructor(take, state, { title, unit, note, lines, tall, ...settings }) {
    Object.assign(this, { take, state, decimals: 1, readAt: 0 }, settings);
    this.columns = ["now", ...(lines[0].sigma ? ["±"] : []), ...STATISTICS];
    this.canvas = element("canvas", { role: "img", ariaLabel: title });
    this.playhead = element("div", { className: "playhead" });
    this.selection = element("div", { className: "selection", hidden: true });
    this.chart = element("div", { className: "chart" }, this.canvas, this.selection, this.playhead);
    this.rows = element("tbody");
    this.card = element("div", { className: tall ? "card tall" : "card" },
      element("h3", {}, title, element("small", {}, unit)),
      element("p", { className: "hint" }, note ?? ""),
      this.chart,
      tableOf(this.columns, this.rows));
    this.card.classList.toggle("banded", this.columns.includes("±"));
    this.show(lines);
    onResize(this.chart, (width, height) => {
      Object.assign(this, { width, height });
      this.draw();
    });
    state.onWhilePicked("range", () => this.measure());
    state.onWhilePicked("frame playing", () => this.followFrame());
    this.listen();
  }

  show(lines) {
    this.lines = lines.map((line) => ({
      ...line,
      cells: this.columns.map(() => element("td")),
      filled: line.joints && this.take.series.views &&
        this.take.over((frame) => line.joints.some((joint) => this.take.isFilled(joint, frame))),
    }));
    this.rows.replaceChildren(...this.lines.map((line) => {
      const single = (chosen) => () => {
        this.singled = chosen;
        this.draw();
      };
      return legendRow(line, line.cells, { onmouseenter: single(line), onmouseleave: single(null) });
    }));
    this.measure();
  }

  measure() {
    const [first, last] = this.state.range;
    for (const line of this.lines) {
      line.statistics = statistics(line.values.subarray(first, last + 1));
      STATISTICS.forEach((name) => {
        const cell = line.cells[this.columns.indexOf(name)];
        cell.textContent = formatted(line.statistics[name], this.decimals);
      });
      // The usual error makes room for the band. A gap's great one would flatten the line.
      line.room = (line.sigma && statistics(line.sigma.subarray(first, last + 1)).mean) || 0;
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
    for (const { cells, values, sigma } of this.lines) {
      cells[0].textContent = formatted(values[frame], this.decimals);
      if (sigma) cells[1].textContent = formatted(sigma[frame], this.decimals);
    }
  }

  draw() {
    if (!this.width) return;
    const context = freshContext(this.canvas, this.width, this.height);
    const lines = this.singled ? [this.singled] : this.lines;
    const lows = lines.map((line) => line.statistics.min - line.room);
    const high = Math.max(...lines.map((line) => line.statistics.max + line.room));
    const low = Math.min(this.fromZero ? 0 : Infinity, ...lows);
    const ends = axisEnds(low, high, this.leastSpan, this.fromZero);
    const reserved = this.contacts ? CONTACT_PIXELS : 0;
    const yOf = drawAxes(context, this.width, this.height, ends, this.timeTicks(), reserved);
    for (const line of lines.filter(({ sigma }) => sigma)) {
      drawBand(context, this.bandColumns(line), line.colour, (value) => yOf(clamp(value, ...ends)));
    }
    for (const line of lines) this.drawLine(context, line, yOf);
    if (this.contacts) {
      context.translate(MARGIN.left, yOf(ends[0]));
      drawContacts(context, this.contacts, this.state.range, this.innerWidth, reserved);
    }
    this.followFrame();
  }

  /** Each as its place and its label. */
  timeTicks() {
    const { take } = this;
    const [first, last] = this.state.range;
    const end = take.seconds(Math.max(last, first + 1));
    return ticks(take.seconds(first), end, this.width / 80)
      .map((time) => [this.xOf((time - take.startSeconds) * take.fps), `${time} s`]);
  }

  /** A column's x, least and greatest, for each frame or for as many as share a pixel. */
  *bandColumns({ values, sigma }) {
    const [first, last] = this.state.range;
    const stride = Math.max((last - first) / this.innerWidth, 1);
    for (let at = first; at <= last; at += stride) {
      let [min, max] = [Infinity, -Infinity];
      const to = Math.min(Math.round(at + stride), last + 1);
      for (let frame = Math.round(at); frame < to; frame++) {
        if (values[frame] - sigma[frame] < min) min = values[frame] - sigma[frame];
        if (values[frame] + sigma[frame] > max) max = values[frame] + sigma[frame];
      }
      yield [this.xOf(at), min, max];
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
