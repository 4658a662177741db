// `mix` and `exchange` of model.py, with their gradients. Left to autograd they make a step three times as
// long. `python training/kernels.py` checks them against those plain versions.

#include <algorithm>
#include <cmath>
#include <cstring>
#include <vector>

namespace {

constexpr int LANES = 8;
typedef float Vector __attribute__((vector_size(4 * LANES), aligned(4)));
typedef int Integers __attribute__((vector_size(4 * LANES), aligned(4)));

Vector& at(float* values) { return *reinterpret_cast<Vector*>(values); }
Vector splat(float value) { return Vector{} + value; }
Vector least(Vector a, Vector b) { return a < b ? a : b; }
Vector most(Vector a, Vector b) { return a > b ? a : b; }
Vector magnitude(Vector a) { return most(a, -a); }
Vector square(Vector a) { return a * a; }

Vector root(Vector a) {
    for (int lane = 0; lane < LANES; lane++) a[lane] = std::sqrt(a[lane]);
    return a;
}

// A power of two times the Taylor series of the rest.
Vector exponential(Vector x) {
    x = least(most(x, splat(-30)), splat(30));
    Integers twos = __builtin_convertvector(x * 1.442695f + 127.5f, Integers);
    Vector rest = x - __builtin_convertvector(twos - 127, Vector) * 0.6931472f;
    Vector series = splat(1);
    for (int term = 6; term > 0; term--) series = 1 + series * rest * (1.0f / term);
    return series * (Vector)(twos << 23);
}

// The constants of model.py.
constexpr int SLOTS = 16, PAST = 10, CHANNELS = 14, DECIDED = 7, OWN_WEIGHT = 10, SPLIT = 11, EMBEDDING = 4;
constexpr int ALPHA = 3, ALBEDO = 4, ERROR = 7, NORMAL = 8, LOCAL_BRIGHTNESS = 10, LOCAL_ERROR = 11, INSIDE = 12;
constexpr int BLUR = 13, BARRIERS = EMBEDDING + 2, CONTROLS = BARRIERS + 4;
constexpr float HALF_BLUR = 0.1;
constexpr float PRECISION = 2e-3, HALF_Z = 3, HALF_ALBEDO = 0.1, HALF_NORMAL = 0.2, DARK = 0.03, LOCAL_VARIANCE = 0.14;

Vector squash(Vector value, float half) { return value / (value + half); }
Vector over_key(const Vector* pixel) { return most((pixel[0] + pixel[1] + pixel[2]) / 3 + 1 - pixel[ALPHA], Vector{}); }
Vector contrast(Vector a, Vector b) { return magnitude(a - b) / (a + b + DARK); }

// One evaluation of a PixelNetwork. Its parameters are in PyTorch's order, and its last input is the latent.
template <int INPUTS, int HIDDEN>
struct Perceptron {
    static constexpr int BIASES = HIDDEN * INPUTS, LAST = BIASES + HIDDEN, PARAMETERS = LAST + HIDDEN + 1;
    Vector inputs[INPUTS], hidden[HIDDEN], share;

    void forward(const float* parameters, const Vector (&features)[INPUTS - 1], Vector bias, Vector latent) {
        for (int input = 0; input < INPUTS; input++) inputs[input] = input < INPUTS - 1 ? 4 * features[input] - 1 : latent;
        Vector logit = bias + parameters[LAST + HIDDEN];
        for (int unit = 0; unit < HIDDEN; unit++) {
            Vector sum = splat(parameters[BIASES + unit]);
            for (int input = 0; input < INPUTS; input++) sum += parameters[unit * INPUTS + input] * inputs[input];
            hidden[unit] = most(sum, Vector{});
            logit += parameters[LAST + unit] * hidden[unit];
        }
        share = 1 / (1 + exponential(-logit));
    }

    void backward(const float* parameters, Vector d_share, Vector* d_parameters, Vector& d_bias, Vector& d_latent) {
        Vector d_logit = d_share * share * (1 - share), sum{};
        d_parameters[LAST + HIDDEN] += d_logit;
        for (int unit = 0; unit < HIDDEN; unit++) {
            Vector d_unit = hidden[unit] > 0 ? d_logit * parameters[LAST + unit] : Vector{};
            d_parameters[LAST + unit] += d_logit * hidden[unit];
            d_parameters[BIASES + unit] += d_unit;
            for (int input = 0; input < INPUTS; input++) d_parameters[unit * INPUTS + input] += d_unit * inputs[input];
            sum += d_unit * parameters[unit * INPUTS + INPUTS - 1];
        }
        d_bias = d_logit;
        d_latent = sum;
    }
};

constexpr int GATE = Perceptron<6, 8>::PARAMETERS, PARAMETERS = GATE + Perceptron<8, 16>::PARAMETERS;

// Eight pixels of another frame, weighed against the current one's.
struct Other {
    Vector raw[3], values[CHANNELS], match, weight;
    Perceptron<6, 8> matcher;
    Perceptron<8, 16> gate;

