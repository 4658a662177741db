//! The learned stages written plainly, a pixel at a time, as `training/model.py` has them. Tests hold the fast ones
//! against these, and these against what training computed.

use ndarray::{Array1, Array2, Array3, ArrayView1, Axis, arr1, concatenate, s};

use super::atrous::{MAX_DEMODULATION, MAX_REMODULATION};
use super::description::ALBEDO_FLOOR;
use super::evidence::{FEATURES, HALF_ALBEDO, HALF_Z, MUTUAL, PRECISION};
use super::inputs::{BLUR, INSIDE, Inputs};
use super::record::{ALBEDO, ALPHA, ERROR, LOCAL_BRIGHTNESS, LOCAL_ERROR, NORMAL};
use super::resample::{among_cells, straddle};
use super::temporal::{OWN_WEIGHT, SPLIT};
use super::weighing::{DARK, DECIDED, LOCAL_VARIANCE, SLIGHT_ALBEDO, SLIGHT_BLUR, SLIGHT_NORMAL};
use super::weights::{BARRIERS, CONTROLS, Convolution, Dense, EMBEDDING, Perceptron, STEPS, UNet, WAYS, Weights};
use super::{CELL, FUTURE, PAST};

/// `[channel, y, x]`
type Stack = Array3<f32>;
type Pixel = Array1<f32>;

fn stack_of((height, width): (usize, usize), pixel: impl Fn(usize, usize) -> Pixel) -> Stack {
    let pixels = Array2::from_shape_fn((height, width), |(y, x)| pixel(y, x));
    Stack::from_shape_fn((pixels[[0, 0]].len(), height, width), |(channel, y, x)| pixels[[y, x]][channel])
}

fn size(image: &Stack) -> (usize, usize) {
    (image.dim().1, image.dim().2)
}

fn at(image: &Stack, y: usize, x: usize) -> Pixel {
    image.slice(s![.., y, x]).to_owned()
}

fn relu(value: f32) -> f32 {
    value.max(0.0)
}

fn sigmoid(value: f32) -> f32 {
    1.0 / (1.0 + (-value).exp())
}

fn squash(value: f32, half: f32) -> f32 {
    value / (value.abs() + half)
}

fn squares(values: ArrayView1<'_, f32>) -> f32 {
    values.dot(&values)
}

fn brightness(pixel: &Pixel) -> f32 {
    relu(pixel.slice(s![..3]).sum() / 3.0 + 1.0 - pixel[ALPHA])
}

fn dense<const INPUTS: usize, const OUTPUTS: usize>(layer: &Dense<INPUTS, OUTPUTS>, inputs: &Pixel) -> Pixel {
    ndarray::arr2(&layer.weights).dot(inputs) + arr1(&layer.biases)
}

fn other_slots() -> impl Iterator<Item = usize> {
    (0..=PAST + FUTURE).filter(|&slot| slot != PAST)
}

/// For each other frame in turn: the gain of R, G and B, and four numbers for the pixel networks.
fn decide(inputs: &Inputs, y: usize, x: usize) -> Pixel {
    let network = &Weights::of(inputs.is_bare).cell;
    let cell = |slot: usize| inputs.cells.slice(s![slot, .., y, x]);
    let first = |slot| dense(&network.first, &(&cell(slot).slice(s![..FEATURES]) * 4.0 - 1.0)).mapv(relu);
    let inside = |slot| cell(slot)[FEATURES + 3];
    let sum = other_slots().map(|slot| first(slot) * inside(slot)).reduce(|a, b| a + b).unwrap();
    let mean = sum / other_slots().map(inside).sum::<f32>().max(1.0);
    let context = mean.dot(&ndarray::arr2(&network.context.0)) + arr1(&network.context.1);
    let decided = |slot| {
        let second = (dense(&network.second, &first(slot)) + &context).mapv(relu);
        let outputs = dense(&network.last, &dense(&network.third, &second).mapv(relu));
        let mutual = cell(slot).select(Axis(0), &MUTUAL) * 4.0 - 1.0;
        let gating = dense(&network.mutual_last, &dense(&network.mutual, &mutual).mapv(relu));
        let change = &cell(slot).slice(s![FEATURES..FEATURES + 3]) * sigmoid(outputs[0]);
        concatenate![Axis(0), (2.0 + &change) / (2.0 - &change), outputs.slice(s![1..]), gating]
    };
    other_slots().flat_map(decided).collect()
}

