// Playing and scrubbing, over a strip that shows when joints were missing, filled in or uncertain.

function startTransport(take, state) {
  const [play, scrub, last] = [byId("play"), byId("scrub"), take.frames - 1];
  let [exactFrame, previousTime, request] = [0, null, 0];

  function advance(time) {
    const [first, end] = state.range;
    // A hidden tab gets no frames, and must not leap ahead when it is shown again.
    const seconds = Math.min((time - (previousTime ?? time)) / 1000, 0.5);
    if (Math.floor(exactFrame) !== state.frame) exactFrame = state.frame;
    exactFrame += seconds * take.fps * byId("speed").value;
    exactFrame = first + ((exactFrame - first) % (end + 1 - first));
    previousTime = time;
    state.set("frame", Math.floor(exactFrame));
    request = requestAnimationFrame(advance);
  }

  function showFrame() {
    const { frame, range: [first, end] } = state;
    if (frame < first || frame > end) {
      const start = clamp(frame - ((end - first) >> 1), 0, last - (end - first));
      state.set("range", [start, start + end - first]);
    }
    scrub.value = frame;
    byId("clock").value = `${take.seconds(frame).toFixed(3)} s · frame ${take.firstFrame + frame}`;
  }

  function showRange() {
    const [first, end] = state.range;
    byId("unzoom").hidden = byId("window").hidden = end - first === last;
    byId("window").style = `left: ${(100 * first) / last}%; width: ${(100 * (end - first)) / last}%`;
  }

  state.on("playing", () => {
    play.textContent = state.playing ? "Pause" : "Play";
    cancelAnimationFrame(request);
    previousTime = null;
    if (state.playing) request = requestAnimationFrame(advance);
  });
  state.on("frame", showFrame);
  state.on("range", showRange);
  scrub.max = last;
  scrub.oninput = () => state.set("frame", +scrub.value);
  play.onclick = () => state.set("playing", !state.playing);
  byId("unzoom").onclick = () => state.set("range", [0, last]);
  document.onkeydown = (event) => {
    if (event.target.matches("select, #threshold") || event.altKey || event.metaKey) return;
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key] * (event.shiftKey ? 10 : 1);
    if (step) {
      state.set("playing", false);
      state.set("frame", clamp(state.frame + step, 0, last));
    } else if (event.key === " " && !event.target.matches("button")) {
      play.click();
    } else {
      return;
    }
    event.preventDefault();
  };
  showFrame();
  showRange();
}

function startQualityStrip(state) {
  let [kinds, counts, size] = [[], [], null];

  function count() {
    const { take } = state;
    kinds = [
      ["missing", "missing", true, (joint, frame) => take.isMissing(joint, frame)],
      ["filled", "filled in", take.series.views, (joint, frame) => take.isFilled(joint, frame)],
      ["uncertain", "uncertain", take.series.sigma,
        (joint, frame) => take.isUncertain(joint, frame, state.threshold)],
    ].filter(([, , recorded]) => recorded);
    counts = kinds.map(([, , , applies]) => {
      const joints = new Uint16Array(take.frames);
      for (let joint = 0; joint < take.joints.length; joint++) {
        for (let frame = 0; frame < take.frames; frame++) joints[frame] += applies(joint, frame);
      }
      return joints;
    });
    byId("quality").replaceChildren(...kinds.map(([className, label], kind) => {
      const share = counts[kind].reduce((a, b) => a + b) / take.frames / take.joints.length;
      const percent = share > 0 && share < 0.001 ? "under 0.1" : +(100 * share).toFixed(1);
      return element("span", { className }, `${percent}% of joints ${label}`);
    }));
    draw();
  }

  /** A row for each kind, darker where more joints are affected. */
  function draw() {
    if (!size) return;
    const [{ take }, [width, height]] = [state, size];
    const context = freshContext(byId("strip"), width, height);
    const colours = getComputedStyle(document.documentElement);
    const row = height / kinds.length;
    kinds.forEach(([name], kind) => {
      context.fillStyle = colours.getPropertyValue(`--${name}`);
      for (let x = 0; x < width; x++) {
        const from = Math.floor((x * take.frames) / width);
        const to = Math.max(Math.floor(((x + 1) * take.frames) / width), from + 1);
        const { mean } = statistics(counts[kind].subarray(from, to));
        context.globalAlpha = mean ? 0.2 + 0.8 * Math.sqrt(mean / take.joints.length) : 0;
        context.fillRect(x, kind * row + 1, 1, row - 2);
      }
    });
  }

  onResize(byId("strip"), (...newSize) => {
    size = newSize;
    draw();
  });
  state.on("threshold take", count);
  count();
}
