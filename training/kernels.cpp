// `mix` and `exchange` of model.py, with their gradients. Left to autograd they make a step three times as
// long. `python training/kernels.py` checks them against those plain versions.

#include <algorithm>
#include <cmath>
#include <cstring>
#include <vector>

namespace {

// One register's worth. GCC compares wider vectors a lane at a time.
#if defined(__AVX512F__)
constexpr int LANES = 16;
#elif defined(__AVX__)
constexpr int LANES = 8;
#else
constexpr int LANES = 4;
#endif
typedef float Vector __attribute__((vector_size(4 * LANES), aligned(4)));
typedef int Integers __attribute__((vector_size(4 * LANES), aligned(4)));
typedef unsigned short Halves __attribute__((vector_size(2 * LANES), aligned(2)));

Vector& at(float* values) { return *reinterpret_cast<Vector*>(values); }
Vector splat(float value) { return Vector{} + value; }
Vector least(Vector a, Vector b) { return a < b ? a : b; }
Vector most(Vector a, Vector b) { return a > b ? a : b; }
Vector magnitude(Vector a) { return most(a, -a); }
Vector square(Vector a) { return a * a; }

// Finite halves: their fields are moved into place, and a multiplication mends the exponent.
Vector widened(const unsigned short* halves) {
    Integers bits = __builtin_convertvector(*reinterpret_cast<const Halves*>(halves), Integers);
    return (Vector)((bits & 0x7fff) << 13 | (bits & 0x8000) << 16) * 0x1p112f;
}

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
constexpr int BLUR = 13, BARRIERS = EMBEDDING + 2, CONTROLS = BARRIERS + 4, OTHERS = SLOTS - 1, CELL = 4;
constexpr float SLIGHT_ALBEDO = 0.002, SLIGHT_NORMAL = 0.01, SLIGHT_BLUR = 0.05;
constexpr float PRECISION = 2e-3, DARK = 0.03, LOCAL_VARIANCE = 0.14;

Vector over_key(const Vector* pixel) {
    return most((pixel[0] + pixel[1] + pixel[2]) * (1.0f / 3) + 1 - pixel[ALPHA], Vector{});
}
Vector octaves(Vector above, Vector below) {
    return __builtin_convertvector((Integers)above - (Integers)below, Vector) * 0x1p-24f - 0.5f;
}
Vector surprise(Vector change, Vector usual) { return octaves(change + usual, usual); }
Vector contrast(Vector a, Vector b) { return octaves(most(a, b) + DARK, least(a, b) + DARK); }
Vector sigmoid(Vector logit) { return 1 / (1 + exponential(-logit)); }
int slot_of(int other) { return other + (other >= PAST); }

// A Perceptron on ROWS sets of inputs. Its parameters are in PyTorch's order.
template <int ROWS, int INPUTS, int HIDDEN, int OUTPUTS>
struct Perceptron {
    static constexpr int BIASES = HIDDEN * INPUTS, LAST = BIASES + HIDDEN, LAST_BIASES = LAST + OUTPUTS * HIDDEN;
    static constexpr int PARAMETERS = LAST_BIASES + OUTPUTS;
    const float* parameters;
    Vector inputs[ROWS][INPUTS], offsets[HIDDEN]{}, hidden[ROWS][HIDDEN], outputs[ROWS][OUTPUTS];
    // Of the last input, only, is the gradient wanted.
    Vector d_outputs[ROWS][OUTPUTS], d_offsets[HIDDEN], d_latent[ROWS], d_parameters[PARAMETERS]{};

    void forward() {
        for (int row = 0; row < ROWS; row++) {
            Vector sums[HIDDEN];
            for (int unit = 0; unit < HIDDEN; unit++) sums[unit] = offsets[unit] + parameters[BIASES + unit];
            for (int input = 0; input < INPUTS; input++)
                for (int unit = 0; unit < HIDDEN; unit++) sums[unit] += parameters[unit * INPUTS + input] * inputs[row][input];
            for (int unit = 0; unit < HIDDEN; unit++) hidden[row][unit] = sums[unit] = most(sums[unit], Vector{});
            for (int output = 0; output < OUTPUTS; output++) {
                Vector sum = splat(parameters[LAST_BIASES + output]);
                for (int unit = 0; unit < HIDDEN; unit++) sum += parameters[LAST + output * HIDDEN + unit] * sums[unit];
                outputs[row][output] = sum;
            }
        }
    }

