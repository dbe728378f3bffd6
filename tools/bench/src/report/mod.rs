//! A run's results, as tables and as JSON.

mod chart;
mod docs;
mod table;

use std::{fmt, fs};

use anyhow::{Context, Result};
use crossfence_vulkan::VulkanDevice;
use serde_json::{Value, json};

use self::table::{Table, number, time};
use super::cases::Case;
use super::figures::{FIGURES, Figure};
use super::links::gstreamer_version;
use super::row::Row;

pub struct Report {
    machine: String,
    cases: Vec<(&'static Case, Vec<Row>)>,
    /// One for each of `FIGURES`, if its case ran.
    values: Vec<Option<f64>>,
}

impl Report {
    pub fn new() -> Result<Self> {
        Ok(Self { machine: machine()?, cases: Vec::new(), values: vec![None; FIGURES.len()] })
    }

    pub fn add(&mut self, case: &'static Case, rows: Vec<Row>) -> Result<()> {
        for (figure, value) in FIGURES.iter().zip(&mut self.values) {
            if figure.case == case.name {
                let lacking = || format!("case {} lacks a row for {}", case.name, figure.key);
                *value = Some(figure.value(&rows).with_context(lacking)?);
            }
        }
        self.cases.push((case, rows));
        Ok(())
    }

    fn figures(&self) -> impl Iterator<Item = (&'static Figure, f64)> {
        FIGURES.iter().zip(&self.values).filter_map(|(figure, value)| Some((figure, (*value)?)))
    }

    pub fn to_json(&self) -> Value {
        let mut json = json!({ "machine": self.machine });
        for (figure, value) in self.figures() {
            json[figure.key] = value.into();
        }
        for (case, rows) in &self.cases {
            json["cases"][case.name] = rows.iter().map(Row::to_json).collect();
        }
        json
    }

    fn figure_table(&self) -> Table {
        let mut table = Table::new(&["Key", "What", ">Measured", ">At most", ""]);
        for (figure, value) in self.figures() {
            let target = figure.at_most.map(|it| it.to_string()).unwrap_or_default();
            let verdict = if figure.at_most.is_some_and(|it| value > it) { "missed" } else { "" };
            let key = format!("`{}`", figure.key);
            table.push(vec![key, figure.what.into(), number(value), target, verdict.into()]);
        }
        table
    }
}

fn case_table(case: &Case, rows: &[Row]) -> Table {
    let mut table =
        Table::new(&[case.title, ">Median", ">p99", ">CPU time", ">Frames a second", ">Threads"]);
    for row in rows {
        let cpu = row.cpu.map(time).unwrap_or_default();
        let rate = if case.shows_rate { number(1e9 / row.median) } else { String::new() };
        let threads = row.threads.map(|it| it.to_string()).unwrap_or_default();
        table.push(vec![row.name.clone(), time(row.median), time(row.p99), cpu, rate, threads]);
    }
    table
}

fn machine() -> Result<String> {
    let info = fs::read_to_string("/proc/cpuinfo")?;
    let field = |name| {
        let line = info.lines().find(|line| line.starts_with(name))?;
        Some(line.split_once(':')?.1.trim())
    };
    let model = field("model name").unwrap_or(std::env::consts::ARCH);
    let cores = std::thread::available_parallelism()?;
    let is_virtual = field("flags").is_some_and(|it| it.split(' ').any(|it| it == "hypervisor"));
    let kind = if is_virtual { ", in a virtual machine" } else { "" };
    let release = rustix::system::uname().release().to_string_lossy().into_owned();
    let version: Vec<_> = release.split(['.', '-']).take(2).collect();
    let mut parts =
        vec![format!("{model}, {cores} cores{kind}"), format!("Linux {}", version.join("."))];
    parts.extend(VulkanDevice::new().map(|device| format!("Vulkan on {}", device.adapter().name)));
    parts.extend(gstreamer_version());
    Ok(parts.join("; "))
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n", self.machine)?;
        for (case, rows) in &self.cases {
            writeln!(f, "{}", case_table(case, rows))?;
        }
        write!(f, "{}", self.figure_table())
    }
}
