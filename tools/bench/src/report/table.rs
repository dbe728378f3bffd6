//! Markdown tables that also read well in a terminal.

use std::fmt;

pub struct Table {
    /// One that starts with `>` is aligned to the right.
    headings: Vec<&'static str>,
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new(headings: &[&'static str]) -> Self {
        Self { headings: headings.to_vec(), rows: Vec::new() }
    }

    pub fn push(&mut self, row: Vec<String>) {
        self.rows.push(row);
    }
}

/// Leaves out the columns that are empty.
impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = vec![String::new(); self.rows.len() + 2];
        for (column, heading) in self.headings.iter().enumerate() {
            let cells = || self.rows.iter().map(|row| row[column].as_str());
            if cells().all(str::is_empty) {
                continue;
            }
            let (is_right, heading) = (heading.starts_with('>'), heading.trim_start_matches('>'));
            let width = cells().chain([heading]).map(|it| it.chars().count()).fold(3, usize::max);
            let rule = "-".repeat(width - 1) + if is_right { ":" } else { "-" };
            for (line, cell) in lines.iter_mut().zip([heading, &rule].into_iter().chain(cells())) {
                *line += &if is_right {
                    format!("| {cell:>width$} ")
                } else {
                    format!("| {cell:width$} ")
                };
            }
        }
        lines.iter().try_for_each(|line| writeln!(f, "{line}|"))
    }
}

/// To three significant digits.
pub fn number(value: f64) -> String {
    let decimals = (2.0 - value.log10().floor()).clamp(0.0, 4.0) as usize;
    format!("{value:.decimals$}")
}

pub fn time(nanos: f64) -> String {
    let units = [(1e9, "s"), (1e6, "ms"), (1e3, "µs")];
    let (size, unit) = units.into_iter().find(|(size, _)| nanos >= *size).unwrap_or((1.0, "ns"));
    format!("{} {unit}", number(nanos / size))
}