    void backward() {
        for (int row = 0; row < ROWS; row++) {
            d_latent[row] = Vector{};
            for (int output = 0; output < OUTPUTS; output++) d_parameters[LAST_BIASES + output] += d_outputs[row][output];
        }
        for (int unit = 0; unit < HIDDEN; unit++) {
            Vector d_first[INPUTS]{}, d_last[OUTPUTS]{}, d_bias{};
            for (int row = 0; row < ROWS; row++) {
                Vector d_unit{};
                for (int output = 0; output < OUTPUTS; output++) {
                    d_unit += d_outputs[row][output] * parameters[LAST + output * HIDDEN + unit];
                    d_last[output] += d_outputs[row][output] * hidden[row][unit];
                }
                d_unit = hidden[row][unit] > 0 ? d_unit : Vector{};
                d_bias += d_unit;
                for (int input = 0; input < INPUTS; input++) d_first[input] += d_unit * inputs[row][input];
                d_latent[row] += d_unit * parameters[unit * INPUTS + INPUTS - 1];
            }
            for (int input = 0; input < INPUTS; input++) d_parameters[unit * INPUTS + input] += d_first[input];
            for (int output = 0; output < OUTPUTS; output++) d_parameters[LAST + output * HIDDEN + unit] += d_last[output];
            d_parameters[BIASES + unit] += d_offsets[unit] = d_bias;
        }
    }

    // Returns where the next network's gradient begins.
    float* write_gradient(float* out) {
        for (int index = 0; index < PARAMETERS; index++)
            for (int lane = 0; lane < LANES; lane++) out[index] += d_parameters[index][lane];
        return out + PARAMETERS;
    }
};

// The temporal blend at one vector of pixels.
struct Mixer {
    Perceptron<OTHERS, 6, 8, 1> matcher;
    Perceptron<OTHERS, 10, 12, 1> gate;
    Perceptron<1, 9, 16, 12> witness;
    // By slot, with the exposure matched: the channels, and then the brightness.
    Vector values[SLOTS][CHANNELS + 1];
    // By other frame. The cells' decisions are replaced by their gradients.
    Vector decided[OTHERS][DECIDED], matched[OTHERS], passed[OTHERS], match[OTHERS], weight[OTHERS];
    Vector total, own_weight;
    static constexpr int BRIGHTNESS = CHANNELS;

    explicit Mixer(const float* parameters) {
        matcher.parameters = parameters;
        gate.parameters = matcher.parameters + matcher.PARAMETERS;
        witness.parameters = gate.parameters + gate.PARAMETERS;
    }

    void compare(int other) {
        const Vector *a = values[PAST], *b = values[slot_of(other)];
        Vector squares[3]{};
        for (int channel = 0; channel < ALBEDO; channel++) squares[0] += square(b[channel] - a[channel]);
        for (int channel = ALBEDO; channel < ERROR; channel++) squares[1] += square(b[channel] - a[channel]);
        for (int channel : {NORMAL, NORMAL + 1}) squares[2] += square(b[channel] - a[channel]);
        Vector floor = square(PRECISION * (a[BRIGHTNESS] + b[BRIGHTNESS] + 1));
        Vector local_variance = square(a[LOCAL_ERROR]) + square(b[LOCAL_ERROR]);
        Vector z = surprise(squares[0], square(a[ERROR]) + square(b[ERROR]) + 0.25f * local_variance + floor);
        Vector local_change = 3 * square(a[LOCAL_BRIGHTNESS] - b[LOCAL_BRIGHTNESS]);
        Vector blind[] = {z, surprise(local_change, LOCAL_VARIANCE * local_variance + floor),
                          surprise(squares[1], splat(SLIGHT_ALBEDO)), surprise(squares[2], splat(SLIGHT_NORMAL)),
                          4 * b[BLUR] - 1, decided[other][4]};
        std::memcpy(matcher.inputs[other], blind, sizeof blind);
    }

