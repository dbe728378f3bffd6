//! The command line, and the order of a run.

use std::io::{Write, stdout};

use anyhow::{Context, Result, bail, ensure};

use crate::cases::{CASES, Case};
use crate::figures::FIGURES;
use crate::report::Report;
use crate::side;

pub fn run() -> Result<()> {
    let (mut json, mut writes_docs, mut chosen) = (false, false, Vec::new());
    for arg in std::env::args().skip(1) {
        match arg.as_str() {
            "--json" => json = true,
            "--write-docs" => writes_docs = true,
            "--list" => return Ok(write!(stdout(), "{}", list())?),
            flag if flag.starts_with('-') => bail!("no option `{flag}`"),
            name => chosen.push(case_named(name)?.name),
        }
    }

    ensure!(chosen.is_empty() || !writes_docs, "--write-docs takes a run of every case");

    let mut report = Report::new()?;
    for case in CASES.iter().filter(|case| chosen.is_empty() || chosen.contains(&case.name)) {
        eprintln!("bench: {}", case.name);
        report.add(case, side::run(case).with_context(|| format!("case {}", case.name))?)?;
    }
    if writes_docs {
        report.write_docs()?;
    }
    if json {
        writeln!(stdout(), "{:#}", report.to_json())?;
    } else {
        write!(stdout(), "{report}")?;
    }
    Ok(())
}

/// A figure's key stands for the case that measures it.
pub fn case_named(name: &str) -> Result<&'static Case> {
    let name = FIGURES.iter().find(|figure| figure.key == name).map_or(name, |figure| figure.case);
    let found = CASES.iter().find(|case| case.name == name);
    found.with_context(|| format!("no case `{name}`; there are\n\n{}", list()))
}

fn list() -> String {
    CASES.iter().map(|case| format!("{:12}{}\n", case.name, case.title)).collect()
}
