// The map update of mapper.py, one thread for each event, node or texel. cuda_mapper.py
// defines the constants. Maps are `height` rows of 2 * height columns, and wrap sideways.

#define PI 3.14159265358979f
#define THREAD(i) const int i = blockIdx.x * blockDim.x + threadIdx.x; if (i >= threads) return

__device__ inline int wrap(int column, int width) { return (column % width + width) % width; }
__device__ inline int clip(int value, int last) { return value < 0 ? 0 : value > last ? last : value; }
__device__ inline float unit(float value) { return fminf(fmaxf(value, 0.f), 1.f); }

// The exposure, capped at `most`, under a texel of a layer with `rows` rows.
__device__ float exposure_at(const float* exposure, int height, int rows, int row, int column, float most) {
  const int nodes = height / NODE, width = 2 * nodes;
  const float zoom = float(nodes) / rows, u = (column + .5f) * zoom - .5f, v = (row + .5f) * zoom - .5f;
  const int top = clip(int(floorf(v)), nodes - 2), left = wrap(int(floorf(u)), width), right = wrap(left + 1, width);
  const float a = u - floorf(u), b = unit(v - top);
  const float *upper = exposure + top * width, *lower = upper + width;
  return (1 - b) * ((1 - a) * fminf(upper[left], most) + a * fminf(upper[right], most)) +
         b * ((1 - a) * fminf(lower[left], most) + a * fminf(lower[right], most));
}

extern "C" __global__ void count(int threads, const float* batch, int offset, float zoom, const float* spreads,
                                 float* layer, int height) {
  THREAD(i);
  const float* event = batch + offset + EVENT_SIZE * i;
  const float u = event[0] * zoom + (zoom / 2 - .5f), v = event[1] * zoom + (zoom / 2 - .5f), a = u - floorf(u);
  const int top = clip(int(floorf(v)), height - 2), left = int(floorf(u)), width = 2 * height;
  for (int row = top; row <= top + 1; ++row) {
    const float share = row == top ? 1 - unit(v - top) : unit(v - top);
    const float weight = event[2] * share * spreads[2 * row + 1] * zoom * zoom;
    const int spread = int(spreads[2 * row]);
    for (int k = 1 - spread; k <= spread; ++k)
      atomicAdd(layer + row * width + wrap(left + k, width), weight * (spread - fabsf(k - a)));
  }
}

extern "C" __global__ void rise(int threads, const float* batch, int offset, const float* spreads, float* rises,
                                int height) {
  THREAD(i);
  const float* event = batch + offset + EVENT_SIZE * i;
  const int width = 2 * height, row = clip(int(event[1] + .5f), height - 1);
  const int at = row * width + wrap(int(event[0] + (width + .5f)), width);
  const float weight = event[2] * spreads[2 * row] * spreads[2 * row] * spreads[2 * row + 1];
  atomicAdd(rises + at, weight * event[3]);
  atomicAdd(rises + height * width + at, weight * event[4]);
}

extern "C" __global__ void expose(int threads, const float* sweeps, int sweep_count, const float* coverage,
                                  int lines, int cells, float scale, float u0, float v0, int top, int rows,
                                  int left, int columns, float* exposure, float* paths, int has_polarity,
                                  int height) {
  THREAD(i);
  const int nodes = height / NODE, row = top / NODE + i / (columns / NODE);
  const int column = wrap(left / NODE + i % (columns / NODE), 2 * nodes);
  const float longitude = (column + .5f) * PI / nodes - PI, latitude = (row + .5f) * PI / nodes - PI / 2;
  const float x = cosf(latitude) * sinf(longitude), y = sinf(latitude), z = cosf(latitude) * cosf(longitude);
  float ee = 0, es = 0, ss = 0;
  for (const float* s = sweeps; s < sweeps + 12 * sweep_count; s += 12) {
    const float stretch = scale / fmaxf(1 + s[2] * x + s[5] * y + s[8] * z, .01f);
    const float u = fminf(fmaxf(u0 + (s[0] * x + s[3] * y + s[6] * z) * stretch, 0.f), cells - 1.01f);
    const float v = fminf(fmaxf(v0 + (s[1] * x + s[4] * y + s[7] * z) * stretch, 0.f), lines - 1.01f);
    const float a = u - int(u), b = v - int(v), *p = coverage + int(v) * cells + int(u);
    const float east = s[10] * cosf(latitude) - y * (s[9] * sinf(longitude) + s[11] * cosf(longitude));
    const float south = s[11] * sinf(longitude) - s[9] * cosf(longitude);
    const float share = ((1 - b) * ((1 - a) * p[0] + a * p[1]) + b * ((1 - a) * p[cells] + a * p[cells + 1])) /
                        sqrtf(east * east + south * south + 1e-12f);
    ee += share * east * east, es += share * east * south, ss += share * south * south;
  }
  const int at = row * 2 * nodes + column, plane = 2 * nodes * nodes;
  exposure[at] += ee + ss;
  if (has_polarity) paths[at] += ee, paths[plane + at] += es, paths[2 * plane + at] += ss;
}

// M over the region and a border of one texel.
extern "C" __global__ void normalise(int threads, const float* occurrences, const float* exposure, int height, int top,
                                     int rows, int left, int columns, float* level) {
  THREAD(i);
  const int row = clip(top - 1 + i / (columns + 2), height - 1), column = wrap(left - 1 + i % (columns + 2), 2 * height);
  const float events = occurrences[row * 2 * height + column];
  level[i] = events / (events + HALF_LEVEL * (exposure_at(exposure, height, height, row, column, 1e30f) + PRIOR_EXPOSURE));
}

extern "C" __global__ void differentiate(int threads, const float* level, const float* exposure, int height, int top,
                                         int rows, int left, int columns, float* patch) {
  THREAD(i);
  const int row = i / columns, column = i % columns, pitch = columns + 2;
  const float* here = level + (row + 1) * pitch + column + 1;
  const float swept = exposure_at(exposure, height, height, top + row, wrap(left + column, 2 * height), 1e30f);
  patch[4 * i] = here[0];
  patch[4 * i + 1] = .5f * (here[1] - here[-1]);
  patch[4 * i + 2] = .5f * (here[pitch] - here[-pitch]);
  patch[4 * i + 3] = unit((swept - LEAST_EXPOSURE) / TRUSTED_EXPOSURE);
}

extern "C" __global__ void fade(int threads, const float* exposure, int height, float most, float* layer, int rows) {
  THREAD(i);
  const int row = i / (2 * rows) % rows, column = i % (2 * rows);
  layer[i] *= (exposure_at(exposure, height, rows, row, column, most) + PRIOR_EXPOSURE) /
              (exposure_at(exposure, height, rows, row, column, 1e30f) + PRIOR_EXPOSURE);
}

extern "C" __global__ void cap(int threads, float* exposure, float most) {
  THREAD(i);
  exposure[i] = fminf(exposure[i], most);
}

// Notes how far each node's paths lead in all, for `fade`, and then caps them.
extern "C" __global__ void shorten(int threads, float* paths, float* travel, float most) {
  THREAD(i);
  travel[i] = paths[i] + paths[2 * threads + i];
  for (int plane = 0; plane < 3; ++plane) paths[plane * threads + i] *= most / fmaxf(travel[i], most);
}