    // Fills the witness's inputs, and returns the mean local brightness.
    Vector testimony() {
        Vector *features = witness.inputs[0], means[2], share = 1 / total;
        for (int local : {0, 1}) {
            int level = local ? LOCAL_BRIGHTNESS : BRIGHTNESS, error = local ? LOCAL_ERROR : ERROR;
            Vector drift{}, scatter{}, jitter{}, noise = square(values[PAST][error]);
            for (int other = 0; other < OTHERS; other++) {
                int slot = slot_of(other);
                drift += match[other] * (values[slot][level] - values[PAST][level]);
                scatter += match[other] * square(values[slot][level] - values[PAST][level]);
                jitter += match[other] * square(values[slot][level] - values[slot < PAST ? slot + 1 : slot - 1][level]);
                noise += match[other] * square(values[slot][error]);
            }
            Vector lit = means[local] = most(values[PAST][level] + drift * share, Vector{}) + DARK;
            Vector floor = square(PRECISION * (lit + 1));
            scatter = most(scatter * share - square(drift * share), Vector{}) + floor;
            noise = noise * share + floor;
            *features++ = octaves(8 * scatter, noise);
            *features++ = 2 * octaves(4 * scatter, jitter * share + floor);
            *features++ = 0.5f * octaves(32 * noise, square(lit));
        }
        *features++ = octaves(2 * means[0], means[1]);
        *features++ = octaves(means[1], splat(1));
        *features++ = octaves(total, splat(4));
        return means[1];
    }

    void look(int other, Vector usual) {
        const Vector *a = values[PAST], *b = values[slot_of(other)];
        Vector sighted[] = {
            matcher.inputs[other][0], matcher.inputs[other][1], contrast(a[BRIGHTNESS], b[BRIGHTNESS]),
            contrast(a[LOCAL_BRIGHTNESS], b[LOCAL_BRIGHTNESS]), contrast(a[LOCAL_ERROR], b[LOCAL_ERROR]),
            octaves(least(a[BRIGHTNESS], b[BRIGHTNESS]) + DARK, least(a[LOCAL_BRIGHTNESS], b[LOCAL_BRIGHTNESS]) + DARK),
            octaves(most(a[LOCAL_BRIGHTNESS], b[LOCAL_BRIGHTNESS]) + DARK, usual), surprise(b[BLUR], splat(SLIGHT_BLUR)),
            splat(0.25f * std::abs(slot_of(other) - PAST) - 1), decided[other][6]};
        std::memcpy(gate.inputs[other], sighted, sizeof sighted);
    }

    // `decided` has been filled.
    void weigh(const unsigned short* pixels, int size) {
        for (int slot = 0; slot < SLOTS; slot++) {
            Vector* pixel = values[slot];
            for (int channel = 0; channel < CHANNELS; channel++) {
                pixel[channel] = widened(pixels + (slot * CHANNELS + channel) * size);
                __builtin_prefetch(pixels + (slot * CHANNELS + channel) * size + 4 * LANES, 0, 2);
            }
            if (slot != PAST) {
                const Vector* gains = decided[slot - (slot > PAST)];
                for (int channel = 0; channel < 3; channel++) pixel[channel] *= gains[channel];
                for (int channel : {ERROR, LOCAL_BRIGHTNESS, LOCAL_ERROR})
                    pixel[channel] *= (gains[0] + gains[1] + gains[2]) * (1.0f / 3);
            }
            pixel[LOCAL_BRIGHTNESS] = most(pixel[LOCAL_BRIGHTNESS], Vector{});
            pixel[BRIGHTNESS] = over_key(pixel);
        }
        for (int other = 0; other < OTHERS; other++) compare(other);
        matcher.forward();
        total = splat(1);
        for (int other = 0; other < OTHERS; other++) {
            matched[other] = sigmoid(matcher.outputs[other][0] + decided[other][3]);
            total += match[other] = 2 * values[slot_of(other)][INSIDE] * matched[other];
        }
        Vector usual = testimony();
        witness.forward();
        std::memcpy(gate.offsets, witness.outputs[0], sizeof gate.offsets);
        for (int other = 0; other < OTHERS; other++) look(other, usual);
        gate.forward();
        own_weight = splat(1);
        for (int other = 0; other < OTHERS; other++) {
            passed[other] = sigmoid(gate.outputs[other][0] + decided[other][5]);
            own_weight -= weight[other] = match[other] * passed[other] / total;
        }
        own_weight = most(own_weight, Vector{});
    }

