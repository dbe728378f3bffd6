//! The completer's rules, over a queue whose GPU gets on only when a test says so.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use super::*;
use crate::backend::{Allocation, CheckedMemory, Completion, DeferredReleases};
use crate::types::error::err;

/// How long a call that must block is given to return wrongly. A slow machine cannot fail by it.
const GRACE: Duration = Duration::from_millis(100);

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    fn add(&self, event: impl Into<String>) {
        self.0.lock().unwrap().push(event.into());
    }

    /// The events since the last call.
    fn take(&self) -> String {
        std::mem::take(&mut *self.0.lock().unwrap()).join(", ")
    }
}

impl Timeline for Log {
    fn raise(&self, value: u64) -> Result<()> {
        self.add(format!("cpu signals {value}"));
        Ok(())
    }
}

impl Completion for Log {
    fn complete(&self, token: u64, result: Result<()>) {
        match result {
            Ok(()) => self.add(format!("done {token}")),
            Err(error) => self.add(format!("{:?} {token}", error.kind())),
        }
    }
}

struct HostTimeline(Log);

impl Timeline for HostTimeline {
    fn raise(&self, value: u64) -> Result<()> {
        self.0.add(format!("host at {value}"));
        Ok(())
    }
}

struct Texture;

impl Allocation for Texture {
    fn write(&self, _: &[u8]) -> Result<()> {
        unreachable!()
    }

    fn read(&self, _: &mut [u8]) -> Result<()> {
        unreachable!()
    }

    fn host_copy(&self, _: CheckedMemory<'_>) -> Result<Box<dyn HostCopy>> {
        unreachable!()
    }
}

#[derive(Default)]
struct Staging(LastJob);

impl HostCopy for Staging {
    fn last_job(&self) -> Option<&LastJob> {
        Some(&self.0)
    }
}

fn staging() -> Arc<dyn HostCopy> {
    Arc::new(Staging::default())
}

/// Has new staging memory for each download, and ignores other copies, as wgpu's does.
#[derive(Default)]
struct IndependentCopy(LastJob);

impl HostCopy for IndependentCopy {
    fn last_job(&self) -> Option<&LastJob> {
        Some(&self.0)
    }

    fn reuses_staging(&self) -> bool {
        false
    }

    fn follows_other_downloads(&self) -> bool {
        false
    }
}

