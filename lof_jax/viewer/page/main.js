// Puts the page together.

function describe(take) {
  const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
  const seconds = take.frames / take.fps;
  const whole = Math.round(seconds);
  return [
    seconds < 60 ? `${+seconds.toFixed(2)} s` : `${Math.floor(whole / 60)} min ${whole % 60} s`,
    `${count(take.frames, "frame")} at ${+take.fps.toPrecision(5)} Hz`,
    count(take.joints.length, "joint"),
    ...(take.cameras.length ? [count(take.cameras.length, "camera")] : []),
    `up is ${take.up}`,
  ].join(" · ");
}

function startStage(take, state) {
  const scene = new Scene(byId("scene"), take, state);
  const viewpoints = { front: [0, 0.05], side: [-Math.PI / 2, 0.05], top: [Math.PI, Math.PI / 2] };
  for (const button of document.querySelectorAll("[data-viewpoint]")) {
    const [turn, elevation] = viewpoints[button.dataset.viewpoint];
    button.onclick = () => scene.lookFrom(scene.facing() + turn, elevation);
  }
  byId("whole").onclick = () => state.set("whole", !state.whole);
  state.on("whole", () => byId("whole").setAttribute("aria-pressed", state.whole));
  byId("threshold").value = +(1000 * state.threshold).toPrecision(3);
  byId("threshold").oninput = ({ target }) => state.set("threshold", target.valueAsNumber / 1000);
  byId("key-left").hidden = byId("key-right").hidden = !take.sides.includes("left");
  byId("key-filled").hidden = !take.series.views;
  byId("key-uncertain").hidden = !take.series.sigma;
}

const take = await Take.load();
const state = new State({
  frame: 0,
  range: [0, take.frames - 1],
  playing: false,
  joint: null,
  whole: false,
  // 50 mm for an adult, and in proportion for another subject.
  threshold: take.radius > 0.6 && take.radius < 1.5 ? 0.05 : +(take.radius / 20).toPrecision(1),
});
startStage(take, state);
startTransport(take, state);
startQualityStrip(take, state);
startContactStrip(take);
const sections = [addFindings, addGait, addAngles, addCycles, addReprojection, addBones, addJoint];
for (const add of sections) add(take, state);
byId("facts").textContent = describe(take);
