//! Starts the workers, kills or freezes the victims, and checks on the survivors.

use std::thread;
use std::time::{Duration, Instant};

use clap::ValueEnum;
use crossfence::Mode;
use crossfence_testkit::{LONG, unique_name};
use fastrand::Rng;

use crate::folder::Folder;
use crate::footprint::Footprint;
use crate::plan::{Fault, FaultPoint, Gpu, Role, StressRun};
use crate::roles::Probe;
use crate::statistics::Statistics;
use crate::status::{Activity, Word};
use crate::worker::{Worker, WorkerConfig, lavapipe};

/// More frames than can be on their way, so that one who has had these is being served.
const PROGRESS_STEP: u64 = 8;
/// How often a victim is looked at for the point that a fault targets.
const MOST_LOOKS: usize = 100;

struct Supervisor {
    run: StressRun,
    rng: Rng,
    name: String,
    observers: Vec<Worker>,
    victims: Vec<Worker>,
    /// The name's owner, unless that is a victim. It is dropped after those who would miss it.
    owner: Option<Worker>,
    auditor: Worker,
    owners_killed: u64,
    checkpoints: u64,
    stats: Statistics,
    /// Last, so that it outlives the workers.
    folder: Folder,
}

impl StressRun {
    /// Whether this machine has the driver of the run's device.
    pub fn has_driver(self) -> bool {
        self.gpu == Gpu::Cpu || lavapipe().is_some()
    }

    /// Injects faults until `is_over`.
    pub fn execute(self, seed: u64, mut is_over: impl FnMut(&Statistics) -> bool) -> Statistics {
        let mut supervisor = Supervisor::new(self, seed);
        let before = supervisor.footprints_at_checkpoint();
        while !is_over(&supervisor.stats) {
            supervisor.inject_fault();
        }
        supervisor.audit(&before);
        supervisor.end()
    }
}