    void weigh(const Vector* own, float* pixels, float* decided, int size, const float* parameters) {
        for (int channel = 0; channel < CHANNELS; channel++) values[channel] = at(pixels + channel * size);
        Vector gain{}, squares[3]{};
        for (int channel = 0; channel < 3; channel++) {
            raw[channel] = values[channel];
            values[channel] *= at(decided + channel * size);
            gain += at(decided + channel * size) / 3;
        }
        for (int channel : {ERROR, LOCAL_BRIGHTNESS, LOCAL_ERROR}) values[channel] *= gain;
        for (int channel = 0; channel < ALBEDO; channel++) squares[0] += square(values[channel] - own[channel]);
        for (int channel = ALBEDO; channel < ERROR; channel++) squares[1] += square(values[channel] - own[channel]);
        for (int channel : {NORMAL, NORMAL + 1}) squares[2] += square(values[channel] - own[channel]);
        Vector bright[2], local[2];
        for (int side : {0, 1}) {
            const Vector* pixel = side ? values : own;
            bright[side] = over_key(pixel);
            local[side] = most(pixel[LOCAL_BRIGHTNESS], Vector{});
        }
        Vector floor = square(PRECISION * (bright[0] + bright[1] + 1));
        Vector local_variance = square(own[LOCAL_ERROR]) + square(values[LOCAL_ERROR]);
        Vector variance = square(own[ERROR]) + square(values[ERROR]) + 0.25f * local_variance + floor;
        Vector z = squash(root(squares[0] / variance), HALF_Z);
        Vector local_z = squash(root(3 * square(local[0] - local[1]) / (LOCAL_VARIANCE * local_variance + floor)), HALF_Z);
        Vector blind[] = {z, local_z, squash(root(squares[1]), HALF_ALBEDO), squash(root(squares[2]), HALF_NORMAL),
                          values[BLUR]};
        Vector sighted[] = {z, local_z, contrast(root(bright[0]), root(bright[1])),
                            contrast(root(local[0]), root(local[1])),
                            contrast(root(least(local[0], local[1])), root(least(bright[0], bright[1]))),
                            contrast(root(own[LOCAL_ERROR]), root(values[LOCAL_ERROR])), squash(values[BLUR], HALF_BLUR)};
        matcher.forward(parameters, blind, at(decided + 3 * size), at(decided + 4 * size));
        gate.forward(parameters + GATE, sighted, at(decided + 5 * size), at(decided + 6 * size));
        match = 2 * values[INSIDE] * matcher.share;
    }
};

// Images with a margin of zeros around each, in which a neighbour is a fixed number of floats away.
struct Planes {
    static constexpr int MARGIN = 8;
    int width, height, stride, size;
    std::vector<float> values;

    Planes(int count, int height, int width, const float* images = nullptr)
        : width(width), height(height), stride(width + MARGIN), size(stride * (height + 2 * MARGIN + 2)),
          values(count * size) {
        for (int row = 0; images && row < count * height; row++)
            std::memcpy((*this)[row / height] + row % height * stride, images + row * width, 4 * width);
    }

    float* operator[](int plane) { return &values[plane * size + (MARGIN + 1) * stride]; }

    // Calls `visit(padded, packed)` with the two indices of each vector of an image.
    template <typename Visit>
    void each(Visit visit) {
        for (int y = 0; y < height; y++)
            for (int x = 0; x < width; x += LANES) visit(y * stride + x, y * width + x);
    }
};

}  // namespace

