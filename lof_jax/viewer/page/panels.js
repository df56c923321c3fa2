// The sections beside the 3D view.

// Okabe and Ito's colours, which people with colour blindness also tell apart.
const PALETTE = ["#009e73", "#cc79a7", "#3b4252", "#e69f00", "#56b4e9", "#d55e00", "#0072b2"];
const SIDE_COLOURS = { left: "#e07400", right: "#1484dc" };

const colourOf = (side, index) =>
  Object.hasOwn(SIDE_COLOURS, side) ? SIDE_COLOURS[side] : PALETTE[index % PALETTE.length];
const hint = (text) => element("p", { className: "hint" }, text);
const cards = (plots) => element("div", { className: "cards" }, ...plots.map((plot) => plot.card));

function addSection(id, title, besideTitle, ...content) {
  byId("nav").append(element("a", { href: `#${id}` }, title));
  const heading = element("div", { className: "heading" }, element("h2", {}, title), ...besideTitle);
  byId("panels").append(element("section", { id }, heading, ...content));
}

/** Decimals of a millimetre that suit the subject's size. */
function millimetreDecimals(take) {
  return clamp(Math.ceil(-Math.log10(take.radius / 4)), 1, 3);
}

function addFindings({ findings }) {
  const note = (kind, ...text) => element("p", { className: `finding ${kind}` }, ...text);
  const notes = (findings ?? []).map(({ kind, message, isFault }) =>
    note(isFault ? "fault" : "information", element("b", {}, kind.replaceAll("_", " ")), message));
  if (!findings) {
    notes.push(note("", "This file records no check of the cameras."));
  } else if (!findings.some(({ isFault }) => isFault)) {
    notes.unshift(note("sound", "The check of the cameras and their calibration found no fault."));
  }
  addSection("findings", "Findings", [], ...notes);
}

/** The angles of each kind, as the lines of one plot. */
function byKind(angles) {
  return [...new Set(angles.map((angle) => angle.kind))].map((kind) => angles
    .filter((angle) => angle.kind === kind)
    .map((angle, i) => ({ ...angle, colour: colourOf(angle.name, i) })));
}

function addAngles(take, state) {
  if (!take.angles.length) return;
  const angles = take.angles.map((angle, i) =>
    ({ ...angle, values: take.series.angles[i], sigma: take.series.angleSigma?.[i] }));
  const plots = byKind(angles).map((lines) => new Plot(take, state, {
    title: lines[0].kind, unit: "degrees", note: lines[0].definition, lines, leastSpan: 10,
    contacts: take.gait?.contacts,
  }));
  const source = take.held
    ? "Of the body model. A band is ± the expected error, as one standard deviation."
    : "From joint centres.";
  const dotted = take.series.views ? " Dotted where a joint was filled in." : "";
  const about = hint(`${source} The figures cover the time that is shown.${dotted}`);
  const save = element("button", { onclick: () => saveAngles(take, angles) }, "Save as CSV");
  const held = take.held?.length ? [element("p", { id: "held", className: "finding" },
    element("b", {}, "Not measured"),
    `The take does not show these, so the model holds them still: ${take.held.join(", ")}.`)] : [];
  addSection("angles", "Joint angles", [about, save], ...held, cards(plots));
}

/** Every heading starts with words of ours, so that no spreadsheet takes a name for a formula. */
function saveAngles(take, angles) {
  const columns = [
    ...angles.map(({ kind, name, values }) => [`${kind} ${name}`, values]),
    ...angles.filter(({ sigma }) => sigma).map(({ kind, name, sigma }) => [`${kind} ${name} sigma`, sigma]),
  ];
  const rows = [["frame", "seconds", ...columns.map(([title]) => `"${title.replaceAll('"', '""')}"`)]];
  for (let frame = 0; frame < take.frames; frame++) {
    const cells = columns.map(([, values]) => values[frame].toFixed(2).replace("NaN", ""));
    rows.push([take.firstFrame + frame, take.seconds(frame).toFixed(6), ...cells]);
  }
  saveTable(take, "angles", rows);
}

function saveTable(take, name, rows) {
  const href = URL.createObjectURL(new Blob([`${rows.join("\n")}\n`], { type: "text/csv" }));
  const whose = take.name ? `_person${take.number}` : "";
  const download = `${document.querySelector("h1").textContent}${whose}-${name}.csv`;
  element("a", { href, download }).click();
}

