// The kernels of cpu.py, which describes them, for a GPU. processors.py defines the constants.
// An array's shape follows it only where a kernel needs that.

#define PI 3.14159265358979f
#define ITEM(i) const int i = blockIdx.x * blockDim.x + threadIdx.x; if (i >= count) return

// `join` takes two kernels here. Between them the events are sorted by pixel, so that each follows its predecessor.
// An event without a pose gets the place `pixel_count`, which is sorted last.
extern "C" __global__ void date(int count, int pixel_count, int knot_count, const long long* __restrict__ t,
                                const unsigned* __restrict__ pixel, const long long* __restrict__ times,
                                const long long* __restrict__ stops, const bool* __restrict__ follows,
                                const float* __restrict__ reach, const float* __restrict__ strides, float4* events,
                                unsigned* places, float* counts) {
  ITEM(i);
  int k = 0;
  for (int after = knot_count; k < after;) {
    const int middle = (k + after) / 2;
    if (stops[middle] <= i) k = middle + 1; else after = middle;
  }
  const bool has_pose = k < knot_count && follows[k];
  const int place = pixel[i] >> POLARITY_BITS, bits = pixel[i] & 3;
  places[i] = has_pose ? place : pixel_count;
  if (!has_pose) return;
  const float share = float(t[i] - times[k - 1]) / fmaxf(times[k] - times[k - 1], 1.f);
  events[i] = make_float4(k - 1 + share, reach[k - 1] + share * (reach[k] - reach[k - 1]),
                          ((bits >> 1) - (bits & 1)) * strides[k], place);  // a float holds any pixel's index
  atomicAdd(counts + place, 1.f);
}

extern "C" __global__ void join(int count, int knot_count, const long long* __restrict__ order,
                                const float4* __restrict__ events, float2* moments, unsigned* pixels, float* steps) {
  ITEM(i);
  const float4 event = events[order[i]], before = events[order[i ? i - 1 : 0]];
  const float last = i && before.w == event.w ? before.x : -knot_count, earliest = fmaxf(last, event.y);
  moments[i] = make_float2(earliest, event.x);
  pixels[i] = event.w;
  steps[i] = event.z * fmaxf(1 - (earliest - last) / fmaxf(event.x - last, 1e-6f), LEAST_SHARE);
}

__device__ inline float4 mixed(float4 p, float4 q, float share) {
  return make_float4(p.x + share * (q.x - p.x), p.y + share * (q.y - p.y), p.z + share * (q.z - p.z),
                     p.w + share * (q.w - p.w));
}

__device__ inline float4 cell_at(const float4* __restrict__ node, float a, float b) {
  return mixed(mixed(node[0], node[1], a), mixed(node[MESH_COLUMNS], node[MESH_COLUMNS + 1], a), b);
}

__device__ inline float4 turned(const float4* __restrict__ axes, float x, float y, float z) {
  const float4 p = axes[0], q = axes[1], r = axes[2];
  return make_float4(p.x * x + q.x * y + r.x * z, p.y * x + q.y * y + r.y * z, p.z * x + q.z * y + r.z * z, 0.f);
}

