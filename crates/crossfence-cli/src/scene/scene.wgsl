// The scene, in integers only, so that cpu.rs gives the same pixels on the CPU. Change both.
//
// Lengths are in sixteenths of a pixel of a 1920x1080 canvas, fractions in 4096ths, and colour
// channels in 256ths of an 8-bit step.

struct View {
    size: vec2<i32>,
    step: i32,
    sharpness: i32,
    lettering_corner: vec2<i32>,
    lettering_size: vec2<i32>,
    frame: u32,
}

var<immediate> view: View;

// One byte of coverage for each pixel.
@group(0) @binding(0) var<storage, read> lettering: array<u32>;

alias Color = vec3<i32>;

const PX = 16i;
const ONE = 4096i;

fn rgb(red: i32, green: i32, blue: i32) -> Color {
    return Color(red, green, blue) * 256;
}

fn times(a: i32, b: i32) -> i32 {
    return (a * b) >> 12;
}

fn blend(under: Color, over: Color, share: i32) -> Color {
    return under + (((over - under) * share) >> vec3(12u));
}

// From 0 to ONE as `length` goes from 0 to 2^`bits`.
fn ramp(length: i32, bits: u32) -> i32 {
    return (clamp(length, 0, 1i << bits) << 12) >> bits;
}

fn ease(t: i32) -> i32 {
    return times(times(t, t), 3 * ONE - 2 * t);
}

fn wave(phase: i32) -> i32 {
    return ease(abs((phase & (2 * ONE - 1)) - ONE));
}

// The share of a pixel that a shape covers, from how far inside it the pixel's centre is.
fn cover(inside: i32) -> i32 {
    return clamp(ONE / 2 + ((clamp(inside, -8192, 8192) * view.sharpness) >> 4), 0, ONE);
}

fn hash(a: i32, b: i32) -> i32 {
    var h = bitcast<u32>(a) * 0x9E3779B1u + bitcast<u32>(b) * 0x85EBCA77u;
    h = (h ^ (h >> 15)) * 0x2C1B3C6Du;
    return i32((h ^ (h >> 13)) >> 1);
}

// Straight lines between random heights, 2^`bits` apart.
fn crags(x: i32, bits: u32, seed: i32) -> i32 {
    let left = hash(x >> bits, seed) & (ONE - 1);
    let right = hash((x >> bits) + 1, seed) & (ONE - 1);
    return left + (((right - left) * (x & ((1i << bits) - 1))) >> bits);
}

fn ridge_top(x: i32, time: i32, ridge: i32) -> i32 {
    let at = x + time * (4i << u32(ridge)) + ridge * 777 * PX;
    let seed = ridge + 40;
    let height = crags(at, 12, seed) + (crags(at + 700, 10, seed) >> 2) + (crags(at, 8, seed) >> 5);
    return (770 + ridge * 62) * PX - times(height, (150 - ridge * 26) * PX);
}

fn ridge_color(y: i32, ridge: i32) -> Color {
    let rock = blend(rgb(140, 58, 126), rgb(34, 20, 80), ridge * 1365);
    let mist = blend(rgb(246, 132, 128), rgb(132, 64, 142), ridge * 1365);
    return blend(rock, mist, ease(ramp(y - (596 + ridge * 84) * PX, 12)));
}

fn ground_top(x: i32, time: i32) -> i32 {
    let at = x + time * 64;
    return 1062 * PX - times(wave((at >> 2) + 6800), 56 * PX) - times(wave(at >> 1), 10 * PX);
}

fn sky(y: i32) -> Color {
    let t = ramp((y * 21) >> 4, 14);
    let high = blend(rgb(10, 14, 48), rgb(30, 26, 104), t);
    let middle = blend(rgb(30, 26, 104), rgb(190, 48, 140), t);
    let low = blend(rgb(190, 48, 140), rgb(255, 160, 100), t);
    return blend(blend(high, middle, t), blend(middle, low, t), t);
}

