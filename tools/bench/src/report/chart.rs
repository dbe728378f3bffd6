//! The chart: a panel of bars for each of four cases, each on a linear scale of its own.

use std::fmt::Write;

use anyhow::{Context, Result};

use super::Report;
use super::table::time;

const OURS: &str = "#1f6feb";
const THEIRS: &str = "#9aa4af";
const PANEL: (usize, usize) = (440, 134);
const MARGIN: usize = 16;
const LABEL_WIDTH: usize = 170;
const LONGEST_BAR: f64 = 190.0;

/// The rows of which it shows the best, its label and its colour.
type Bar = (&'static [&'static str], &'static str, &'static str);

const PANELS: [(&str, &[Bar]); 4] = [
    (
        "fence",
        &[
            (
                &["cache line", "cache line, pausing", "cache line, exchanging"],
                "a bare cache line",
                THEIRS,
            ),
            (&["fence"], "crossfence", OURS),
            (&["libxshmfence"], "libxshmfence", THEIRS),
        ],
    ),
    (
        "frame",
        &[
            (&["64x64, polling"], "crossfence, 64x64", OURS),
            (&["7680x4320, polling"], "crossfence, 7680x4320", OURS),
            (&["iceoryx2, polling"], "iceoryx2", THEIRS),
        ],
    ),
    (
        "vulkan",
        &[
            (&["one process"], "in one process", THEIRS),
            (&["native"], "crossfence, native", OURS),
            (&["copied"], "crossfence, copied", OURS),
            (&["read-back, socket, upload"], "read-back, socket, upload", THEIRS),
        ],
    ),
    (
        "4k_read",
        &[
            (&["crossfence"], "crossfence", OURS),
            (&["shmsink"], "shmsink", THEIRS),
            (&["unixfdsink"], "unixfdsink", THEIRS),
            (&["shmsink, copying"], "shmsink, copying", THEIRS),
        ],
    ),
];

pub fn draw(report: &Report) -> Result<String> {
    let (width, height) = (2 * (PANEL.0 + MARGIN), 2 * PANEL.1 + 4 * MARGIN);
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' \
         viewBox='0 0 {width} {height}' font-family='sans-serif' font-size='12' fill='#1f2328'>\n\
         <rect width='{width}' height='{height}' fill='white'/>\n"
    );
    for (index, (name, bars)) in PANELS.into_iter().enumerate() {
        let (case, rows) = report.cases.iter().find(|it| it.0.name == name).context(name)?;
        let median = |(names, label, _): &Bar| {
            let named = rows.iter().filter(|row| names.contains(&row.name.as_str()));
            named.map(|row| row.median).reduce(f64::min).context(*label)
        };
        let medians = bars.iter().map(median).collect::<Result<Vec<f64>>>()?;
        let longest = medians.iter().copied().fold(0.0, f64::max);

        let (x, y) = (MARGIN + index % 2 * PANEL.0, MARGIN + index / 2 * PANEL.1);
        writeln!(svg, "<g transform='translate({x} {y})'>")?;
        writeln!(svg, "<text y='14' font-size='14' font-weight='bold'>{}</text>", case.title)?;
        for (row, ((_, label, color), median)) in bars.iter().zip(medians).enumerate() {
            let (top, len) = (30 + row * 26, (median / longest * LONGEST_BAR).max(1.0));
            let (line, end) = (top + 13, LABEL_WIDTH as f64 + len + 6.0);
            writeln!(
                svg,
                "<text x='{}' y='{line}' text-anchor='end'>{label}</text>\
                 <rect x='{LABEL_WIDTH}' y='{top}' width='{len:.1}' height='18' fill='{color}'/>\
                 <text x='{end:.1}' y='{line}'>{}</text>",
                LABEL_WIDTH - 8,
                time(median)
            )?;
        }
        writeln!(svg, "</g>")?;
    }
    writeln!(
        svg,
        "<text x='{MARGIN}' y='{}' fill='#59636e'>Medians; shorter is better. Each panel has its \
         own scale. The GPU is a software one.</text>\n</svg>",
        height - MARGIN
    )?;
    Ok(svg)
}