extern "C" __global__ void place(int count, int pixel_count, int knot_count, int mesh_count,
                                 const float2* __restrict__ moments, const unsigned* __restrict__ pixels,
                                 const float4* __restrict__ rays, int width, const float4* __restrict__ axes,
                                 const float* __restrict__ mesh_places, const float4* __restrict__ meshes, int top,
                                 int rows, int left, int columns, int height, float4* ends, float* weights) {
  ITEM(i);
  const unsigned pixel = pixels[i];
  const float u = pixel % width * ((MESH_COLUMNS - 1.001f) / (width - 1));
  const float v = pixel / width * ((MESH_ROWS - 1.001f) / (pixel_count / width - 1));
  const float4 ray = rays[pixel];
  const float2 both = moments[i];
  float xs[2], ys[2], trust;
  for (int end = 0; end < 2; ++end) {
    const float moment = end ? both.y : both.x;
    const int knot = min(int(moment), knot_count - 2);
    const float share = moment - knot, at = mesh_places[knot] + share * (mesh_places[knot + 1] - mesh_places[knot]);
    const int mesh = min(int(at), mesh_count - 2);
    const float4* node = meshes + (mesh * MESH_ROWS + int(v)) * MESH_COLUMNS + int(u);
    const float4 shift = mixed(cell_at(node, u - int(u), v - int(v)),
                               cell_at(node + MESH_ROWS * MESH_COLUMNS, u - int(u), v - int(v)), at - mesh);
    const float x = ray.x + shift.x, y = ray.y + shift.y, z = ray.z + shift.z;
    const float4 p = mixed(turned(axes + 3 * knot, x, y, z), turned(axes + 3 * knot + 3, x, y, z), share);
    const float column = height - .5f + height / PI * atan2f(p.x, p.z) - left;
    xs[end] = column < 0 ? column + 2 * height : column;
    ys[end] = height * .5f - .5f + height / PI * atan2f(p.y, sqrtf(p.x * p.x + p.z * p.z)) - top;
    trust = shift.w;
  }
  const float right = columns - MARGIN, bottom = rows - 1 - MARGIN, last = fminf(fmaxf(ys[1], 0.f), bottom);
  ends[i] = make_float4(fminf(fmaxf(xs[0], 0.f), right), fminf(fmaxf(ys[0], 0.f), bottom),
                        fminf(fmaxf(xs[1], 0.f), right), last);
  weights[i] = fmaxf(xs[0], xs[1]) <= columns && fabsf(ys[1] - last) < 1 ? ray.w * trust : 0.f;
}

__device__ inline float read_at(const float* __restrict__ image, int columns, float u, float v) {
  const int left = int(u), right = left + 1 < columns ? left + 1 : 0;
  const float *upper = image + int(v) * columns, *lower = upper + columns, a = u - left, b = v - int(v);
  const float above = upper[left] + a * (upper[right] - upper[left]);
  return above + b * (lower[left] + a * (lower[right] - lower[left]) - above);
}

// Atomic adds bound the kernels that scatter. So each of a pair's CORNERS threads adds to one texel round an end: the
// adds of neighbouring threads then lie side by side, and go to memory as one.
__device__ inline void add_at(float* image, int columns, float u, float v, int corner, float value) {
  const int column = int(u) + corner % 2, row = int(v) + corner / 2;
  const float a = u - int(u), b = v - int(v);
  atomicAdd(image + row * columns + (column < columns ? column : 0),
            value * (corner % 2 ? a : 1 - a) * (corner / 2 ? b : 1 - b));
}

extern "C" __global__ void gather(int count, int columns, const float* __restrict__ image,
                                  const float4* __restrict__ ends, float earlier, float* out) {
  ITEM(i);
  const float4 e = ends[i];
  out[i] = read_at(image, columns, e.z, e.w) + (earlier != 0 ? earlier * read_at(image, columns, e.x, e.y) : 0.f);
}

extern "C" __global__ void scatter(int count, int columns, const float* __restrict__ values,
                                   const float4* __restrict__ ends, float earlier, float* out) {
  ITEM(thread);
  const int i = thread / CORNERS, corner = thread % CORNERS;
  const float4 e = ends[i];
  add_at(out, columns, e.z, e.w, corner, values[i]);
  if (earlier != 0) add_at(out, columns, e.x, e.y, corner, earlier * values[i]);
}

extern "C" __global__ void pull(int count, int columns, const float* __restrict__ image,
                                const float4* __restrict__ ends, const float* __restrict__ weights, float* out) {
  ITEM(thread);
  const int i = thread / CORNERS, corner = thread % CORNERS;
  const float4 e = ends[i];
  const float force = weights[i] * (read_at(image, columns, e.z, e.w) - read_at(image, columns, e.x, e.y));
  add_at(out, columns, e.z, e.w, corner, force);
  add_at(out, columns, e.x, e.y, corner, -force);
}