fn independent_copy() -> Arc<dyn HostCopy> {
    Arc::new(IndependentCopy::default())
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Quirk {
    #[default]
    None,
    DownloadsInOrder,
    DownloadsBySyncPoint,
    RefusesDownloads,
    RefusesJobs,
    FailsCpuCopies,
    PanicsInCpuCopies,
    DropsWaitJobs,
}

struct CpuCopy(Log, Quirk);

impl HostWork for CpuCopy {
    fn run(&self) -> Result<()> {
        assert!(self.1 != Quirk::PanicsInCpuCopies, "a callback panics");
        if self.1 == Quirk::FailsCpuCopies {
            return Err(err!(OutOfMemory, "no room"));
        }
        self.0.add("cpu copies");
        Ok(())
    }
}

#[derive(Default)]
struct Device {
    completer: Completer,
    log: Log,
    jobs: Mutex<VecDeque<Job>>,
    quirk: Mutex<Quirk>,
}

impl Device {
    fn with_host_timeline() -> Self {
        let log = Log::default();
        let completer = Completer::with_host_timeline(Box::new(HostTimeline(log.clone())));
        Self { completer, log, ..Self::default() }
    }

    fn set_quirk(&self, quirk: Quirk) {
        *self.quirk.lock().unwrap() = quirk;
    }

    fn quirk(&self) -> Quirk {
        *self.quirk.lock().unwrap()
    }

    fn submit(&self, submission: Submission<'_>) -> Result<()> {
        self.completer.prepare(submission).submit(&mut &*self)
    }

    fn timeline(&self) -> Arc<dyn Timeline> {
        Arc::new(self.log.clone())
    }

    fn then(&self, token: u64) -> Option<(Arc<dyn Completion>, u64)> {
        Some((Arc::new(self.log.clone()), token))
    }

    /// Submits what a sender's frame does, with `number` as the signal's value and the token.
    fn publish(&self, copy: Option<&Arc<dyn HostCopy>>, number: u64) -> Result<()> {
        let texture: Arc<dyn Allocation> = Arc::new(Texture);
        let mut steps = Vec::from_iter(copy.map(Step::Download));
        steps.push(Step::Release(&texture));
        self.submit(Submission {
            steps: &steps,
            signal: Some((&self.timeline(), number)),
            then: self.then(number),
            ..Default::default()
        })
    }

    fn step(&self, step: Step<'_>) {
        self.submit(Submission { steps: &[step], ..Default::default() }).unwrap();
    }

    fn queue_wait(&self) {
        let wait = Some((&self.timeline(), 1));
        self.submit(Submission { wait, ..Default::default() }).unwrap();
    }

    /// Lets the GPU reach its next sync point, and gives what has happened since the last look.
    fn advance(&self, waited: Result<()>) -> String {
        let job = self.jobs.lock().unwrap().pop_front().expect("a job is queued");
        job.run(waited);
        self.log.take()
    }

    /// Checks that `call` blocks until the GPU reaches its next sync point. Gives all that happens.
    fn blocks_until_advance(&self, call: impl FnOnce() + Send) -> String {
        let (returned, has_returned) = mpsc::channel::<()>();
        thread::scope(|scope| {
            scope.spawn(move || {
                call();
                drop(returned);
            });
            assert_eq!(has_returned.recv_timeout(GRACE), Err(RecvTimeoutError::Timeout));
            let job = loop {
                match self.jobs.lock().unwrap().pop_front() {
                    Some(job) => break job,
                    None => thread::yield_now(),
                }
            };
            self.log.add("gpu advances");
            job.run(Ok(()));
        });
        self.log.take()
    }

    fn record(&self, event: impl Into<String>) -> Result<()> {
        self.log.add(event);
        Ok(())
    }

    fn cpu_copy(&self) -> Arc<dyn HostWork> {
        Arc::new(CpuCopy(self.log.clone(), self.quirk()))
    }
}

impl Queue for &Device {
    fn wait(&mut self, _: &Arc<dyn Timeline>, _: u64, ended: Job) -> Result<bool> {
        self.log.add("wait");
        if self.quirk() == Quirk::DropsWaitJobs {
            return Ok(false);
        }
        self.jobs.lock().unwrap().push_back(ended);
        Ok(true)
    }

    fn finish_waits(&mut self) {
        if self.quirk() == Quirk::DropsWaitJobs {
            self.log.add("finish waits");
        }
    }

    fn wait_for_host(&mut self, number: u64) {
        self.log.add(format!("wait for host {number}"));
    }

    fn acquire(&mut self, _: &Arc<dyn Allocation>) -> Result<()> {
        self.record("acquire")
    }

    fn release(&mut self, _: &Arc<dyn Allocation>) -> Result<()> {
        self.record("release")
    }

    fn upload_work(&mut self, _: &dyn HostCopy) -> Result<Option<Arc<dyn HostWork>>> {
        Ok(Some(self.cpu_copy()))
    }

    fn upload(&mut self, _: &dyn HostCopy) -> Result<()> {
        self.record("upload")
    }

    fn download(&mut self, _: &dyn HostCopy) -> Result<Download> {
        let download = match self.quirk() {
            Quirk::RefusesDownloads => return Err(err!(AccessDenied, "it is read-only")),
            Quirk::DownloadsInOrder => Download::InOrder,
            Quirk::DownloadsBySyncPoint => Download::BySyncPoint,
            _ => Download::Staged(self.cpu_copy()),
        };
        self.log.add("download");
        Ok(download)
    }

    fn signal(&mut self, _: &Arc<dyn Timeline>, value: u64) -> Result<()> {
        self.record(format!("gpu signals {value}"))
    }

    fn run_after(&mut self, job: Job) -> Result<()> {
        if self.quirk() == Quirk::RefusesJobs {
            return Err(err!(OutOfMemory, "no room"));
        }
        self.jobs.lock().unwrap().push_back(job);
        self.record("sync point")
    }

    fn flush(&mut self) -> Result<()> {
        self.record("flush")
    }
}

#[test]
fn the_gpu_signals_when_the_cpu_has_nothing_to_do() {
    let device = Device::default();
    device.publish(None, 1).unwrap();
    assert_eq!(device.log.take(), "release, gpu signals 1, sync point");
    assert_eq!(device.advance(Ok(())), "done 1");

    device.set_quirk(Quirk::DownloadsInOrder);
    device.publish(Some(&staging()), 2).unwrap();
    assert_eq!(device.log.take(), "download, release, gpu signals 2, sync point");
}

#[test]
fn a_signal_does_not_overtake_its_download() {
    let device = Device::default();
    device.publish(Some(&staging()), 1).unwrap();
    assert_eq!(device.log.take(), "download, release, sync point");
    assert_eq!(device.advance(Ok(())), "cpu copies, cpu signals 1, done 1");

    device.set_quirk(Quirk::DownloadsBySyncPoint);
    device.publish(Some(&staging()), 2).unwrap();
    assert_eq!(device.log.take(), "download, release, sync point");
    assert_eq!(device.advance(Ok(())), "cpu signals 2, done 2");
}

#[test]
fn a_signal_overtakes_neither_an_earlier_download_nor_a_signal_behind_one() {
    let device = Device::default();
    device.step(Step::Download(&staging()));
    device.publish(None, 1).unwrap();
    assert_eq!(device.advance(Ok(())), "download, sync point, release, sync point, cpu copies");
    device.publish(None, 2).unwrap();
    assert_eq!(device.advance(Ok(())), "release, sync point, cpu signals 1, done 1");
    assert_eq!(device.advance(Ok(())), "cpu signals 2, done 2");
    device.publish(None, 3).unwrap();
    assert_eq!(device.log.take(), "release, gpu signals 3, sync point");
}

#[test]
fn an_upload_follows_an_earlier_wait() {
    let device = Device::default();
    device.queue_wait();
    let events = device.blocks_until_advance(|| device.step(Step::Upload(&staging())));
    assert_eq!(events, "wait, flush, gpu advances, upload, flush");
}

#[test]
fn an_upload_follows_the_wait_of_its_own_submission() {
    let device = Device::default();
    let events = device.blocks_until_advance(|| {
        let submission = Submission {
            wait: Some((&device.timeline(), 1)),
            steps: &[Step::Upload(&staging())],
            ..Default::default()
        };
        device.submit(submission).unwrap();
    });
    assert_eq!(events, "wait, gpu advances, upload, flush");
}

#[test]
fn an_upload_follows_an_earlier_download() {
    let device = Device::default();
    device.step(Step::Download(&staging()));
    let events = device.blocks_until_advance(|| device.step(Step::Upload(&staging())));
    assert_eq!(events, "download, sync point, gpu advances, cpu copies, upload, flush");
}

#[test]
fn an_independent_upload_follows_only_waits_and_its_own_downloads() {
    let device = Device::default();
    let copy = independent_copy();
    device.queue_wait();
    let events = device.blocks_until_advance(|| device.step(Step::Upload(&copy)));
    assert_eq!(events, "wait, flush, gpu advances, upload, flush");

    device.step(Step::Download(&copy));
    device.step(Step::Upload(&independent_copy()));
    assert_eq!(device.log.take(), "download, sync point, upload, flush");
    let events = device.blocks_until_advance(|| device.step(Step::Upload(&copy)));
    assert_eq!(events, "gpu advances, cpu copies, upload, flush");
}

#[test]
fn a_download_into_new_staging_memory_waits_for_none() {
    let device = Device::default();
    let copy = independent_copy();
    device.step(Step::Download(&copy));
    device.step(Step::Download(&copy));
    assert_eq!(device.log.take(), "download, sync point, download, sync point");
}

#[test]
fn a_queue_that_reports_no_waits_finishes_them_before_each_copy() {
    let device = Device::default();
    device.set_quirk(Quirk::DropsWaitJobs);
    device.queue_wait();
    device.step(Step::Upload(&staging()));
    assert_eq!(device.log.take(), "wait, flush, finish waits, upload, flush");
    device.step(Step::Download(&staging()));
    assert_eq!(device.log.take(), "finish waits, download, sync point");
}

#[test]
fn a_download_waits_for_its_own_staging_memory_only() {
    let device = Device::default();
    let copy = staging();
    device.step(Step::Download(&copy));
    device.step(Step::Download(&staging()));
    assert_eq!(device.log.take(), "download, sync point, download, sync point");
    let events = device.blocks_until_advance(|| device.step(Step::Download(&copy)));
    assert_eq!(events, "gpu advances, cpu copies, download, sync point");
}

#[test]
fn a_queue_that_can_wait_for_the_host_blocks_no_caller() {
    let device = Device::with_host_timeline();
    let copy = staging();
    device.queue_wait();
    device.step(Step::Upload(&copy));
    assert_eq!(device.log.take(), "wait, flush, sync point, wait for host 1, upload, flush");
    device.publish(Some(&copy), 1).unwrap();
    assert_eq!(
        device.log.take(),
        "wait for host 1, download, release, sync point, wait for host 2, gpu signals 1, sync point"
    );
    assert_eq!(device.advance(Ok(())), "");
    assert_eq!(device.advance(Ok(())), "cpu copies, host at 1");
    assert_eq!(device.advance(Ok(())), "cpu copies, host at 2");
    assert_eq!(device.advance(Ok(())), "done 1");
}

#[test]
fn a_failure_does_not_leave_the_queue_waiting_for_the_host() {
    let device = Device::with_host_timeline();
    device.step(Step::Upload(&staging()));
    device.log.take();
    assert_eq!(device.advance(Err(err!(DeviceLost, "it is lost"))), "host at 1");
}

#[test]
fn a_failure_sticks() {
    let cases = [
        (Quirk::None, Err(err!(DeviceLost, "it is lost")), "DeviceLost"),
        (Quirk::FailsCpuCopies, Ok(()), "OutOfMemory"),
        (Quirk::PanicsInCpuCopies, Ok(()), "Other"),
    ];
    for (quirk, waited, kind) in cases {
        let device = Device::default();
        device.set_quirk(quirk);
        device.publish(Some(&staging()), 1).unwrap();
        device.set_quirk(Quirk::None);
        device.publish(Some(&staging()), 2).unwrap();
        device.log.take();
        assert_eq!(device.advance(waited), format!("{kind} 1"));
        assert_eq!(device.advance(Ok(())), format!("{kind} 2"));
        // The failed jobs count as run, so this does not block.
        device.step(Step::Upload(&staging()));
    }
}

#[test]
fn a_refused_download_still_releases_and_neither_signals_nor_completes() {
    let device = Device::default();
    device.set_quirk(Quirk::RefusesDownloads);
    device.publish(Some(&staging()), 1).unwrap_err();
    assert_eq!(device.log.take(), "release, flush");
    assert!(device.jobs.lock().unwrap().is_empty());
}

#[test]
fn nothing_waits_for_a_job_that_the_queue_refused() {
    let device = Device::default();
    device.set_quirk(Quirk::RefusesJobs);
    device.publish(Some(&staging()), 1).unwrap_err();
    device.set_quirk(Quirk::None);
    device.publish(None, 2).unwrap();
    assert_eq!(
        device.advance(Ok(())),
        "download, release, release, gpu signals 2, sync point, done 2"
    );
}

#[test]
fn only_a_release_is_deferred_and_its_completion_learns_of_a_failure() {
    let device = Device::default();
    let deferred = DeferredReleases::default();
    let texture: Arc<dyn Allocation> = Arc::new(Texture);
    let copy = staging();
    let defer = |steps: &[Step<'_>], number, can_defer| {
        let signal = Some((&device.timeline(), number));
        let submission =
            Submission { wait: None, steps, signal, then: device.then(number), can_defer };
        deferred.defer(submission, err!(InvalidState, "the queue is busy"))
    };
    defer(&[Step::Download(&copy), Step::Release(&texture)], 1, true).unwrap();
    defer(&[Step::Release(&texture)], 2, false).unwrap_err();
    defer(&[Step::Release(&texture)], 3, true).unwrap();
    assert_eq!(device.log.take(), "");

    device.set_quirk(Quirk::RefusesDownloads);
    deferred.run(|submission| device.submit(submission));
    assert_eq!(
        device.advance(Ok(())),
        "release, flush, AccessDenied 1, release, gpu signals 3, sync point, done 3"
    );
    deferred.run(|_| panic!("none is left"));
}

/// Passes each sync point when the test sends its result.
struct Gpu(mpsc::Receiver<Result<()>>, Log);

impl Waiter for Gpu {
    type SyncPoint = ();

    fn wait(&mut self, (): ()) -> Result<()> {
        self.0.recv().unwrap()
    }

    fn leave_thread(&mut self) {
        self.1.add("thread ends");
    }
}

fn start_thread(device: &Device) -> (CompletionThread<()>, mpsc::Sender<Result<()>>) {
    let (pass, passed) = mpsc::channel();
    let gpu = Gpu(passed, device.log.clone());
    (CompletionThread::start("test", Arc::default(), gpu).unwrap(), pass)
}

struct Panics;

impl Completion for Panics {
    fn complete(&self, _: u64, _: Result<()>) {
        panic!("a completion panics");
    }
}

#[test]
fn dropping_the_thread_waits_for_every_completion_in_order() {
    let device = Device::default();
    let (completions, pass) = start_thread(&device);
    for then in [device.then(1), Some((Arc::new(Panics), 0)), device.then(2), device.then(3)] {
        device.submit(Submission { then, ..Default::default() }).unwrap();
    }
    device.log.take();
    for job in device.jobs.lock().unwrap().drain(..) {
        completions.push((), job);
    }
    let log = &device.log;
    thread::scope(|scope| {
        scope.spawn(move || {
            drop(completions);
            log.add("dropped");
        });
        thread::sleep(GRACE);
        for result in [Ok(()), Ok(()), Ok(()), Err(err!(DeviceLost, "it is lost"))] {
            pass.send(result).unwrap();
        }
    });
    assert_eq!(log.take(), "done 1, done 2, DeviceLost 3, thread ends, dropped");
}

/// Drops the thread that it runs on, as the last frame of a device does.
struct LastOwner(Mutex<Option<CompletionThread<()>>>, mpsc::Sender<()>);

impl Completion for LastOwner {
    fn complete(&self, _: u64, _: Result<()>) {
        drop(self.0.lock().unwrap().take());
        self.1.send(()).unwrap();
    }
}

#[test]
fn a_completion_can_drop_its_own_thread() {
    let device = Device::default();
    let (completions, pass) = start_thread(&device);
    let jobs = completions.jobs.clone();
    let (dropped, has_dropped) = mpsc::channel();
    let owner = Arc::new(LastOwner(Mutex::new(Some(completions)), dropped));
    device.submit(Submission { then: Some((owner, 0)), ..Default::default() }).unwrap();
    jobs.push((), device.jobs.lock().unwrap().pop_front().unwrap());
    pass.send(Ok(())).unwrap();
    has_dropped.recv().expect("the drop returns");
}