fn starlight(x: i32, y: i32, time: i32) -> i32 {
    let star = hash(x >> 10, y >> 10);
    let dx = (x & 1023) - 128 - (star & 255) * 3;
    let dy = (y & 1023) - 128 - ((star >> 8) & 255) * 3;
    let shape = ramp(256 + ((star >> 16) & 511) * 2 - dx * dx - dy * dy, 10);
    let twinkle = ONE / 4 + times(wave((star >> 18) + time * 150), 3 * ONE / 4);
    return times(times(shape, twinkle), ramp(480 * PX - y, 13));
}

// How far inside the ground, or the fence on it, a point is.
fn foreground(x: i32, above: i32, time: i32) -> i32 {
    let from_post = abs(((x + time * 64) & 4095) - 2048);
    let post = min(9 * PX - from_post, 156 * PX - above - (from_post >> 1));
    let from_middle = abs(above - 80 * PX);
    let rails = 5 * PX - abs(from_middle - 50 * PX);
    let braces = 4 * PX - abs(from_middle - (((2048 - from_post) * 3) >> 3));
    return max(max(-above, post), max(rails, braces));
}

fn ink(pixel: vec2<i32>) -> i32 {
    let at = pixel - view.lettering_corner;
    if any(at < vec2(0)) || any(at >= view.lettering_size) {
        return 0;
    }
    let index = u32(at.y * view.lettering_size.x + at.x);
    return i32((lettering[index >> 2] >> ((index & 3) * 8)) & 255) * 16;
}

fn shade(pixel: vec2<i32>) -> Color {
    let point = (((2 * pixel + 1 - view.size) * view.step) >> vec2(13u)) + vec2(960, 540) * PX;
    let x = point.x;
    let y = point.y;
    let time = i32(view.frame & 0xFFFFF);

    let dx = clamp(x - 1440 * PX, -16384, 16384);
    let dy = clamp(y - 570 * PX - times(wave(time * 8), 40 * PX), -16384, 16384);
    let square = dx * dx + dy * dy;
    let near = ONE - ramp(square >> 16, 12);
    let near2 = times(near, near);
    let near4 = times(near2, near2);
    let near8 = times(near4, near4);
    let glow = (near8 * 3 + times(near8, near8) * 2) >> 3;

    var color = blend(sky(y), rgb(255, 244, 255), starlight(x, y, time));
    color = blend(color, rgb(255, 150, 104), glow);
    let sun = blend(rgb(255, 248, 214), rgb(255, 190, 112), ramp(dy + 2400, 12));
    color = blend(color, sun, cover((2560 * 2560 - square) / 5120));

    for (var ridge = 0i; ridge < 4; ridge++) {
        let lit = blend(ridge_color(y, ridge), rgb(255, 150, 104), glow >> u32(ridge + 1));
        color = blend(color, lit, cover(y - ridge_top(x, time, ridge)));
    }
    color = blend(color, rgb(14, 11, 38), cover(foreground(x, ground_top(x, time) - y, time)));

    let paint = blend(rgb(255, 255, 255), rgb(255, 204, 150), ease(ramp(x - 200 * PX, 14)));
    color = blend(color, paint, ink(pixel));

    // The dither moves, so every part of a frame differs from the frame before.
    let dither = hash(pixel.x + (pixel.y << 15), time) & 255;
    return (color + dither) >> vec3(8u);
}

// One triangle over the whole target.
@vertex
fn corners(@builtin(vertex_index) index: u32) -> @builtin(position) vec4<f32> {
    return vec4(f32(index & 1) * 4 - 1, f32(index >> 1) * 4 - 1, 0, 1);
}

@fragment
fn pixels(@builtin(position) position: vec4<f32>) -> @location(0) vec4<f32> {
    let pixel = vec2<i32>(position.xy);
    let number = Color((vec3(view.frame) >> vec3(0u, 8u, 16u)) & vec3(255u));
    let color = select(shade(pixel), number, all(pixel == vec2(0)));
    // The quarter step gives the same byte whether the GPU rounds to the nearest or down.
    return vec4((vec3<f32>(color) + 0.25) / 255, 1);
}
