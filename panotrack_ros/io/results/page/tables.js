// The tables at the foot of the page. They give words and units to the keys of summary.json and scores.json.

const percent = (share) => `${(100 * share).toFixed(1)}%`;
const withUnit = (unit, digits = 3) => (value) => `${shown(value, digits)}${unit}`;
const degrees = withUnit("°", 2);
const pixels = withUnit(" px", 2);
const inWords = (words) => (value) => words[value] ?? value;

// For each key: its name, and how to show its value. A table has the order of its list.
const SCORE_ROWS = {
  rmse_deg: ["Root mean square error", degrees],
  first_rmse_deg: ["The same, aligned by the first pose", degrees],
  median_deg: ["Median error", degrees],
  max_deg: ["Largest error", degrees],
  view_mean_deg: ["Mean error of the viewing direction", degrees],
  relative_rmse_deg: ["Error of the turn within an interval", degrees],
  delta_s: ["Length of that interval", withUnit(" s")],
  drift_deg_s: ["Drift", withUnit("°/s", 4)],
  coverage: ["Ground truth that has a pose", percent],
  frames: ["Fixed frames, each aligned by itself"],
  time_offset_s: ["Shift of the poses' times", (seconds) => `${shown(1000 * seconds, 2)} ms`],
  align: ["Frames aligned", inWords({ fit: "by all poses", first: "by the first pose", none: "not at all" })],
};
const RUN_ROWS = {
  state: ["State at the end"],
  is_complete: ["Read to its end"],
  is_refined: ["Refined afterwards"],
  is_kept: ["Saved on request"],
  poses: ["Poses"],
  saved_map: ["Began from a saved map"],
  found_in_map_s: ["Found in the saved map after", withUnit(" s", 2)],
  frame: ["Number of the fixed frame"],
  frame_uuid: ["Name of the fixed frame"],
  starts_refuted: ["First maps that proved wrong"],
  times_lost: ["Losses of the track"],
  restarts: ["Maps given up"],
  loops_closed: ["Loops closed"],
  backend: ["Grey levels painted on", inWords({ cpu: "the CPU", cuda: "the GPU" })],
};
const STREAM_ROWS = {
  events: ["Given to the tracker"],
  events_used: ["Used for a pose"],
  events_screened: ["Left out as noise, or as not the room"],
  events_outside_sensor: ["Outside the sensor"],
  events_out_of_order: ["Out of order"],
  clock_jumps: ["Jumps of their clock"],
  events_received: ["Received by the node"],
  events_dropped: ["Dropped to keep up"],
  messages: ["Messages received"],
  messages_dropped: ["Messages dropped to keep up"],
  messages_lost: ["Messages that never came"],
  messages_malformed: ["Messages that could not be read"],
};
const LENS_ROWS = {
  width: ["Width", pixels],
  height: ["Height", pixels],
  fx: ["Focal length in x", pixels],
  fy: ["Focal length in y", pixels],
  cx: ["Centre in x", pixels],
  cy: ["Centre in y", pixels],
  k1: ["Radial distortion k1"],
  k2: ["Radial distortion k2"],
  model: ["Model", inWords({ plumb_bob: "pinhole", rational_polynomial: "pinhole, rational", equidistant: "fisheye" })],
  distortion: ["Distortion coefficients"],
};
const IMU_ROWS = {
  imu: ["State at the end"],
  imu_used: ["Used"],
  imu_samples: ["Samples"],
  imu_axes: ["Rotation from its axes to the camera's"],
  imu_delay_ms: ["Delay behind the events", withUnit(" ms")],
  imu_bias_deg_s: ["Gyro's bias", withUnit(" °/s")],
  imu_scale: ["Gyro's scale"],
};

function shown(value, digits = 6) {
  if (Array.isArray(value)) {
    const separator = Array.isArray(value[0]) ? "\n" : ", ";
    return value.map((each) => shown(each, digits)).join(separator) || "none";
  }
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value === "number") return value.toLocaleString("en", { maximumFractionDigits: digits });
  return String(value);
}

function addTable(title, rows, values) {
  const present = Object.entries(rows).filter(([key]) => (values[key] ?? null) !== null);
  if (!present.length) return;
  const section = append(byId("tables"), "section");
  append(section, "h2", { textContent: title });
  const table = append(section, "table");
  for (const [key, [name, format = shown]] of present) {
    const row = append(table, "tr");
    append(row, "th", { textContent: name, scope: "row" });
    append(row, "td", { textContent: format(values[key]) });
  }
}

function addTables(summary, scores) {
  const [fx, fy, cx, cy, k1, k2] = summary.lens;
  // Settings keep their names, since those are what a user types.
  const settingRows = Object.fromEntries(Object.keys(summary.settings).map((name) => [name, [name, String]]));
  addTable("Scores", SCORE_ROWS, scores ?? {});
  addTable("Scores before refining", SCORE_ROWS, scores?.live ?? {});
  addTable("Run", RUN_ROWS, summary);
  addTable("Events", STREAM_ROWS, summary);
  addTable("Lens as given", LENS_ROWS, summary.camera);
  addTable("Lens after self-calibration", LENS_ROWS, { fx, fy, cx, cy, k1, k2 });
  addTable("IMU", IMU_ROWS, summary);
  addTable("Settings", settingRows, summary.settings);
}