fn perceptron<const INPUTS: usize, const HIDDEN: usize, const OUTPUTS: usize>(
    network: &Perceptron<INPUTS, HIDDEN, OUTPUTS>,
    inputs: &[f32],
    offsets: &Pixel,
) -> Pixel {
    dense(&network.last, &(dense(&network.first, &arr1(inputs)) + offsets).mapv(relu))
}

fn octaves(above: f32, below: f32) -> f32 {
    let logarithm = |value: f32| {
        let whole = f64::from(value).log2().floor();
        whole + f64::from(value) / whole.exp2()
    };
    (0.5 * (logarithm(above) - logarithm(below)) - 0.5) as f32
}

fn surprise(change: f32, usual: f32) -> f32 {
    octaves(change + usual, usual)
}

/// The brightness at a pixel, and over 3x3 pixels.
fn levels(pixel: &Pixel) -> [f32; 2] {
    [brightness(pixel), relu(pixel[LOCAL_BRIGHTNESS])]
}

fn with_exposure_matched(mut pixel: Pixel, decided: ArrayView1<'_, f32>) -> Pixel {
    (0..3).for_each(|channel| pixel[channel] *= decided[channel]);
    for channel in [ERROR, LOCAL_BRIGHTNESS, LOCAL_ERROR] {
        pixel[channel] *= decided.slice(s![..3]).sum() / 3.0;
    }
    pixel
}

fn surprises(own: &Pixel, other: &Pixel) -> [f32; 2] {
    let floor = (PRECISION * (brightness(own) + brightness(other) + 1.0)).powi(2);
    let local_variance = own[LOCAL_ERROR].powi(2) + other[LOCAL_ERROR].powi(2);
    let variance = own[ERROR].powi(2) + other[ERROR].powi(2) + 0.25 * local_variance + floor;
    [
        surprise(squares((other - own).slice(s![..=ALPHA])), variance),
        surprise(3.0 * (levels(own)[1] - levels(other)[1]).powi(2), LOCAL_VARIANCE * local_variance + floor),
    ]
}

fn matched(weights: &Weights, own: &Pixel, other: &Pixel, decided: ArrayView1<'_, f32>) -> f32 {
    let [z, local_z] = surprises(own, other);
    let albedo = surprise(squares((other - own).slice(s![ALBEDO..ALBEDO + 3])), SLIGHT_ALBEDO);
    let normal = surprise(squares((other - own).slice(s![NORMAL..NORMAL + 2])), SLIGHT_NORMAL);
    let inputs = [z, local_z, albedo, normal, 4.0 * other[BLUR] - 1.0, decided[4]];
    2.0 * other[INSIDE] * sigmoid(perceptron(&weights.matcher, &inputs, &arr1(&[0.0]))[0] + decided[3])
}

/// What the witness adds to the gate's hidden units, and the mean local brightness. Both lists are by slot.
fn testimony(weights: &Weights, pixels: &[Pixel], matches: &[f32]) -> (Pixel, f32) {
    let total: f32 = matches.iter().sum();
    let mean =
        |term: &dyn Fn(usize) -> f32| (0..pixels.len()).map(|slot| matches[slot] * term(slot)).sum::<f32>() / total;
    let mut inputs = Vec::new();
    let means = [(0, ERROR), (1, LOCAL_ERROR)].map(|(level, error)| {
        let value = |slot: usize| levels(&pixels[slot])[level];
        let nearer = |slot: usize| slot.saturating_add_signed(PAST.cmp(&slot) as isize);
        let lit = mean(&value) + DARK;
        let floor = (PRECISION * (lit + 1.0)).powi(2);
        let scatter = mean(&|slot| (value(slot) - mean(&value)).powi(2)) + floor;
        let jitter = mean(&|slot| (value(slot) - value(nearer(slot))).powi(2)) + floor;
        let noise = mean(&|slot| pixels[slot][error].powi(2)) + floor;
        inputs.push(octaves(8.0 * scatter, noise));
        inputs.push(2.0 * octaves(4.0 * scatter, jitter));
        inputs.push(0.5 * octaves(32.0 * noise, lit * lit));
        lit
    });
    inputs.extend([octaves(2.0 * means[0], means[1]), octaves(means[1], 1.0), octaves(total, 4.0)]);
    (perceptron(&weights.witness, &inputs, &arr1(&[0.0])), means[1])
}