    void write(float* blend, int size) {
        Vector sums[OWN_WEIGHT];
        for (int channel = 0; channel < OWN_WEIGHT; channel++) {
            auto term = [&](Vector value) { return channel == ERROR ? value * value : value; };
            sums[channel] = term(values[PAST][channel] * own_weight);
            for (int other = 0; other < OTHERS; other++) sums[channel] += term(values[slot_of(other)][channel] * weight[other]);
            at(blend + channel * size) = sums[channel];
        }
        Vector level = over_key(sums), split = own_weight * (values[PAST][BRIGHTNESS] - level);
        for (int other = 0; other < OTHERS; other++) {
            float sign = (slot_of(other) + PAST) % 2 ? -1 : 1;
            split += sign * weight[other] * (values[slot_of(other)][BRIGHTNESS] - level);
        }
        at(blend + OWN_WEIGHT * size) = own_weight;
        at(blend + SPLIT * size) = split;
    }

    void backward(float* d_blend, int size) {
        Vector d_weight[OTHERS]{}, d_total{}, share = 1 / total;
        for (int other = 0; other < OTHERS; other++) {
            for (int channel = 0; channel < ERROR; channel++)
                d_weight[other] += at(d_blend + channel * size) * (values[slot_of(other)][channel] - values[PAST][channel]);
            d_total -= d_weight[other] * weight[other] * share;
        }
        for (int other = 0; other < OTHERS; other++) {
            // The values have been multiplied by the gains.
            for (int channel = 0; channel < 3; channel++)
                decided[other][channel] =
                    at(d_blend + channel * size) * weight[other] * values[slot_of(other)][channel] / decided[other][channel];
            Vector d_match = d_weight[other] * passed[other] * share + d_total;
            decided[other][3] = matcher.d_outputs[other][0] = d_match * match[other] * (1 - matched[other]);
            decided[other][5] = gate.d_outputs[other][0] = d_weight[other] * weight[other] * (1 - passed[other]);
        }
        matcher.backward();
        gate.backward();
        std::memcpy(witness.d_outputs[0], gate.d_offsets, sizeof gate.d_offsets);
        witness.backward();
        for (int other = 0; other < OTHERS; other++) {
            decided[other][4] = matcher.d_latent[other];
            decided[other][6] = gate.d_latent[other];
        }
    }
};

// Images with a margin of zeros around each, in which a neighbour is a fixed number of floats away.
struct Planes {
    static constexpr int MARGIN = 16;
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

// One frame of whole cells, cut from images of halves whose rows are `pitch` apart and whose planes are `area` apart.
// With `d_blend` it adds to the gradients, and otherwise it gives the blend.
extern "C" void mix(int height, int width, int area, int pitch, const unsigned short* pixels, float* decided,
                    float* parameters, float* blend, float* d_blend, float* d_decided, float* d_parameters) {
    Mixer mixer(parameters);
    const int size = height * width, rows = height / CELL;
    for (int start = 0; start < size; start += LANES) {
        float among = std::clamp((start / width + 0.5f) / CELL - 0.5f, 0.0f, rows - 1.0f), down = among - int(among);
        int above = int(among) * width + start % width, below = std::min(int(among) + 1, rows - 1) * width + start % width;
        Vector* planes = &mixer.decided[0][0];
        for (int plane = 0; plane < OTHERS * DECIDED; plane++)
            planes[plane] = at(decided + plane * rows * width + above) * (1 - down) + at(decided + plane * rows * width + below) * down;
        mixer.weigh(pixels + start / width * pitch + start % width, area);
        if (!d_blend) {
            mixer.write(blend + start, size);
            continue;
        }
        mixer.backward(d_blend + start, size);
        for (int plane = 0; plane < OTHERS * DECIDED; plane++) {
            at(d_decided + plane * rows * width + above) += planes[plane] * (1 - down);
            at(d_decided + plane * rows * width + below) += planes[plane] * down;
        }
    }
    if (d_blend) mixer.witness.write_gradient(mixer.gate.write_gradient(mixer.matcher.write_gradient(d_parameters)));
}

// One round on one frame, whose width is a multiple of sixteen. `state` is the light, alpha and variance. With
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
