use std::path::PathBuf;

use crossfence::{Format, Route};
use serde_json::json;

use crate::devices::{Api, Survey};
use crate::exit::Outcome;
use crate::output::{self, note};
use crate::parse::{self, Size};
use crate::pixels::PngFile;
use crate::report::{self, row};
use crate::trial::{Findings, Trial};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  crossfence demo
  crossfence demo --from vulkan --to cpu --size 3840x2160 --frames 10
  crossfence demo --route mapped --json")]
pub struct Args {
    /// The API that draws
    #[arg(long, value_name = "API", ignore_case = true, default_value = "auto")]
    from: Api,
    /// The API that receives and checks
    #[arg(long, value_name = "API", ignore_case = true, default_value = "auto")]
    to: Api,
    /// The size of the shared texture
    #[arg(long, value_name = "WxH", value_parser = parse::size, default_value = "1920x1080")]
    size: Size,
    /// How many frames to draw and check
    #[arg(long, value_name = "N", value_parser = parse::count, default_value = "60")]
    frames: u64,
    /// Where to save the last frame, or the first wrong one
    #[arg(long, value_name = "FILE.png", default_value = "crossfence-demo.png")]
    out: PathBuf,
    /// Demand a route for memory: native, mapped or copied
    #[arg(long)]
    route: Option<Route>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Outcome {
    let (senders, mut checkers) = (Survey::of(args.from, None)?, Survey::of(args.to, None)?);
    let file = PngFile::prepare(&args.out)?;
    for (api, why) in &senders.missing {
        note!("running without {api}: {why}");
    }
    let (from, ()) = senders.first_that(|_| Ok(()))?;
    checkers.prefer(Some(&from.adapter));
    let (to, desc) = (&checkers.candidates[0], args.size.with(Format::Rgba8));

    let trial = Trial { from, to, desc, frames: args.frames, route: args.route };
    let findings = trial.run(&output::progress("frames checked", Some(args.frames)))?;
    file.save(&findings.picture)?;
    let printed = print(&args, &trial, &findings);
    findings.verdict()?;
    printed
}

fn print(args: &Args, trial: &Trial<'_>, findings: &Findings) -> Outcome {
    let (Trial { from, to, .. }, Size(width, height)) = (trial, args.size);
    let Findings { frames, mismatched_frames, frame_rate, .. } = findings;
    let handoff_us = findings.handoff.as_secs_f64() * 1e6;
    if args.json {
        let summary = json!({
            "width": width,
            "height": height,
            "pipeline": findings.used_pipeline,
            "frame_rate": frame_rate,
            "handoff_us": handoff_us,
            "out": args.out.to_string_lossy(),
        });
        return output::json(&report::merged([
            report::pair_json(from, to),
            summary,
            findings.json(),
        ]));
    }
    let how = if findings.used_pipeline { ", with a graphics pipeline" } else { "" };
    let verdict = match mismatched_frames {
        0 => "every pixel right".to_owned(),
        count => format!("{count} of them WRONG"),
    };
    let sides = [
        row("drawn by", format!("{from}{how}")),
        row("checked by", format!("{to}, in another process")),
    ];
    let results = [
        row("frames", format!("{frames} at {width}x{height}, {verdict}")),
        row("frame rate", format!("{frame_rate:.1} a second, drawing and checking included")),
        row("hand-off", format!("{handoff_us:.1} µs (median)")),
        row("saved", args.out.display()),
    ];
    output::table(sides.into_iter().chain(findings.route_rows()).chain(results))
}