fn passed(
    weights: &Weights,
    pixels: &[Pixel],
    slot: usize,
    decided: ArrayView1<'_, f32>,
    (offsets, usual): &(Pixel, f32),
) -> f32 {
    let contrast = |a: f32, b: f32| octaves(a.max(b) + DARK, a.min(b) + DARK);
    let [own, other] = [&pixels[PAST], &pixels[slot]];
    let [a, b] = [own, other].map(levels);
    let inputs = [
        surprises(own, other)[0],
        surprises(own, other)[1],
        contrast(a[0], b[0]),
        contrast(a[1], b[1]),
        contrast(own[LOCAL_ERROR], other[LOCAL_ERROR]),
        octaves(a[0].min(b[0]) + DARK, a[1].min(b[1]) + DARK),
        octaves(a[1].max(b[1]) + DARK, *usual),
        surprise(other[BLUR], SLIGHT_BLUR),
        0.25 * slot.abs_diff(PAST) as f32 - 1.0,
        decided[6],
    ];
    sigmoid(perceptron(&weights.gate, &inputs, offsets)[0] + decided[5])
}

fn mix(inputs: &Inputs, decisions: &Stack, y: usize, x: usize) -> Pixel {
    let weights = Weights::of(inputs.is_bare);
    let (top, bottom, down) = straddle(among_cells(y, CELL), decisions.dim().1);
    let (left, right, across) = straddle(among_cells(x, CELL), decisions.dim().2);
    let row = |y| at(decisions, y, left) * (1.0 - across) + at(decisions, y, right) * across;
    let decided = row(top) * (1.0 - down) + row(bottom) * down;
    let others = || other_slots().zip(decided.exact_chunks(DECIDED));
    let mut pixels: Vec<Pixel> =
        inputs.pixels.slice(s![.., .., y, x]).outer_iter().map(|pixel| pixel.to_owned()).collect();
    let mut matches = vec![1.0; pixels.len()];
    for (slot, decided) in others() {
        pixels[slot] = with_exposure_matched(pixels[slot].clone(), decided);
        matches[slot] = matched(weights, &pixels[PAST], &pixels[slot], decided);
    }
    let testimony = testimony(weights, &pixels, &matches);
    let weight = |slot: usize, decided| {
        matches[slot] * passed(weights, &pixels, slot, decided, &testimony) / matches.iter().sum::<f32>()
    };
    let mut terms: Vec<(&Pixel, f32)> =
        others().map(|(slot, decided)| (&pixels[slot], weight(slot, decided))).collect();
    let own_weight = 1.0 - terms.iter().map(|term| term.1).sum::<f32>();
    terms.push((&pixels[PAST], own_weight));
    let channel = |channel: usize| -> f32 {
        terms.iter().map(|(pixel, weight)| (pixel[channel] * weight).powi(if channel == ERROR { 2 } else { 1 })).sum()
    };
    let level = brightness(&(0..=ALPHA).map(channel).collect());
    let signs = other_slots().chain([PAST]).map(|slot| if slot.abs_diff(PAST) % 2 == 0 { 1.0 } else { -1.0 });
    let split =
        terms.iter().zip(signs).map(|((pixel, weight), sign)| sign * weight * (brightness(pixel) - level)).sum();
    (0..OWN_WEIGHT).map(channel).chain([own_weight, split]).collect()
}

