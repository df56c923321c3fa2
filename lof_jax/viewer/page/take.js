// The data that report.py embeds, and small helpers for the scripts that follow this one.

const MISSING_STEPS = -(2 ** 31);

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** Children that are strings become text, never markup. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** A cleared context that draws in CSS pixels, sharply on any screen. */
function freshContext(canvas, width, height) {
  const [columns, rows] = [width, height].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== columns || canvas.height !== rows) {
    Object.assign(canvas, { width: columns, height: rows });
  }
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, width, height);
  context.font = "11px system-ui, sans-serif";
  context.lineCap = context.lineJoin = "round";
  return context;
}

/** Calls `action(width, height)` whenever the element's size changes, and once at first. */
function onResize(target, action) {
  new ResizeObserver(([{ contentRect }]) => action(contentRect.width, contentRect.height))
    .observe(target);
}

/** Undoes `_pack` of report.py: an array of channels, each with one value per frame. */
async function unpack(packed, frames) {
  if (!packed) return null;
  const text = atob(packed.data);
  const deflated = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 4;
  const values = new Float32Array(count);
  for (let i = 0, steps = 0; i < count; i++) {
    const high = (bytes[2 * count + i] << 16) | (bytes[3 * count + i] << 24);
    steps = (steps + (bytes[i] | (bytes[count + i] << 8) | high)) | 0;
    values[i] = steps === MISSING_STEPS ? NaN : steps * packed.step;
  }
  return Array.from({ length: count / frames }, (_, channel) =>
    values.subarray(channel * frames, (channel + 1) * frames));
}

/** One person's part of the take, with what everyone shares: the frames, the world and the cameras. */
class Take {
  /** One for each person. */
  static async loadAll() {
    const { people, ...shared } = JSON.parse(byId("data").textContent);
    shared.framing = await unpack(shared.framing, shared.frames);
    return Promise.all(people.map(async ({ series, ...facts }) => {
      const take = Object.assign(new Take(), shared, facts, { series: {} });
      take.name = people.length > 1 ? `Person ${take.number}` : null;
      for (const name in series) take.series[name] = await unpack(series[name], take.frames);
      take.stays = take.findStays();
      return take;
    }));
  }

  /** The first and last frame of each stretch in which the person is present. */
  findStays() {
    const stays = [];
    for (let frame = 0; frame < this.frames; frame++) {
      if (!this.isPresent(frame)) continue;
      if (stays.at(-1)?.[1] === frame - 1) stays.at(-1)[1] = frame;
      else stays.push([frame, frame]);
    }
    return stays;
  }

  /** The frames that the plots show at first: the whole take, unless its ends are largely empty. */
  get span() {
    const whole = [0, this.frames - 1];
    const [first, last] = this.stays.length ? [this.stays[0][0], this.stays.at(-1)[1]] : whole;
    return last + 1 - first < 0.9 * this.frames ? [first, last] : whole;
  }

  isPresent(frame) {
    return this.joints.some((_, joint) => !this.isMissing(joint, frame));
  }

  seconds(frame) {
    return this.startSeconds + frame / this.fps;
  }

  /** A joint's x, y and z over time, in the file's own axes. */
  track(joint) {
    return this.series.positions.slice(3 * joint, 3 * joint + 3);
  }

  /** Where a joint is, with +y up. */
  point(joint, frame) {
    const { positions } = this.series;
    const x = positions[3 * joint][frame];
    const y = positions[3 * joint + 1][frame];
    const z = positions[3 * joint + 2][frame];
    return this.rotation.map((row) => row[0] * x + row[1] * y + row[2] * z);
  }

  isMissing(joint, frame) {
    return Number.isNaN(this.series.positions[3 * joint][frame]);
  }

  isFilled(joint, frame) {
    return this.series.views?.[joint][frame] === 0 && !this.isMissing(joint, frame);
  }

  isUncertain(joint, frame, threshold) {
    return this.series.sigma?.[joint][frame] > threshold && !this.isMissing(joint, frame);
  }

  /** One value per frame. */
  over(valueAt) {
    const values = new Float32Array(this.frames);
    for (let frame = 0; frame < this.frames; frame++) values[frame] = valueAt(frame);
    return values;
  }
}

/** What the reader has chosen. Each change is announced by the name of what changed. */
class State extends EventTarget {
  constructor(values) {
    super();
    Object.assign(this, values);
  }

  set(name, value) {
    if (this[name] === value) return;
    this[name] = value;
    this.dispatchEvent(new Event(name));
  }

  on(names, action, options) {
    for (const name of names.split(" ")) this.addEventListener(name, action, options);
  }

  /** For what belongs to one person's panels, and must go with them when another is picked. */
  onWhilePicked(names, action) {
    const picked = new AbortController();
    this.on(names, action, { signal: picked.signal });
    this.on("take", () => picked.abort(), { once: true });
  }
}
