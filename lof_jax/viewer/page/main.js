// Puts the page together.

function describe(take, people) {
  const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
  const seconds = take.frames / take.fps;
  const whole = Math.round(seconds);
  return [
    seconds < 60 ? `${+seconds.toFixed(2)} s` : `${Math.floor(whole / 60)} min ${whole % 60} s`,
    `${count(take.frames, "frame")} at ${+take.fps.toPrecision(5)} Hz`,
    ...(people.length > 1 ? [`${people.length} people`] : []),
    count(take.joints.length, "joint"),
    ...(take.cameras.length ? [count(take.cameras.length, "camera")] : []),
    `up is ${take.up}`,
  ].join(" · ");
}

function startStage(people, state) {
  const scene = new Scene(byId("scene"), people, state);
  const viewpoints = { front: [0, 0.05], side: [-Math.PI / 2, 0.05], top: [Math.PI, Math.PI / 2] };
  for (const button of document.querySelectorAll("[data-viewpoint]")) {
    const [turn, elevation] = viewpoints[button.dataset.viewpoint];
    button.onclick = () => scene.lookFrom(scene.facing() + turn, elevation);
  }
  for (const name of ["everyone", "whole"]) {
    byId(name).onclick = () => state.set(name, !state[name]);
    state.on(name, () => byId(name).setAttribute("aria-pressed", state[name]));
  }
  byId("everyone").hidden = people.length === 1;
  byId("threshold").value = +(1000 * state.threshold).toPrecision(3);
  byId("threshold").oninput = ({ target }) => state.set("threshold", target.valueAsNumber / 1000);
  const showAbsence = () => {
    byId("absent").hidden = state.take.isPresent(state.frame);
    byId("absent").textContent = `${state.take.name ?? "The subject"} is not in this frame.`;
  };
  state.on("frame take", showAbsence);
  showAbsence();
}

/** Fills in all that is the picked person's own, and keeps the reader's place among the panels. */
function showPerson(people, state) {
  const { take } = state;
  const { scrollTop } = byId("panels");
  byId("nav").replaceChildren();
  byId("panels").replaceChildren();
  const sections = [addFindings, addGait, addAngles, addCycles, addReprojection, addBones, addJoint];
  for (const add of sections) add(take, state);
  byId("panels").scrollTop = scrollTop;
  byId("facts").textContent = describe(take, people);
  byId("key-left").hidden = byId("key-right").hidden = !take.sides.includes("left");
  byId("key-filled").hidden = !take.series.views;
  byId("key-uncertain").hidden = !take.series.sigma;
}

const people = await Take.loadAll();
const take = people.find(({ stays }) => stays.length) ?? people[0];
const state = new State({
  take,
  frame: take.stays[0]?.[0] ?? 0,
  range: take.span,
  playing: false,
  joint: null,
  everyone: people.length > 1,
  whole: false,
  // 50 mm for an adult, and in proportion for another subject.
  threshold: take.radius > 0.6 && take.radius < 1.5 ? 0.05 : +(take.radius / 20).toPrecision(1),
});
startPicker(people, state);
startStage(people, state);
startTransport(take, state);
startQualityStrip(state);
startContactStrip(state);
state.on("take", () => showPerson(people, state));
showPerson(people, state);
