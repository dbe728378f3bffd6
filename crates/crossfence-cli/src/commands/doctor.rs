use crossfence::{
    Buffer, Device, DeviceFence, Directory, Format, Handle, KeyedMutex, Kind, Name, Result,
    RouteChoice, Texture, TextureDesc,
};
use indicatif::ProgressBar;
use serde_json::{Value, json};

use crate::devices::Survey;
use crate::exit::{Outcome, err};
use crate::output;
use crate::report::{self, Row, row};
use crate::trial::Trial;

/// Odd, so that rows are padded.
const TRIAL_DESC: TextureDesc = TextureDesc::new(333, 187, Format::Rgba8);
/// More than a ring starts with, so that textures are used again.
const TRIAL_FRAMES: u64 = 8;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  crossfence doctor           share frames between every pair of devices, and compare the pixels
  crossfence doctor camera    see by which route each device would open it")]
pub struct Args {
    /// The object to open; a stream does not count this as a receiver
    name: Option<Name>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

/// What was tried, in both forms, and whether that is a failure.
struct Report {
    json: Value,
    rows: Vec<Row>,
    verdict: Result<()>,
}

pub fn run(args: Args) -> Outcome {
    let survey = Survey::all()?;
    let Report { mut json, mut rows, verdict } = match &args.name {
        Some(name) => open_everywhere(name, &survey)?,
        None => try_pairs(&survey),
    };
    let missing = survey.missing.iter();
    rows.extend(missing.clone().map(|(api, why)| row(&api.to_string(), format!("missing: {why}"))));
    json["missing"] = missing
        .map(|(api, why)| json!({ "api": api.to_string(), "reason": why.to_string() }))
        .collect();
    let printed = if args.json { output::json(&json) } else { output::table(rows) };
    verdict?;
    printed
}

fn indented(rows: Vec<Row>) -> impl Iterator<Item = Row> {
    rows.into_iter().map(|[label, text]| [format!("  {label}"), text])
}

fn open_everywhere(name: &Name, survey: &Survey) -> Result<Report> {
    let kind = Directory::inspect(name)?.description.kind;
    let (mut devices, mut rows, mut results) = (Vec::new(), Vec::new(), Vec::new());
    for candidate in &survey.candidates {
        let opened = candidate.open().and_then(|device| open(name, kind, &device));
        let mut parts = vec![report::device_json(candidate), json!({ "works": opened.is_ok() })];
        let outcome = if opened.is_ok() { "opens" } else { "does not open" };
        rows.push(row(&candidate.label(), format!("{outcome} with {candidate}")));
        match &opened {
            Ok(routes) => {
                for (what, route) in routes {
                    parts.push(report::route_json(what, route));
                    rows.extend(indented(report::route_rows(what, route)));
                }
            }
            Err(error) => {
                parts.push(json!({ "error": error.to_string() }));
                rows.push(row("  because", error));
            }
        }
        devices.push(report::merged(parts));
        results.push(opened.map(drop));
    }
    let verdict = results.into_iter().reduce(|first, next| first.or_else(|it| next.or(Err(it))));
    let verdict = verdict.unwrap_or(Ok(()));
    Ok(Report {
        json: json!({ "name": name.to_string(), "kind": kind.to_string(), "devices": devices }),
        rows,
        verdict: verdict.map_err(|error| error.context(format_args!("no device opens {name:?}"))),
    })
}

/// Really imports the object, and gives the routes that it took.
fn open(name: &Name, kind: Kind, device: &Device) -> Result<Vec<(&'static str, RouteChoice)>> {
    Ok(match kind {
        Kind::Stream => {
            let stream = Directory::probe(device, name)?;
            vec![("memory", stream.memory_route), ("sync", stream.sync_route)]
        }
        Kind::Texture => vec![("memory", Texture::open(device, name)?.route().clone())],
        Kind::Buffer => vec![("memory", Buffer::open(device, name)?.route().clone())],
        Kind::Fence => vec![("sync", DeviceFence::open(device, name)?.route().clone())],
        Kind::KeyedMutex => KeyedMutex::import(&Handle::open(name)?).map(|_| Vec::new())?,
        _ => return Err(err!(Unsupported, "only its own API's calls can open a {kind} object")),
    })
}

fn try_pairs(survey: &Survey) -> Report {
    let devices = &survey.candidates;
    let progress = output::progress("pairs of devices", Some(devices.len().pow(2) as u64));
    let mut rows: Vec<_> = devices.iter().map(|it| row(&it.label(), &it.adapter.name)).collect();
    let (mut pairs, mut failures) = (Vec::new(), 0);
    for (from, to) in devices.iter().flat_map(|from| devices.iter().map(move |to| (from, to))) {
        let label = format!("{} -> {}", from.label(), to.label());
        progress.set_message(label.clone());
        let trial = Trial { from, to, desc: TRIAL_DESC, frames: TRIAL_FRAMES, route: None };
        let findings = trial.run(&ProgressBar::hidden());
        let failure = findings.as_ref().map_or_else(|it| Err(it.clone()), |it| it.verdict()).err();

        let outcome = match &failure {
            None => format!("works: {TRIAL_FRAMES} frames across processes, every pixel right"),
            Some(error) => format!("FAILS: {error}"),
        };
        rows.extend([row("", ""), row(&label, outcome)]);
        rows.extend(findings.iter().flat_map(|it| indented(it.route_rows())));
        let verdict = json!({
            "works": failure.is_none(),
            "error": failure.as_ref().map(ToString::to_string),
        });
        let found = findings.iter().map(|it| it.json());
        pairs.push(report::merged(found.chain([report::pair_json(from, to), verdict])));
        failures += usize::from(failure.is_some());
        progress.inc(1);
    }
    let verdict = match failures {
        0 => Ok(()),
        _ => Err(err!(Other, "{failures} of {} pairs of devices cannot share", pairs.len())),
    };
    Report { json: json!({ "pairs": pairs }), rows, verdict }
}
