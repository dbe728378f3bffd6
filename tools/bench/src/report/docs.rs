//! Puts a run's figures into `docs/internals/performance.md`, each between its pair of comments.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use super::{Report, case_table, chart};

const END: &str = "<!-- end -->";

impl Report {
    pub fn write_docs(&self) -> Result<()> {
        let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/internals");
        let mut page = fs::read_to_string(docs.join("performance.md"))?;
        fill(&mut page, "machine", &format!("{}.\n", self.machine))?;
        fill(&mut page, "figures", &self.figure_table().to_string())?;
        for (case, rows) in &self.cases {
            fill(&mut page, case.name, &case_table(case, rows).to_string())?;
        }
        fs::write(docs.join("performance.svg"), chart::draw(self)?)?;
        Ok(fs::write(docs.join("performance.md"), page)?)
    }
}

fn fill(page: &mut String, name: &str, text: &str) -> Result<()> {
    let mark = format!("<!-- bench: {name} -->");
    let lacking = || format!("docs/internals/performance.md has no `{mark}` with an `{END}`");
    let start = page.find(&mark).with_context(lacking)? + mark.len();
    let len = page[start..].find(END).with_context(lacking)?;
    page.replace_range(start..start + len, &format!("\n\n{text}\n"));
    Ok(())
}