// One frame of `size` pixels. With `d_blend` it gives the gradients, and otherwise the blend.
extern "C" void mix(int size, float* pixels, float* decided, float* parameters, float* blend, float* d_blend,
                    float* d_decided, float* d_parameters) {
    Vector d_sums[PARAMETERS]{};
    for (int start = 0; start < size; start += LANES) {
        Vector own[CHANNELS], total = splat(1), own_weight = splat(1);
        for (int channel = 0; channel < CHANNELS; channel++)
            own[channel] = at(pixels + (PAST * CHANNELS + channel) * size + start);
        Other others[SLOTS - 1];
        for (int index = 0; index < SLOTS - 1; index++) {
            float* source = pixels + (index + (index >= PAST)) * CHANNELS * size + start;
            others[index].weigh(own, source, decided + index * DECIDED * size + start, size, parameters);
            total += others[index].match;
        }
        for (Other& other : others) own_weight -= other.weight = other.match * other.gate.share / total;
        own_weight = most(own_weight, Vector{});
        if (!d_blend) {
            for (int channel = 0; channel < OWN_WEIGHT; channel++) {
                auto term = [&](Vector value) { return channel == ERROR ? value * value : value; };
                Vector sum = term(own[channel] * own_weight);
                for (Other& other : others) sum += term(other.values[channel] * other.weight);
                at(blend + channel * size + start) = sum;
            }
            at(blend + OWN_WEIGHT * size + start) = own_weight;
            Vector blended[ALPHA + 1];
            for (int channel = 0; channel <= ALPHA; channel++) blended[channel] = at(blend + channel * size + start);
            Vector split = own_weight * (over_key(own) - over_key(blended));
            for (int index = 0; index < SLOTS - 1; index++) {
                float sign = (index + (index >= PAST) + PAST) % 2 ? -1 : 1;
                split += sign * others[index].weight * (over_key(others[index].values) - over_key(blended));
            }
            at(blend + SPLIT * size + start) = split;
            continue;
        }
        Vector d_weights[SLOTS - 1]{}, d_total{};
        for (int index = 0; index < SLOTS - 1; index++) {
            for (int channel = 0; channel < ERROR; channel++)
                d_weights[index] += at(d_blend + channel * size + start) * (others[index].values[channel] - own[channel]);
            d_total -= d_weights[index] * others[index].weight / total;
        }
        for (int index = 0; index < SLOTS - 1; index++) {
            Other& other = others[index];
            auto out = [&](int channel) -> Vector& { return at(d_decided + (index * DECIDED + channel) * size + start); };
            for (int channel = 0; channel < 3; channel++)
                out(channel) = at(d_blend + channel * size + start) * other.weight * other.raw[channel];
            Vector d_match = d_weights[index] * other.gate.share / total + d_total;
            other.matcher.backward(parameters, 2 * other.values[INSIDE] * d_match, d_sums, out(3), out(4));
            other.gate.backward(parameters + GATE, d_weights[index] * other.match / total, d_sums + GATE, out(5), out(6));
        }
    }
    for (int index = 0; d_blend && index < PARAMETERS; index++)
        for (int lane = 0; lane < LANES; lane++) d_parameters[index] += d_sums[index][lane];
}

