// Fills the page. Whatever comes from the run is set as text, never as markup.

const byId = (id) => document.getElementById(id);
const [run, truth] = ["run", "truth"].map((id) => JSON.parse(byId(id).textContent));
const duration = Math.max(run.duration, 0.001);

function append(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function describe() {
  const { summary } = run;
  const found = summary.found_in_map_s === null ? "never found" : `found after ${summary.found_in_map_s?.toFixed(2)} s`;
  const brief = (count) => count.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
  const headline = {
    Duration: `${+run.wholeDuration.toPrecision(4)} s`,
    Events: brief(summary.events),
    Poses: brief(summary.poses) + (summary.is_refined ? ", refined" : ""),
    "Time with poses": `${Math.round(100 * run.coverage)}%`,
    ...(run.frames > 1 && { "Fixed frames": `${run.frames}, of which the last is shown` }),
    IMU: summary.imu_used ? "used" : "not used",
    ...(summary.saved_map && { "Saved map": found }),
    ...(truth && { RMSE: `${truth.scores.rmse_deg.toFixed(2)}°`, "From the first pose": `${truth.scores.first_rmse_deg.toFixed(2)}°` }),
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
  addTables(summary, truth?.scores);
}

function makeCharts() {
  const truthTimes = truth?.t.map((t) => t + truth.start - run.start);
  const marks = [...run.losses.map((t) => ({ t, colour: "loss" })), ...run.loops.map((t) => ({ t, colour: "loop" }))];
  const chart = (title, lines, isAngle) => new Chart(byId("charts"), title, lines, { duration, gaps: run.gaps, marks, isAngle, onSeek: seek });
  const ofRun = (values, colour) => ({ t: run.t, values, colour, width: 1.6, gaps: run.gaps });
  const ofTruth = (values, colour, width) => (truth ? [{ t: truthTimes, values, colour, width }] : []);
  const isAbsent = { truth: !truth, error: !truth, gap: !run.gaps.length, loss: !run.losses.length, loop: !run.loops.length };
  for (const [name, hidden] of Object.entries(isAbsent)) document.querySelector(`#legend .${name}`).hidden = hidden;
  // The truth is a broad grey band under the estimate, so that both show where they agree.
  const angleChart = (name, k) => chart(`${name} (°)`, [...ofTruth(truth?.angles[k], "truth", 6), ofRun(run.angles[k], "estimate")], true);
  const errorTitle = truth ? "Stated uncertainty, and error against the truth (°)" : "Stated uncertainty (°)";
  return [
    ...["Yaw", "Pitch", "Roll"].map(angleChart),
    chart(errorTitle, [...ofTruth(truth?.errors, "error", 1.2), ofRun(run.uncertainty, "uncertainty")]),
    chart("Million events a second", [{ t: run.rateTimes, values: run.rates, colour: "faint", width: 1.2 }]),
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
  const given = `The mask left out ${percent(run.ignored.given)} of the sensor (black).`;
  const learnt = `The tracker ignored ${shown(run.ignored.learnt)} of the sensor's pixels by itself (orange). They are in mask_learnt.png.`;
  figure.prepend(Object.assign(new Image(), { src: run.ignored.picture, alt: "The sensor, with the pixels that were ignored" }));
  figure.querySelector("figcaption").textContent = [run.ignored.given && given, run.ignored.learnt && learnt].filter(Boolean).join(" ");
  figure.hidden = false;
}
