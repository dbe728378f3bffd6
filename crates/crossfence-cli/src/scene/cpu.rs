//! The scene on the CPU: `scene.wgsl` again, where the units are explained. Change both.

use std::array;

use super::{PX, Scene, View};

type Color = [i32; 3];

const ONE: i32 = 4096;
const RIDGES: usize = 4;

/// What all pixels of one column share.
struct Column {
    x: i32,
    ridge_tops: [i32; RIDGES],
    ground_top: i32,
}

/// What all pixels of one row share.
struct Row {
    y: i32,
    sky: Color,
    ridge_colors: [Color; RIDGES],
    is_all_sky: bool,
}

/// One frame of a scene.
pub struct CpuRenderer<'a> {
    scene: &'a Scene,
    time: i32,
    columns: Vec<Column>,
}

impl<'a> CpuRenderer<'a> {
    pub fn new(scene: &'a Scene, frame: u32) -> Self {
        let time = (frame & 0xF_FFFF) as i32;
        let column = |pixel| {
            let x = scene.view.to_canvas(0, pixel);
            let ridge_tops = array::from_fn(|ridge| ridge_top(x, time, ridge as i32));
            Column { x, ridge_tops, ground_top: ground_top(x, time) }
        };
        Self { scene, time, columns: (0..scene.view.size[0]).map(column).collect() }
    }

    pub fn draw_row(&self, row: i32, rgba: &mut [u8]) {
        let y = self.scene.view.to_canvas(1, row);
        let shared = Row {
            y,
            sky: sky(y),
            ridge_colors: array::from_fn(|ridge| ridge_color(y, ridge as i32)),
            // The highest ridge is lower than this.
            is_all_sky: cover(&self.scene.view, y - 560 * PX) == 0,
        };
        for ((out, column), index) in rgba.chunks_exact_mut(4).zip(&self.columns).zip(0..) {
            let mut color = self.landscape(column, &shared);
            let ink = i32::from(self.scene.lettering.coverage(index, row)) * 16;
            if ink > 0 {
                let along = ease(ramp(column.x - 200 * PX, 14));
                color = blend(color, blend(rgb(255, 255, 255), rgb(255, 204, 150), along), ink);
            }
            let dither = hash(index + (row << 15), self.time) & 255;
            let byte = |channel: usize| ((color[channel] + dither) >> 8) as u8;
            out.copy_from_slice(&[byte(0), byte(1), byte(2), 255]);
        }
    }

    /// Unlike the shader, this skips the layers that are hidden or absent.
    #[inline(always)]
    fn landscape(&self, column: &Column, row: &Row) -> Color {
        let (view, time, x, y) = (&self.scene.view, self.time, column.x, row.y);
        let dx = (x - 1440 * PX).clamp(-16384, 16384);
        let dy = (y - 570 * PX - times(wave(time * 8), 40 * PX)).clamp(-16384, 16384);
        let square = dx * dx + dy * dy;
        let near = ONE - ramp(square >> 16, 12);
        let near2 = times(near, near);
        let near4 = times(near2, near2);
        let near8 = times(near4, near4);
        let glow = (near8 * 3 + times(near8, near8) * 2) >> 3;

        let mut color = row.sky;
        if y < 480 * PX {
            color = blend(color, rgb(255, 244, 255), starlight(x, y, time));
        }
        color = blend(color, rgb(255, 150, 104), glow);
        if let share @ 1.. = cover(view, (2560 * 2560 - square) / 5120) {
            let sun = blend(rgb(255, 248, 214), rgb(255, 190, 112), ramp(dy + 2400, 12));
            color = blend(color, sun, share);
        }
        if row.is_all_sky {
            return color;
        }

        for ridge in 0..RIDGES {
            if let share @ 1.. = cover(view, y - column.ridge_tops[ridge]) {
                let lit = blend(row.ridge_colors[ridge], rgb(255, 150, 104), glow >> (ridge + 1));
                color = blend(color, lit, share);
            }
        }
        blend(color, rgb(14, 11, 38), cover(view, foreground(x, column.ground_top - y, time)))
    }
}

#[inline(always)]
const fn rgb(red: i32, green: i32, blue: i32) -> Color {
    [red * 256, green * 256, blue * 256]
}