// One round on one frame, whose width is a multiple of eight. `state` is the light, alpha and variance. With
// `d_result` it also gives the gradients.
extern "C" void exchange(int height, int width, int step, float* state, float* albedos, float* controls, float* result,
                         float* d_result, float* d_state, float* d_albedos, float* d_controls) {
    Planes value(5, height, width, state), albedo(3, height, width, albedos);
    Planes control(CONTROLS, height, width, controls);
    // For each of four directions, planes of the pair that a pixel forms with its neighbour that way.
    Planes affinity(4, height, width), z(4, height, width), weight(4, height, width), pixel(4, height, width);
    float *variance = pixel[0], *inside = pixel[1], *total = pixel[2], *d_total = pixel[3];
    const int size = height * width, offsets[] = {step, step * (value.stride - 1), step * value.stride, step * (value.stride + 1)};
    // Calls `visit(way, pair, other)` for each of the eight pairs of the pixels at `i`.
    auto pairs = [&](int i, auto visit) {
        for (int way = 0; way < 4; way++) {
            visit(way, i, i + offsets[way]);
            visit(way, i - offsets[way], i - offsets[way]);
        }
    };
    auto change = [&](int channel, int i, int j) { return at(value[channel] + j) - at(value[channel] + i); };
    auto carried = [&](int channel, int i, int j) {
        return channel < 3 ? least(at(albedo[channel] + i), at(albedo[channel] + j)) : splat(1);
    };

    value.each([&](int i, int) {
        Vector light = splat(1), squares{};
        for (int channel = 0; channel < 3; channel++) {
            light += magnitude(at(value[channel] + i));
            squares += square(at(albedo[channel] + i)) / 3;
        }
        at(variance + i) = at(value[4] + i) / squares + square(PRECISION * light);
        at(inside + i) = splat(1);
    });
    for (int way = 0; way < 4; way++)
        value.each([&](int i, int) {
            int j = i + offsets[way];
            Vector squares = 4 * square(change(3, i, j)), distance{};
            for (int channel = 0; channel < 3; channel++) squares += square(change(channel, i, j));
            at(z[way] + i) = root(squares / (at(variance + i) + at(variance + j)));
            for (int axis = 0; axis < EMBEDDING; axis++) distance += square(at(control[axis] + j) - at(control[axis] + i));
            for (int end : {i, j})
                distance += square(at(control[EMBEDDING] + end)) + square(at(control[EMBEDDING + 1] + end)) * at(z[way] + i);
            for (int end : {i, j}) distance += square(at(control[BARRIERS + way] + end));
            at(affinity[way] + i) = at(inside + j) * exponential(1 - distance);
        });
    value.each([&](int i, int) {
        Vector sum = splat(1);
        pairs(i, [&](int way, int pair, int) { sum += at(affinity[way] + pair); });
        at(total + i) = sum;
    });
    for (int way = 0; way < 4; way++)
        value.each([&](int i, int) {
            at(weight[way] + i) = at(affinity[way] + i) / most(at(total + i), at(total + i + offsets[way]));
        });
    for (int channel = 0; channel < 5; channel++)
        value.each([&](int i, int packed) {
            Vector flux{};
            pairs(i, [&](int way, int pair, int j) { flux += at(weight[way] + pair) * carried(channel, i, j) * change(channel, i, j); });
            at(result + channel * size + packed) = at(value[channel] + i) + flux / carried(channel, i, i);
        });
    if (!d_result) return;

    Planes d_flux(4, height, width), d_pair(4, height, width);
    for (int channel = 0; channel < 4; channel++)
        value.each([&](int i, int packed) {
            at(d_flux[channel] + i) = at(d_result + channel * size + packed) / carried(channel, i, i);
        });
    for (int channel = 0; channel < 4; channel++)
        value.each([&](int i, int packed) {
            int out = channel * size + packed;
            Vector d_value = at(d_result + out), own = carried(channel, i, i);
            Vector d_albedo = at(d_flux[channel] + i) * (at(value[channel] + i) - at(result + out));
            pairs(i, [&](int way, int pair, int j) {
                Vector pull = at(weight[way] + pair) * (at(d_flux[channel] + j) - at(d_flux[channel] + i));
                Vector other = carried(channel, j, j);
                d_value += pull * least(own, other);
                d_albedo -= pull * change(channel, i, j) * (own < other ? splat(1) : own == other ? splat(0.5) : Vector{});
            });
            at(d_state + out) = d_value;
            if (channel < 3) at(d_albedos + out) = d_albedo;
        });
    // A pair's plane first holds the gradient of its weight times that weight.
    for (int way = 0; way < 4; way++)
        value.each([&](int i, int) {
            int j = i + offsets[way];
            Vector sum{};
            for (int channel = 0; channel < 4; channel++)
                sum += carried(channel, i, j) * change(channel, i, j) * (at(d_flux[channel] + i) - at(d_flux[channel] + j));
            at(d_pair[way] + i) = sum * at(weight[way] + i);
        });
    value.each([&](int i, int) {
        Vector sum{};
        pairs(i, [&](int way, int pair, int j) {
            Vector own = at(total + i), other = at(total + j);
            sum -= at(d_pair[way] + pair) * (own > other ? splat(1) : own == other ? splat(0.5) : Vector{});
        });
        at(d_total + i) = sum / at(total + i);
    });
    value.each([&](int i, int packed) {
        Vector sums[CONTROLS]{};
        pairs(i, [&](int way, int pair, int j) {
            Vector d_distance = -at(d_pair[way] + pair) - at(affinity[way] + pair) * (at(d_total + i) + at(d_total + j));
            for (int axis = 0; axis < EMBEDDING; axis++) sums[axis] += d_distance * (at(control[axis] + i) - at(control[axis] + j));
            sums[EMBEDDING] += d_distance * at(control[EMBEDDING] + i);
            sums[EMBEDDING + 1] += d_distance * at(control[EMBEDDING + 1] + i) * at(z[way] + pair);
            sums[BARRIERS + way] += d_distance * at(control[BARRIERS + way] + i);
        });
        for (int axis = 0; axis < CONTROLS; axis++) at(d_controls + axis * size + packed) = 2 * sums[axis];
    });
}