function addReprojection(take, state) {
  if (!take.series.errors) return;
  const lines = take.cameras.map(({ name }, i) =>
    ({ name, colour: colourOf(null, i), values: take.series.errors[i] }));
  const note = "The median over the joints. A gap means that the camera did not see the subject.";
  const options = { unit: "pixels", note, lines, leastSpan: 1, fromZero: true, tall: true };
  const plot = new Plot(take, state, { title: "Each camera's keypoints against the result", ...options });
  addSection("reprojection", "Reprojection error", [], cards([plot]));
}

function addBones(take, state) {
  if (!take.bones.length) return;
  const lines = take.bones.map((joints) => {
    const [[x0, y0, z0], [x1, y1, z1]] = joints.map((joint) => take.track(joint));
    const values = take.over((i) =>
      1000 * Math.sqrt((x1[i] - x0[i]) ** 2 + (y1[i] - y0[i]) ** 2 + (z1[i] - z0[i]) ** 2));
    const name = joints.map((joint) => take.labels[joint]).join(" – ");
    return { name, joints, values, colour: colourOf(take.sides[joints[1]], 2) };
  });
  // Longest first, with each bone beside its twin.
  const kindOf = ({ joints }) => joints.map((j) => take.joints[j].replace(/^(left|right)_/, "")).join();
  const lengths = new Map(lines.map((line) => [kindOf(line), statistics(line.values).mean || 0]));
  lines.sort((a, b) =>
    lengths.get(kindOf(b)) - lengths.get(kindOf(a)) || a.name.localeCompare(b.name));
  const plot = new Plot(take, state, {
    title: "Bones that should keep their length", unit: "mm", lines, tall: true,
    note: "Point at a row to see that bone alone.",
    decimals: millimetreDecimals(take), leastSpan: 20 * take.radius,
  });
  addSection("bones", "Bone lengths", [], cards([plot]));
}

function addJoint(take, state) {
  const options = take.labels.map((name) => element("option", {}, name));
  const choice = element("select", { id: "joint-choice", ariaLabel: "Joint" }, ...options);
  const decimals = millimetreDecimals(take);
  const millimetres = (metres) => metres.map((value) => 1000 * value);
  const plots = [];
  const addPlot = (settings, channelsOf) => {
    const linesOf = (joint) => Object.entries(channelsOf(joint))
      .map(([name, values], i) => ({ name, values, joints: [joint], colour: PALETTE[i] }));
    const plot = new Plot(take, state, { decimals, ...settings, lines: linesOf(0) });
    state.onWhilePicked("joint", () => state.joint !== null && plot.show(linesOf(state.joint)));
    plots.push(plot);
  };
  const position = { title: "Position", unit: "mm, in the file's axes", leastSpan: 20 * take.radius };
  addPlot(position, (joint) => {
    const [x, y, z] = take.track(joint).map(millimetres);
    return { x, y, z };
  });
  const [unit, perMetre] = take.radius < 0.05 ? ["mm/s", 1000] : ["m/s", 1];
  const leastSpan = (perMetre * take.radius) / 10;
  addPlot({ title: "Speed", unit, decimals: 2, fromZero: true, leastSpan }, (joint) => {
    const [x, y, z] = take.track(joint);
    const speed = take.over((frame) => {
      const [a, b] = [Math.max(frame - 1, 0), Math.min(frame + 1, take.frames - 1)];
      return (perMetre * Math.hypot(x[b] - x[a], y[b] - y[a], z[b] - z[a]) * take.fps) / (b - a);
    });
    return { speed };
  });
  if (take.series.sigma) {
    const error = { title: "Expected error", unit: "mm", fromZero: true, leastSpan: 10 * take.radius };
    addPlot(error, (joint) => ({ sigma: millimetres(take.series.sigma[joint]) }));
  }
  if (take.series.views) {
    const support = { title: "Support", unit: "cameras", decimals: 1, fromZero: true, leastSpan: 2 };
    addPlot(support, (joint) => ({ views: take.series.views[joint] }));
  }
  choice.onchange = () => state.set("joint", choice.selectedIndex);
  state.onWhilePicked("joint", () => (choice.selectedIndex = state.joint ?? choice.selectedIndex));
  addSection("joint", "One joint", [choice], cards(plots));
}