#[inline(always)]
fn times(a: i32, b: i32) -> i32 {
    (a * b) >> 12
}

#[inline(always)]
fn blend(under: Color, over: Color, share: i32) -> Color {
    let channel = |at: usize| under[at] + times(over[at] - under[at], share);
    [channel(0), channel(1), channel(2)]
}

#[inline(always)]
fn ramp(length: i32, bits: u32) -> i32 {
    (length.clamp(0, 1 << bits) << 12) >> bits
}

#[inline(always)]
fn ease(t: i32) -> i32 {
    times(times(t, t), 3 * ONE - 2 * t)
}

#[inline(always)]
fn wave(phase: i32) -> i32 {
    ease(((phase & (2 * ONE - 1)) - ONE).abs())
}

#[inline(always)]
fn cover(view: &View, inside: i32) -> i32 {
    (ONE / 2 + ((inside.clamp(-8192, 8192) * view.sharpness) >> 4)).clamp(0, ONE)
}

#[inline(always)]
fn hash(a: i32, b: i32) -> i32 {
    let h = (a as u32).wrapping_mul(0x9E37_79B1).wrapping_add((b as u32).wrapping_mul(0x85EB_CA77));
    let h = (h ^ (h >> 15)).wrapping_mul(0x2C1B_3C6D);
    ((h ^ (h >> 13)) >> 1) as i32
}

fn crags(x: i32, bits: u32, seed: i32) -> i32 {
    let left = hash(x >> bits, seed) & (ONE - 1);
    let right = hash((x >> bits) + 1, seed) & (ONE - 1);
    left + (((right - left) * (x & ((1 << bits) - 1))) >> bits)
}

fn ridge_top(x: i32, time: i32, ridge: i32) -> i32 {
    let at = x + time * (4 << ridge) + ridge * 777 * PX;
    let seed = ridge + 40;
    let height = crags(at, 12, seed) + (crags(at + 700, 10, seed) >> 2) + (crags(at, 8, seed) >> 5);
    (770 + ridge * 62) * PX - times(height, (150 - ridge * 26) * PX)
}

fn ridge_color(y: i32, ridge: i32) -> Color {
    let rock = blend(rgb(140, 58, 126), rgb(34, 20, 80), ridge * 1365);
    let mist = blend(rgb(246, 132, 128), rgb(132, 64, 142), ridge * 1365);
    blend(rock, mist, ease(ramp(y - (596 + ridge * 84) * PX, 12)))
}

fn ground_top(x: i32, time: i32) -> i32 {
    let at = x + time * 64;
    1062 * PX - times(wave((at >> 2) + 6800), 56 * PX) - times(wave(at >> 1), 10 * PX)
}

fn sky(y: i32) -> Color {
    let t = ramp((y * 21) >> 4, 14);
    let high = blend(rgb(10, 14, 48), rgb(30, 26, 104), t);
    let middle = blend(rgb(30, 26, 104), rgb(190, 48, 140), t);
    let low = blend(rgb(190, 48, 140), rgb(255, 160, 100), t);
    blend(blend(high, middle, t), blend(middle, low, t), t)
}

#[inline(always)]
fn starlight(x: i32, y: i32, time: i32) -> i32 {
    let star = hash(x >> 10, y >> 10);
    let dx = (x & 1023) - 128 - (star & 255) * 3;
    let dy = (y & 1023) - 128 - ((star >> 8) & 255) * 3;
    let shape = ramp(256 + ((star >> 16) & 511) * 2 - dx * dx - dy * dy, 10);
    if shape == 0 {
        return 0;
    }
    let twinkle = ONE / 4 + times(wave((star >> 18) + time * 150), 3 * ONE / 4);
    times(times(shape, twinkle), ramp(480 * PX - y, 13))
}

#[inline(always)]
fn foreground(x: i32, above: i32, time: i32) -> i32 {
    let from_post = (((x + time * 64) & 4095) - 2048).abs();
    let post = (9 * PX - from_post).min(156 * PX - above - (from_post >> 1));
    let from_middle = (above - 80 * PX).abs();
    let rails = 5 * PX - (from_middle - 50 * PX).abs();
    let braces = 4 * PX - (from_middle - (((2048 - from_post) * 3) >> 3)).abs();
    (-above).max(post).max(rails).max(braces)
}