impl Supervisor {
    fn new(run: StressRun, seed: u64) -> Self {
        let (StressRun { scenario, gpu, .. }, mut rng) = (run, Rng::with_seed(seed));
        let name = [r"Local\", r"Global\"][rng.usize(..2)].to_owned() + &unique_name("soak");
        let config =
            WorkerConfig { role: Role::Auditor, is_victim: false, scenario, gpu, name, seed };
        let folder = Folder::create();
        let mut supervisor = Self {
            run,
            rng,
            auditor: Worker::spawn(&config, &folder),
            name: config.name,
            owner: None,
            observers: Vec::new(),
            victims: Vec::new(),
            owners_killed: 0,
            checkpoints: 0,
            stats: Statistics::default(),
            folder,
        };
        supervisor.start_owner();
        // Each of these starts what the auditor then keeps for good.
        Probe::value_variants().iter().for_each(|&probe| supervisor.expect_name(probe, true));
        supervisor.observers =
            scenario.observers().iter().map(|&it| supervisor.spawn(it, false)).collect();
        supervisor
    }

    fn spawn(&mut self, role: Role, is_victim: bool) -> Worker {
        let (StressRun { scenario, gpu, .. }, name) = (self.run, self.name.clone());
        let config = WorkerConfig { role, is_victim, scenario, gpu, name, seed: self.rng.u64(..) };
        Worker::spawn(&config, &self.folder)
    }

    fn workers(&self) -> impl Iterator<Item = &Worker> {
        self.owner.iter().chain(&self.observers).chain(&self.victims)
    }

    /// Waits for what must come about. Only a hang takes this long.
    fn until(&mut self, what: &str, mut has_come: impl FnMut(&mut Self) -> bool) {
        let started = Instant::now();
        while !has_come(self) {
            self.workers().for_each(assert_not_failed);
            if started.elapsed() > LONG {
                panic!("it never came about that {what}: {:?}", Vec::from_iter(self.workers()));
            }
            thread::sleep(Duration::from_micros(500));
        }
    }

    /// Starts an owner that keeps the name, if there is none.
    fn start_owner(&mut self) {
        if self.owner.is_none() {
            self.owner = Some(self.spawn(self.run.scenario.owner(), false));
            let has_begun = |owner: &Worker| owner.status.get(Word::Progress) > 0;
            self.until("the owner begins", |it| it.owner.iter().all(has_begun));
        }
    }

    fn start_victims(&mut self) {
        if let Some(owner) = self.owner.take_if(|_| self.run.scenario.targets_owner()) {
            self.kill(owner);
        }
        let roles = self.run.scenario.victims();
        for &role in roles {
            let wanted = roles.iter().filter(|&&it| it == role).count();
            if self.victims.iter().filter(|it| it.role == role).count() < wanted {
                let victim = self.spawn(role, true);
                self.victims.push(victim);
            }
        }
    }

    fn inject_fault(&mut self) {
        self.start_victims();
        let (index, is_targeted) = self.choose_target();
        if !is_targeted && self.rng.bool() {
            self.expect_progress();
        }
        let point = match self.run.fault {
            Fault::Kill => self.kill_victim(index),
            Fault::Freeze => self.freeze_victim(index),
        };
        *self.stats.hits.entry(point).or_default() += 1;
    }

    /// Chooses a victim, and lets a random time pass. Mostly it then goes on looking, at random
    /// times, until the victim is at the point that has been hit least.
    fn choose_target(&mut self) -> (usize, bool) {
        let mut targets = self.run.scenario.targets().to_vec();
        self.rng.shuffle(&mut targets);
        let is_targeted = self.rng.u8(..4) != 0;
        if is_targeted {
            targets.sort_by_key(|target| self.stats.hits_at(target));
        }
        let (role, activity) = targets[0];
        self.rng.shuffle(&mut self.victims);
        let index = self.victims.iter().position(|it| it.role == role).unwrap();
        self.until("a victim starts", |it| it.victims[index].status.activity() != Activity::Start);
        thread::sleep(Duration::from_micros(self.rng.u64(..3000)));
        for _ in 0..if is_targeted { MOST_LOOKS } else { 0 } {
            // A brief activity is seen only by watching for it.
            let (status, started) = (&self.victims[index].status, Instant::now());
            while started.elapsed() < Duration::from_micros(30) {
                if status.activity() == activity {
                    return (index, true);
                }
            }
            thread::sleep(Duration::from_micros(self.rng.u64(..200)));
        }
        (index, is_targeted)
    }

    /// Kills a worker, and sees that its death, if it is the owner's, is learnt of.
    fn kill(&mut self, worker: Worker) -> FaultPoint {
        let is_attached = |it: &Self| {
            matches!(it.observers[0].status.activity(), Activity::Wait | Activity::Hold)
        };
        let (was_attached, killed_at) = (is_attached(self), crossfence::now());
        let Worker { role, peer, status } = worker;
        peer.kill();
        assert_eq!(status.get(Word::HasFailed), 0, "a {role:?} has failed");
        if role == self.run.scenario.owner() {
            self.owners_killed += 1;
            self.until("the death is learnt of", |it| !is_attached(it));
            let learnt_at = Duration::from_nanos(self.observers[0].status.get(Word::AbandonedAt));
            self.stats.delays.extend(learnt_at.checked_sub(killed_at).filter(|_| was_attached));
        }
        (role, status.activity())
    }

    fn kill_victim(&mut self, index: usize) -> FaultPoint {
        let victim = self.victims.remove(index);
        let point @ (role, _) = self.kill(victim);
        let probe = *self.rng.choice(Probe::value_variants()).unwrap();
        match role {
            _ if self.owner.is_some() => {
                self.expect_progress();
                self.expect_name(probe, true);
            }
            // What the dead one left is its successor's to clear away.
            _ if role != self.run.scenario.owner() || self.rng.bool() => {}
            Role::Sender => {
                assert_eq!(self.auditor.probe(probe), probe.expected(false), "{probe:?}")
            }
            // A waiter holds the name until it has closed the fence.
            _ => self.expect_name(probe, false),
        }
        point
    }

    fn freeze_victim(&mut self, index: usize) -> FaultPoint {
        self.victims[index].peer.freeze();
        let point @ (role, _) = (self.victims[index].role, self.victims[index].status.activity());
        let probe = *self.rng.choice(Probe::value_variants()).unwrap();
        let is_owner = role == self.run.scenario.owner();
        if self.owner.is_some() {
            self.expect_name(probe, true);
        } else if is_owner && probe != Probe::Open {
            let answer = self.auditor.probe(probe);
            let is_legal = [true, false].iter().any(|&is_held| answer == probe.expected(is_held));
            assert!(is_legal, "{probe:?} gives {answer} while a {role:?} is frozen");
        }
        // A lossless sender waits for all its receivers.
        if !is_owner && self.run.scenario.mode() != Some(Mode::Lossless) {
            self.expect_progress();
        }
        self.victims[index].peer.thaw();
        point
    }

    fn expect_progress(&mut self) {
        for index in 0..self.observers.len() {
            let progress = |it: &Self| it.observers[index].status.get(Word::Progress);
            let goal = progress(self) + PROGRESS_STEP;
            self.until("the survivors go on", |it| progress(it) >= goal);
        }
    }

    fn expect_name(&mut self, probe: Probe, is_held: bool) {
        let expected = probe.expected(is_held);
        self.until(&format!("{probe:?} gives {expected}"), |it| {
            it.auditor.probe(probe) == expected
        });
    }

    /// Brings the survivors to a state that is the same each time, with their objects still open:
    /// one owner, a ring of one frame, and no frame held.
    fn footprints_at_checkpoint(&mut self) -> Vec<Footprint> {
        while let Some(victim) = self.victims.pop() {
            self.kill(victim);
        }
        self.start_owner();
        self.expect_progress();
        // In the second, the sender takes back the frames that were given up in the first.
        for _ in 0..2 {
            self.checkpoints += 1;
            self.request_checkpoint(self.checkpoints);
            self.until("all are at the checkpoint", |it| {
                let mut stopping = it.workers().filter(|worker| worker.role != Role::Waiter);
                stopping.all(|worker| worker.status.get(Word::CheckpointReached) == it.checkpoints)
            });
        }
        let files = self.folder.files();
        assert!(files.len() <= 2, "one name has a socket and a listing, not {files:?}");
        let owner = self.owner.iter_mut().filter(|_| !self.run.scenario.targets_owner());
        let survivors = owner.chain(&mut self.observers).chain([&mut self.auditor]);
        // The least of a few, since what is closed on another thread may linger.
        let least = |worker: &mut Worker| {
            (0..3)
                .fold(worker.footprint(), |least, _| least.combine(worker.footprint(), usize::min))
        };
        let footprints = survivors.map(least).collect();
        self.request_checkpoint(0);
        footprints
    }

    fn request_checkpoint(&self, checkpoint: u64) {
        self.owner.iter().for_each(|owner| owner.status.set(Word::Checkpoint, checkpoint));
    }

    /// Sees that no survivor has more than `before`.
    fn audit(&mut self, before: &[Footprint]) {
        let started = Instant::now();
        loop {
            let after = self.footprints_at_checkpoint();
            let growths =
                after.iter().zip(before).map(|(a, b)| a.combine(*b, usize::saturating_sub));
            let growth = growths.fold(Footprint::default(), |a, b| a.combine(b, usize::max));
            if growth.is_within(self.allowance()) {
                return self.stats.growth = growth;
            }
            assert!(started.elapsed() < LONG, "the survivors have grown: {before:?} to {after:?}");
        }
    }

    /// What a survivor may come to have once, at a time of the scheduler's choosing: the threads of
    /// the layer and of Windows' pool, and the semaphores that wake the other survivors there.
    fn allowance(&self) -> Footprint {
        let causes = usize::from(cfg!(windows)) + usize::from(self.run.gpu == Gpu::Layered);
        // On Windows, a sender that dies between duplicating a message's handles into a receiver
        // and telling it so leaves them there.
        let may_strand = cfg!(windows) && self.run.scenario.mode().is_some();
        let stranded = if may_strand { 4 * self.owners_killed as usize } else { 0 };
        Footprint { handles: 12 * causes + stranded, mappings: 0, threads: 3 * causes }
    }

    fn end(mut self) -> Statistics {
        let survivors = self.owner.iter().chain(&self.observers);
        survivors.clone().for_each(assert_not_failed);
        self.stats.timeouts = survivors.map(|it| it.status.get(Word::Timeouts)).sum();
        self.stats.checked = self.observers.iter().map(|it| it.status.get(Word::Progress)).sum();
        // For a fence's reader, a clean close is an abandonment too.
        if self.run.scenario.mode().is_some() {
            let abandonments = self.observers[0].status.get(Word::Abandonments);
            assert!(abandonments <= self.owners_killed, "a sender that lived was taken for dead");
        }
        self.observers.drain(..).chain(self.owner.take()).for_each(|worker| worker.peer.kill());
        assert_eq!(self.auditor.probe(Probe::List), Probe::List.expected(false));
        assert_eq!(self.folder.files().first(), None, "a listing leaves the files of the dead");
        self.stats
    }
}

fn assert_not_failed(worker: &Worker) {
    assert_eq!(worker.status.get(Word::HasFailed), 0, "{worker:?} has failed");
}
