// Fills the page. Whatever comes from the run is set as text, never as markup.

const byId = (id) => document.getElementById(id);
const [run, truth] = ["run", "truth"].map((id) => JSON.parse(byId(id).textContent));
const duration = Math.max(run.duration, 0.001);

function append(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function shown(value) {
  if (Array.isArray(value)) return value.map(shown).join(Array.isArray(value[0]) ? "\n" : ", ");
  if (typeof value === "number") return value.toLocaleString("en", { maximumFractionDigits: 6 });
  return String(value ?? "none");
}

function table(title, entries) {
  if (!entries.length) return;
  const section = append(byId("tables"), "section");
  append(section, "h2", { textContent: title });
  const rows = append(section, "table");
  for (const [name, value] of entries) {
    const row = append(rows, "tr");
    append(row, "th", { textContent: name, scope: "row" });
    append(row, "td", { textContent: shown(value) });
  }
}

function describe() {
  const { camera, settings, lens, files, ...rest } = run.summary, { live, ...scores } = truth?.scores ?? {};
  const without = run.gaps.reduce((sum, [begin, end]) => sum + end - begin, 0);
  const brief = (count) => count.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
  const headline = {
    Duration: `${+run.duration.toPrecision(4)} s`,
    Events: brief(rest.events),
    Poses: brief(rest.poses) + (rest.is_refined ? ", refined" : ""),
    "Time with poses": `${run.t.length ? Math.round(100 * (1 - without / duration)) : 0}%`,
    IMU: rest.imu_used ? "used" : "not used",
    ...(truth && { RMSE: `${scores.rmse_deg.toFixed(2)}°` }),
  };
  byId("source").textContent = run.source;
  document.title = `${run.source} – panotrack report`;
  byId("origin").textContent = `Seconds after ${run.start.toFixed(3)} s on the events' clock.`;
  for (const [name, value] of Object.entries(headline)) {
    const pair = append(byId("headline"), "div");
    append(pair, "dt", { textContent: name });
    append(pair, "dd", { textContent: value });
  }
  for (const warning of run.warnings) append(byId("warnings"), "li", { textContent: warning });
  const isImu = ([name]) => name.startsWith("imu");
  table("Scores", Object.entries(scores));
  table("Scores before refining", Object.entries(live ?? {}));
  table("Run", Object.entries(rest).filter((entry) => !isImu(entry)));
  table("Lens as given", Object.entries(camera));
  table("Lens after self-calibration", ["fx", "fy", "cx", "cy", "k1", "k2"].map((name, k) => [name, lens[k]]));
  table("IMU", Object.entries(rest).filter((entry) => isImu(entry) && entry[1] !== null));
  table("Settings", Object.entries(settings));
}

function makeCharts() {
  const ours = (values) => ({ t: run.t, values, colour: "estimate", width: 1.2, gaps: run.gaps });
  const times = truth?.t.map((t) => t + truth.start - run.start);
  const chart = (title, lines, isAngle) => new Chart(byId("charts"), title, lines, { duration, gaps: run.gaps, isAngle, onSeek: seek });
  const theirs = (values, width) => (truth ? [{ t: times, values, colour: "truth", width }] : []);
  document.querySelector("#legend .truth").hidden = !truth;
  return [
    ...["Yaw", "Pitch", "Roll"].map((name, k) => chart(`${name} (°)`, [...theirs(truth?.angles[k], 3.5), ours(run.angles[k])], true)),
    chart(truth ? "Uncertainty, and error against the truth (°)" : "Uncertainty (°)", [...theirs(truth?.errors, 2), ours(run.uncertainty)]),
    chart("Million events a second", [{ t: run.rateTimes, values: run.rates, colour: "estimate", width: 1.2 }]),
  ];
}

function anglesAt(t) {
  if (!run.t.length || run.gaps.some(([begin, end]) => (begin < t || !begin) && (t < end || end >= duration - 1e-4))) return null;
  const found = run.t.findIndex((time) => time >= t), after = found < 0 ? run.t.length - 1 : found, before = Math.max(after - 1, 0);
  const share = clamp((t - run.t[before]) / (run.t[after] - run.t[before] || 1), 0, 1);
  return run.angles.map((angle) => angle[before] + share * (((angle[after] - angle[before] + 540) % 360) - 180));
}

function seek(wanted) {
  const t = clamp(wanted, 0, duration), angles = anglesAt(t), matrix = angles && rotation(...angles);
  byId("time").value = t;
  byId("clock").textContent = `${t.toFixed(duration < 1 ? 3 : 2)} s${angles ? "" : ", no pose"}`;
  sphere.outline = matrix ? run.outline.map((ray) => matrix.map((row) => dot(row, ray))) : [];
  if (angles && byId("follow").checked) {
    // The view moves only when the camera is about to leave it, so that the room stands still.
    const slack = sphere.field / 12, turn = ((((angles[0] - sphere.yaw) % 360) + 540) % 360) - 180;
    sphere.yaw += turn - clamp(turn, -slack, slack);
    sphere.pitch = clamp(sphere.pitch, angles[1] - slack, angles[1] + slack);
  }
  sphere.request();
  for (const chart of charts) chart.point(t);
}

function play(before) {
  playing = requestAnimationFrame((now) => {
    const t = +byId("time").value + (now - (before ?? now)) / 1000;
    seek(t);
    if (t < duration) play(now);
    else toggle();
  });
}

function toggle() {
  byId("play").textContent = playing ? "Play" : "Pause";
  if (playing) playing = cancelAnimationFrame(playing);
  else {
    if (+byId("time").value > 0.999 * duration) seek(0);
    play();
  }
}

function redraw() {
  for (const chart of charts) chart.draw();
  seek(+byId("time").value);
}

const viewAngle = (2 * Math.acos(Math.min(...run.outline.map((ray) => ray[0])))) / RADIANS;
const sphere = new Sphere(byId("sphere"), clamp(1.8 * viewAngle, 30, 240), () => (byId("follow").checked = false));
const charts = makeCharts();
let playing;
describe();
Object.assign(byId("time"), { max: duration, oninput: (event) => seek(+event.target.value) });
byId("follow").onchange = () => seek(+byId("time").value);
byId("play").onclick = toggle;
for (const choice of document.getElementsByName("picture")) {
  choice.onchange = () => sphere.show(run.pictures[choice.value]);
  if (choice.checked) choice.onchange();
}
onresize = matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
redraw();

if (run.ignored) {
  const figure = document.getElementById("ignored");
  const percent = (share) => `${(100 * share).toFixed(1)}%`;
  const given = `The mask left out ${percent(run.ignored.given)} of the sensor (black).`;
  const learnt = `The tracker found ${percent(run.ignored.learnt)} not to show the room (orange), and wrote that as mask_learnt.png.`;
  figure.prepend(Object.assign(new Image(), { src: run.ignored.picture, alt: "The sensor, with the pixels that were ignored" }));
  figure.querySelector("figcaption").textContent = [run.ignored.given && given, run.ignored.learnt && learnt].filter(Boolean).join(" ");
  figure.hidden = false;
}