fn describe(inputs: &Inputs, blend: &Stack, y: usize, x: usize) -> Pixel {
    let (height, width) = size(blend);
    let compared = |(y, x): (usize, usize)| {
        let pixel = at(blend, y.min(height - 1), x.min(width - 1));
        let brightness = brightness(&pixel);
        let shade = pixel.slice(s![ALBEDO..ALBEDO + 3]).sum() / 3.0 + ALBEDO_FLOOR;
        arr1(&[brightness, shade, brightness / shade, pixel[ERROR], pixel[SPLIT], pixel[ALPHA]])
    };
    let neighbours = [(y.saturating_sub(1), x), (y + 1, x), (y, x.saturating_sub(1)), (y, x + 1)];
    let around = neighbours.map(compared).into_iter().reduce(|a, b| a + b).unwrap() / 4.0;
    let pixel = at(blend, y, x);
    let [r, g, b] = [0, 1, 2].map(|channel| pixel[channel]);
    let [brightness, shade] = [0, 1].map(|channel| compared((y, x))[channel]);
    let lit = brightness + DARK;
    let floor = PRECISION * (brightness + 1.0);
    let error = (pixel[ERROR] + around[3]).sqrt() + floor;
    let albedo = |channel: usize| 2.0 * (pixel[ALBEDO + channel] + ALBEDO_FLOOR).sqrt() - 1.0;
    let detail = 4.0 * squash((brightness - around[0]) / error, HALF_Z);
    let lighting = 4.0 * squash((brightness - shade * around[2]) / error, HALF_Z);
    let noise = 4.0 * squash((pixel[SPLIT] - around[4]) / error, HALF_Z).abs();
    let step = |across, down| {
        (compared((y.saturating_add_signed(down), x.saturating_add_signed(across)))[2] - brightness / shade).abs()
    };
    let rough = WAYS.map(|(across, down)| squash(shade * (step(across, down) + step(-across, -down)) / error, HALF_Z));
    arr1(&[
        0.5 * lit.ln(),
        ((r - b) / lit).clamp(-3.0, 3.0),
        ((g - 0.5 * (r + b)) / lit).clamp(-3.0, 3.0),
        1.0 - pixel[ALPHA],
        0.7 * ((pixel[ERROR].sqrt() + floor) / lit).ln() + 1.5,
        albedo(0),
        albedo(1),
        albedo(2),
        pixel[NORMAL],
        pixel[NORMAL + 1],
        inputs.pixels[[PAST, INSIDE, y, x]],
        inputs.pixels[[PAST, BLUR, y, x]],
        4.0 * pixel[OWN_WEIGHT].sqrt() - 1.5,
        detail,
        lighting,
        2.0 * squash((shade - around[1]) / shade, HALF_ALBEDO),
        3.0 * (detail.abs() - noise),
        3.0 * (lighting.abs() - noise),
        3.0 * noise - 1.5,
        4.0 * squash((pixel[ALPHA] - around[5]) / error, HALF_Z),
        6.0 * (rough[0] - rough[2]),
        6.0 * (rough[1] - rough[3]),
    ])
}

fn convolve(layer: &Convolution, image: &Stack) -> Stack {
    let (height, width) = size(image);
    let side = layer.side;
    Stack::from_shape_fn((layer.biases.len(), height, width), |(output, y, x)| {
        let taps = ndarray::indices((layer.inputs, side, side)).into_iter();
        let term = |((input, down, across), weight): ((usize, usize, usize), &f32)| {
            let place = (input, (y + down).wrapping_sub(side / 2), (x + across).wrapping_sub(side / 2));
            weight * image.get(place).unwrap_or(&0.0)
        };
        layer.biases[output] + taps.zip(&layer.weights[output * layer.inputs * side * side..]).map(term).sum::<f32>()
    })
}

fn unet(network: &UNet, features: &Stack) -> Stack {
    let mut levels = vec![convolve(&network.entry, features).mapv(relu)];
    for (level, layer) in network.descents.iter().enumerate() {
        let (channels, height, width) = levels[level].dim();
        let pooled = Stack::from_shape_fn((channels, height.div_ceil(2), width.div_ceil(2)), |(channel, y, x)| {
            levels[level].slice(s![channel, 2 * y..height.min(2 * y + 2), 2 * x..width.min(2 * x + 2)]).mean().unwrap()
        });
        levels.push(convolve(layer, &pooled).mapv(relu));
    }
    let mut image = convolve(&network.bottom, &levels.pop().unwrap()).mapv(relu);
    for (ascent, fine) in network.ascents.iter().zip(levels.iter().rev()) {
        let lifted = convolve(&ascent.lift, &image);
        let joined = stack_of(size(fine), |y, x| at(fine, y, x) + at(&lifted, y / 2, x / 2));
        image = convolve(&ascent.merge, &joined).mapv(relu);
    }
    convolve(&network.head, &image)
}

