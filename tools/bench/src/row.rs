//! What one contender measured.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Error, Result, ensure};
use serde_json::{Value, json};

/// Times are in nanoseconds, each for one of what the case counts.
pub struct Row {
    pub name: String,
    pub median: f64,
    pub p99: f64,
    pub samples: u64,
    /// The mean of CPU time, over every thread of both processes.
    pub cpu: Option<f64>,
    pub threads: Option<u64>,
}

impl Row {
    pub fn new(name: &str, mut times: Vec<f64>) -> Result<Self> {
        ensure!(!times.is_empty(), "nothing was measured for {name}");
        let (median, p99) = (quantile(&mut times, 0.5), quantile(&mut times, 0.99));
        let samples = times.len() as u64;
        Ok(Self { name: name.to_owned(), median, p99, samples, cpu: None, threads: None })
    }

    pub fn with_cpu(self, total: Duration, count: u64) -> Self {
        Self { cpu: Some(nanos(total) / count as f64), ..self }
    }

    pub fn to_json(&self) -> Value {
        json!({
            "name": self.name,
            "median_ns": self.median,
            "p99_ns": self.p99,
            "samples": self.samples,
            "cpu_ns": self.cpu,
            "threads": self.threads,
        })
    }
}

/// By nearest rank.
pub fn quantile(values: &mut [f64], share: f64) -> f64 {
    let rank = (values.len() as f64 * share).ceil() as usize;
    *values.select_nth_unstable_by(rank.max(1) - 1, f64::total_cmp).1
}

pub fn nanos(time: Duration) -> f64 {
    time.as_nanos() as f64
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_json().fmt(f)
    }
}

impl FromStr for Row {
    type Err = Error;

    fn from_str(line: &str) -> Result<Self> {
        let json: Value = line.parse()?;
        let row = || {
            Some(Self {
                name: json["name"].as_str()?.to_owned(),
                median: json["median_ns"].as_f64()?,
                p99: json["p99_ns"].as_f64()?,
                samples: json["samples"].as_u64()?,
                cpu: json["cpu_ns"].as_f64(),
                threads: json["threads"].as_u64(),
            })
        };
        row().with_context(|| format!("not a row: {line}"))
    }
}
