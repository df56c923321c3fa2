// Walking and running: when the feet are down, the steps' figures, and the angles over the cycle.

const SIDES = ["left", "right"];

/** A row for each foot, with a bar from strike to toe-off. Where one is unknown, the bar fades. */
function drawContacts(context, contacts, [first, last], width, height) {
  const xOf = (frame) => clamp((width * (frame - first)) / (last - first || 1), 0, width);
  const [bars, row] = [[new Path2D(), new Path2D()], height / 2];
  for (const [side, strike, toeOff] of contacts) {
    const [from, to] = [strike ?? toeOff, toeOff ?? strike];
    if (to < first || from > last) continue;
    if (from < to) {
      bars[side].rect(xOf(from), side * row + 1, xOf(to) - xOf(from), row - 1);
    } else {
      const [known, open] = [xOf(from), clamp(xOf(from) + (toeOff === null ? 14 : -14), 0, width)];
      context.fillStyle = context.createLinearGradient(known, 0, open, 0);
      context.fillStyle.addColorStop(0, colourOf(SIDES[side]));
      context.fillStyle.addColorStop(1, `${colourOf(SIDES[side])}00`);
      context.fillRect(known, side * row + 1, open - known, row - 1);
    }
  }
  SIDES.forEach((name, side) => {
    context.fillStyle = colourOf(name);
    context.fill(bars[side]);
  });
}

function startContactStrip(state) {
  const strip = byId("contacts");
  strip.title = "When each foot is on the ground, from strike to toe-off";
  const draw = () => {
    const { gait, frames } = state.take;
    strip.hidden = !gait;
    if (!gait) return;
    const { width, height } = strip.getBoundingClientRect();
    const context = freshContext(strip.firstElementChild, width, height);
    drawContacts(context, gait.contacts, [0, frames - 1], width, height);
  };
  onResize(strip, draw);
  state.on("take", draw);
  draw();
}

function figuresCard({ name, onBelt, steps, leftOut, figures }) {
  const cell = (figure, decimals) => {
    if (!figure) return element("td");
    const [mean, sd, count] = figure;
    const spread = sd === null ? "" : ` ± ${formatted(sd, decimals)}`.replaceAll(" ", "\u00a0");
    return element("td", {}, formatted(mean, decimals) + spread, " ", element("small", {}, `(${count})`));
  };
  const rows = figures.map(({ title, unit, decimals, columns }) => element("tr", {},
    element("th", { scope: "row" }, title, " ", element("small", {}, unit)),
    ...columns.map((figure) => cell(figure, decimals))));
  const others = leftOut ? `, and ${leftOut} left out for a turn, a start, a stop or an uneven rhythm` : "";
  const belt = onBelt ? " On a treadmill, speed and length are over the belt." : "";
  return element("div", { className: "card figures" },
    element("h3", {}, name),
    hint(`${steps} steady step${steps === 1 ? "" : "s"}${others}.${belt}`),
    tableOf(["both", ...SIDES], element("tbody", {}, ...rows)));
}

function addGait(take) {
  if (!take.gait) return;
  const about = hint("Mean ± SD (number), over the whole take. The bars under the timeline and " +
    "the angles show each foot on the ground, from strike to toe-off.");
  const save = element("button", { onclick: () => saveSteps(take) }, "Save the steps");
  const tables = element("div", { className: "cards" }, ...take.gait.kinds.map(figuresCard));
  addSection("gait", "Gait", [about, save], tables);
}

/** A row for each time that a foot is down. */
function saveSteps(take) {
  const seconds = (frame) => (frame === null ? "" : take.seconds(frame).toFixed(3));
  const rows = take.gait.contacts.map(([side, strike, toeOff, length, kind, steady]) =>
    [SIDES[side], seconds(strike), seconds(toeOff), length, kind, steady]);
  saveTable(take, "steps", [["side", "strike_s", "toe_off_s", "step_length_m", "gait", "steady"], ...rows]);
}

/** Each of `lines` has the mean and SD at each percent of its side's cycle. */
function cycleCard(lines) {
  const { kind, definition } = lines[0];
  const canvas = element("canvas", { role: "img", ariaLabel: `${kind} over the gait cycle` });
  const chart = element("div", { className: "chart" }, canvas);
  onResize(chart, (width, height) => {
    const context = freshContext(canvas, width, height);
    const xOf = (percent) => MARGIN.left + ((width - MARGIN.left - MARGIN.right) * percent) / 100;
    const bands = lines.map(({ mean, sd }) =>
      mean.map((value, i) => [xOf(i), value - (sd?.[i] ?? 0), value + (sd?.[i] ?? 0)]));
    const values = bands.flat().flatMap(([, ...ends]) => ends);
    const ends = axisEnds(Math.min(...values), Math.max(...values), 10);
    const columns = ticks(0, 100, 5).map((percent) => [xOf(percent), `${percent}%`]);
    const yOf = drawAxes(context, width, height, ends, columns);
    lines.forEach(({ colour }, i) => drawBand(context, bands[i], colour, yOf));
    for (const { colour, mean, stance } of lines) {
      const stroke = (points, lineWidth, dashes) => {
        Object.assign(context, { strokeStyle: colour, lineWidth }).setLineDash(dashes);
        context.beginPath();
        for (const [percent, value] of points) context.lineTo(xOf(percent), yOf(value));
        context.stroke();
      };
      stroke(mean.entries(), 1.6, []);
      stroke(ends.map((value) => [stance, value]), 1, [3, 4]);
    }
  });
  const rows = lines.map((line) => {
    const { min, max } = statistics(line.mean);
    const figures = [line.mean[0], min, max, max - min].map((value) => formatted(value, 1));
    return legendRow(line, [...figures, `${line.cycles}`].map((text) => element("td", {}, text)));
  });
  return element("div", { className: "card cycle" },
    element("h3", {}, kind, element("small", {}, "degrees")),
    hint(definition),
    chart,
    tableOf(["strike", "min", "max", "range", "cycles"], element("tbody", {}, ...rows)));
}

function addCycles(take) {
  for (const { name, curves } of take.gait?.kinds ?? []) {
    if (!curves.length) continue;
    const about = hint("From a foot's strike to its next, each side by its own cycles. A line is " +
      "the mean, a band ± the SD between cycles, and a dashed line the toe-off.");
    const content = element("div", { className: "cards" }, ...byKind(curves).map(cycleCard));
    addSection(`${name.toLowerCase()}-cycle`, `${name} cycle`, [about], content);
  }
}