/// One à-trous round on the light over the albedo, alpha and the variance.
fn exchange(state: &Stack, albedo: &Stack, controls: &Stack, step: usize) -> Stack {
    let (height, width) = size(state);
    let neighbours = |(y, x): (usize, usize)| {
        let places = ndarray::indices((3, 3)).into_iter().filter(|&place| place != (1, 1));
        let places = places.map(move |(i, j)| ((y + i * step).wrapping_sub(step), (x + j * step).wrapping_sub(step)));
        places.filter(move |&(y, x)| y < height && x < width)
    };
    let noise = |(y, x)| {
        let floor = PRECISION * (state.slice(s![..3, y, x]).mapv(f32::abs).sum() + 1.0);
        3.0 * state[[4, y, x]] / squares(at(albedo, y, x).view()) + floor * floor
    };
    let affinity = |here: (usize, usize), there: (usize, usize)| {
        let change = (at(state, here.0, here.1) - at(state, there.0, there.1)) * arr1(&[1.0, 1.0, 1.0, 2.0, 0.0]);
        let z = (squares(change.view()) / (noise(here) + noise(there))).sqrt();
        let [a, b] = [here, there].map(|(y, x)| at(controls, y, x));
        let both = |control: usize| a[control].powi(2) + b[control].powi(2);
        let [across, down] = [there.1.cmp(&here.1) as isize, there.0.cmp(&here.0) as isize];
        let way = WAYS.iter().position(|&way| way == (across, down) || way == (-across, -down)).unwrap();
        let apart = squares((&a - &b).slice(s![..EMBEDDING])) + both(EMBEDDING) + both(CONTROLS + way);
        (1.0 - apart - both(EMBEDDING + 1) * z).exp()
    };
    let total = |here| 1.0 + neighbours(here).map(|there| affinity(here, there)).sum::<f32>();
    let totals = Array2::from_shape_fn((height, width), total);
    stack_of((height, width), |y, x| {
        let gained = |there: (usize, usize)| {
            let rate =
                |channel| albedo.get((channel, there.0, there.1)).map_or(1.0, |other| other / albedo[[channel, y, x]]);
            let rates: Pixel = (0..5).map(|channel| rate(channel).min(1.0)).collect();
            let weight = affinity((y, x), there) / totals[(y, x)].max(totals[there]);
            (at(state, there.0, there.1) - at(state, y, x)) * rates * weight
        };
        neighbours((y, x)).map(gained).fold(at(state, y, x), |sum, gain| sum + gain)
    })
}

/// `[RGBA, y, x]`, with light in keys.
pub(super) fn guide(inputs: &Inputs) -> Stack {
    let extent = (inputs.pixels.dim().2, inputs.pixels.dim().3);
    let decisions = stack_of((inputs.cells.dim().2, inputs.cells.dim().3), |y, x| decide(inputs, y, x));
    let blend = stack_of(extent, |y, x| mix(inputs, &decisions, y, x));
    let outputs = unet(&Weights::of(inputs.is_bare).unet, &stack_of(extent, |y, x| describe(inputs, &blend, y, x)));
    let blended_albedo = blend.slice(s![ALBEDO..ALBEDO + 3, .., ..]);
    let shares = outputs.slice(s![..2, .., ..]).mapv(sigmoid);
    let albedo = (&blended_albedo - 0.5) * shares.slice(s![..1, .., ..]) * MAX_DEMODULATION + 0.5;
    let plain = blend.select(Axis(0), &[ALPHA, ERROR]);
    let mut state = concatenate![Axis(0), &blend.slice(s![..3, .., ..]) / &albedo, plain];
    for (step, controls) in STEPS.into_iter().zip(outputs.slice(s![2.., .., ..]).axis_chunks_iter(Axis(0), CONTROLS)) {
        let controls = concatenate![Axis(0), controls, outputs.slice(s![BARRIERS.., .., ..])];
        state = exchange(&state, &albedo, &controls, step);
    }
    let own_albedo = inputs.pixels.slice(s![PAST, ALBEDO..ALBEDO + 3, .., ..]);
    let sharper = ((&own_albedo + ALBEDO_FLOOR) / (&blended_albedo + ALBEDO_FLOOR))
        .mapv(|ratio| ratio.clamp(1.0 / MAX_REMODULATION, MAX_REMODULATION));
    let colour = albedo * state.slice(s![..3, .., ..]) * ((sharper - 1.0) * shares.slice(s![1.., .., ..]) + 1.0);
    concatenate![Axis(0), colour, state.slice(s![ALPHA..=ALPHA, .., ..])]
}
