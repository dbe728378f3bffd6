//! Sharing tried for real: a second process draws the scene, and this one checks every pixel.

use std::time::{Duration, Instant};

use crossfence::{ErrorKind, Receiver, ReceiverOptions, Result, Route, RouteChoice, TextureDesc};
use indicatif::ProgressBar;
use serde_json::{Value, json};

use crate::devices::Candidate;
use crate::exit::err;
use crate::pixels::Picture;
use crate::report::{self, Row};
use crate::scene::Scene;

pub mod sender_process;

use sender_process::SenderProcess;

/// How long a sending process that lives may take to start, over one frame, or to end.
const TIME_LIMIT: Duration = Duration::from_secs(120);

pub struct Trial<'a> {
    pub from: &'a Candidate,
    pub to: &'a Candidate,
    /// Its format is RGBA8.
    pub desc: TextureDesc,
    pub frames: u64,
    pub route: Option<Route>,
}

pub struct Findings {
    pub memory_route: RouteChoice,
    pub sync_route: RouteChoice,
    pub frames: u64,
    pub mismatched_frames: u64,
    first_mismatch: Option<String>,
    pub frame_rate: f64,
    /// The median time from a frame being there, and asked for, to having it.
    pub handoff: Duration,
    pub used_pipeline: bool,
    /// The first wrong frame, or else the last.
    pub picture: Picture,
}

impl Trial<'_> {
    pub fn run(&self, progress: &ProgressBar) -> Result<Findings> {
        let device = self.to.open()?;
        let mut sender = SenderProcess::start(self)?;
        let mut options = ReceiverOptions::new();
        if let Some(route) = self.route {
            options = options.route(route);
        }
        let checked = sender
            .wait_for_stream()
            .and_then(|name| Receiver::with_options(&device, name, &options))
            .and_then(|receiver| check_frames(receiver, self.frames, progress));
        match checked {
            Ok(findings) => sender.finish().map(|()| findings),
            Err(error) => Err(match error.kind() {
                ErrorKind::NotFound | ErrorKind::Ended | ErrorKind::Abandoned => {
                    sender.finish().err().unwrap_or(error)
                }
                _ => error,
            }),
        }
    }
}

fn check_frames(mut receiver: Receiver, frames: u64, progress: &ProgressBar) -> Result<Findings> {
    let desc = receiver.desc();
    let scene = Scene::new(desc);
    let mut found = vec![0; desc.packed_len() as usize];
    let (mut handoffs, mut mismatched_frames) = (Vec::new(), 0);
    let (mut first_mismatch, mut picture, mut used_pipeline) = (None, None, false);
    let started = Instant::now();

    for number in 1..=frames {
        let expected = scene.draw(number);
        let asked_at = crossfence::now();
        let frame = receiver.next(TIME_LIMIT)?;
        handoffs.push(crossfence::now().saturating_sub(frame.handed_over_at().max(asked_at)));
        frame.texture().read(&mut found)?;
        used_pipeline = frame.metadata() == sender_process::BY_PIPELINE;

        let mismatch = describe_mismatch(&found, &expected, desc.width as usize);
        mismatched_frames += u64::from(mismatch.is_some());
        if picture.is_none() && (mismatch.is_some() || number == frames) {
            first_mismatch = mismatch.map(|it| format!("in frame {number}, {it}"));
            let (color_space, alpha_mode) = (frame.color_space(), frame.alpha_mode());
            picture = Some(Picture { desc, bytes: found.clone(), color_space, alpha_mode });
        }
        progress.inc(1);
    }

    handoffs.sort();
    Ok(Findings {
        picture: picture
            .ok_or_else(|| err!(InvalidArgument, "a trial takes at least one frame"))?,
        memory_route: receiver.memory_route().clone(),
        sync_route: receiver.sync_route().clone(),
        frames,
        mismatched_frames,
        first_mismatch,
        frame_rate: frames as f64 / started.elapsed().as_secs_f64(),
        handoff: handoffs[handoffs.len() / 2],
        used_pipeline,
    })
}

fn describe_mismatch(found: &[u8], expected: &[u8], width: usize) -> Option<String> {
    if found == expected {
        return None;
    }
    let pairs = found.chunks(4).zip(expected.chunks(4)).enumerate();
    let mut wrong = pairs.filter(|(_, (found, expected))| found != expected);
    let (at, (found, expected)) = wrong.next()?;
    let (x, y, others) = (at % width, at / width, wrong.count());
    Some(format!("pixel ({x}, {y}) is {found:?}, not {expected:?}, and {others} more are wrong"))
}

impl Findings {
    /// Fails if any pixel was wrong.
    pub fn verdict(&self) -> Result<()> {
        let Self { mismatched_frames, frames, .. } = self;
        self.first_mismatch.as_ref().map_or(Ok(()), |first| {
            Err(err!(Other, "{mismatched_frames} of {frames} frames arrived wrong: {first}"))
        })
    }

    pub fn json(&self) -> Value {
        report::merged([
            report::route_json("memory", &self.memory_route),
            report::route_json("sync", &self.sync_route),
            json!({ "frames": self.frames, "mismatched_frames": self.mismatched_frames }),
        ])
    }

    pub fn route_rows(&self) -> Vec<Row> {
        let memory = report::route_rows("memory", &self.memory_route);
        [memory, report::route_rows("sync", &self.sync_route)].concat()
    }
}

#[cfg(test)]
mod tests {
    use crossfence::{Device, Format, Mode, Sender, SenderOptions};
    use crossfence_testkit::{LONG, unique_name};

    use super::*;

    const DESC: TextureDesc = TextureDesc::new(65, 37, Format::Rgba8);

    fn check(frames: [Vec<u8>; 3]) -> Findings {
        let (device, name) = (Device::cpu(), unique_name("trial"));
        let options = SenderOptions::new().mode(Mode::Lossless);
        let mut sender = Sender::with_options(&device, &name, DESC, &options).unwrap();
        let receiver = Receiver::open(&device, &name).unwrap();
        for pixels in frames {
            let frame = sender.acquire(LONG).unwrap();
            frame.texture().write(&pixels).unwrap();
            frame.publish().unwrap();
        }
        check_frames(receiver, 3, &ProgressBar::hidden()).unwrap()
    }

    fn drawn(numbers: [u64; 3]) -> [Vec<u8>; 3] {
        numbers.map(|number| Scene::new(DESC).draw(number).into_raw())
    }

    #[test]
    fn one_wrong_bit_fails_the_trial_and_its_frame_is_kept() {
        check(drawn([1, 2, 3])).verdict().unwrap();

        let mut frames = drawn([1, 2, 3]);
        *frames[1].last_mut().unwrap() ^= 1;
        let findings = check(frames.clone());
        let error = findings.verdict().unwrap_err().to_string();
        assert!(error.starts_with("1 of 3 frames arrived wrong: in frame 2, pixel (64, 36)"));
        assert_eq!(findings.picture.bytes, frames[1]);
    }

    #[test]
    fn a_repeated_frame_fails_the_trial() {
        assert_eq!(check(drawn([1, 1, 1])).mismatched_frames, 2);
    }

    #[test]
    fn any_stale_row_fails_the_trial() {
        let (fresh, row_len) = (drawn([1, 2, 3]), DESC.width as usize * 4);
        for row in 0..DESC.height as usize {
            let (mut frames, bytes) = (fresh.clone(), row * row_len..(row + 1) * row_len);
            frames[2][bytes.clone()].copy_from_slice(&fresh[1][bytes]);
            assert_eq!(check(frames).mismatched_frames, 1, "row {row}");
        }
    }
}
