// Picking whose plots are shown.

/** Goes to where the person is, and keeps the reader's own zoom if they are there already. */
function pick(take, state) {
  const { take: before, frame, range, joint } = state;
  const isHere = take.isPresent(frame);
  if (take !== before) {
    const sameJoint = take.joints.indexOf(before.joints[joint]);
    state.set("joint", null);
    state.set("take", take);
    state.set("joint", sameJoint < 0 ? null : sameJoint);
  }
  const isZoomed = ![before.span, [0, take.frames - 1]].some((other) => `${other}` === `${range}`);
  if (!isHere || (!isZoomed && take !== before)) state.set("range", take.span);
  if (!isHere && take.stays.length) {
    const distance = ([first, last]) => Math.max(first - frame, frame - last);
    state.set("frame", take.stays.reduce((a, b) => (distance(b) < distance(a) ? b : a))[0]);
  }
}

/** A small timeline of when the person is present. */
function presenceBar(take) {
  const canvas = element("canvas");
  const bar = element("span", { className: "presence" }, canvas);
  onResize(bar, (width, height) => {
    const context = freshContext(canvas, width, height);
    const scale = width / take.frames;
    context.fillStyle = "#8a94a8";
    for (const [first, last] of take.stays) {
      context.fillRect(first * scale, 0, Math.max((last + 1 - first) * scale, 1), height);
    }
  });
  return bar;
}

/** Buttons, since a list or a radio group would take the arrow keys, which step through time. */
function startPicker(people, state) {
  if (people.length === 1) return;
  const buttons = people.map((take) => element("button",
    { onclick: () => pick(take, state), style: `--person: ${take.colour}` },
    "Person ", element("b", {}, take.number), presenceBar(take)));
  const showPicked = () =>
    buttons.forEach((button, i) => button.setAttribute("aria-pressed", people[i] === state.take));
  byId("people").append(...buttons,
    hint("Pick whose plots to show: here, in the 3D view, or with the keys 0 to 9."));
  byId("people").hidden = false;
  document.addEventListener("keydown", ({ target, key, altKey, ctrlKey, metaKey }) => {
    if (target.matches("select, #threshold") || altKey || ctrlKey || metaKey) return;
    const take = people.find(({ number }) => `${number}` === key);
    if (take) pick(take, state);
  });
  state.on("take", showPicked);
  showPicked();
}
