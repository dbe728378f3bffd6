use crossfence::{HandleType, Result};
use serde_json::{Value, json};

use crate::devices::{Abilities, Candidate, Survey};
use crate::exit::Outcome;
use crate::output::{self, note};
use crate::report::{self, Row, row};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  crossfence adapters
  crossfence adapters --json")]
pub struct Args {
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Outcome {
    let survey = Survey::all()?;
    for (api, why) in &survey.missing {
        note!("no {api} adapter: {why}");
    }
    let asked = survey.candidates.iter().map(|it| (it, it.open().and_then(|it| it.abilities())));
    match args.json {
        true => output::json(&asked.map(to_json).collect()),
        false => output::table(asked.flat_map(to_rows)),
    }
}

fn names(types: &[HandleType]) -> Vec<String> {
    types.iter().map(HandleType::to_string).collect()
}

fn to_json((device, abilities): (&Candidate, Result<Abilities>)) -> Value {
    let mut parts = vec![report::device_json(device)];
    match abilities {
        Ok(Abilities { handles, host_memory }) => {
            parts.extend(handles.iter().map(|(key, types)| json!({ *key: names(types) })));
            parts.push(json!({ "host_memory": host_memory }));
        }
        Err(error) => parts.push(json!({ "error": error.to_string() })),
    }
    report::merged(parts)
}

fn to_rows((device, abilities): (&Candidate, Result<Abilities>)) -> Vec<Row> {
    let detail = |key: &str, text: &str| row(&format!("  {}", key.replace('_', " ")), text);
    let mut rows = vec![row(&device.label(), &device.adapter.name)];
    let ids = report::adapter_ids(&device.adapter);
    rows.extend(ids.iter().filter_map(|(key, id)| Some(detail(key, id.as_ref()?))));
    match abilities {
        Ok(Abilities { handles, host_memory }) => {
            rows.extend(handles.iter().map(|(key, types)| match types.is_empty() {
                true => detail(key, "none"),
                false => detail(key, &names(types).join(", ")),
            }));
            rows.push(detail("host_memory", if host_memory { "used in place" } else { "copied" }));
        }
        Err(error) => rows.push(detail("unusable", &error.to_string())),
    }
    rows
}
