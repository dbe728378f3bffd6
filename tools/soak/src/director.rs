//! Starts the actors, strikes the victims, and checks on the survivors.

use std::thread;
use std::time::{Duration, Instant};

use clap::ValueEnum;
use crossfence::Mode;
use crossfence_testkit::{LONG, unique_name};
use fastrand::Rng;

use crate::actor::{Actor, Part, lavapipe};
use crate::folder::Folder;
use crate::footprint::Footprint;
use crate::plan::{Blow, Gpu, Moment, Role, Storm};
use crate::roles::Probe;
use crate::slate::{Activity, Word};
use crate::tally::Tally;

/// More frames than can be on their way, so that one who has had these is being served.
const STRIDE: u64 = 8;
/// How often a victim is looked at for the moment that a blow aims at.
const MOST_LOOKS: usize = 100;

struct Director {
    storm: Storm,
    rng: Rng,
    name: String,
    witnesses: Vec<Actor>,
    victims: Vec<Actor>,
    /// The name's owner, unless that is a victim. It is dropped after those who would miss it.
    owner: Option<Actor>,
    auditor: Actor,
    owners_killed: u64,
    rests: u64,
    tally: Tally,
    /// Last, so that it outlives the actors.
    folder: Folder,
}

impl Storm {
    /// Whether this machine has the driver of the storm's device.
    pub fn has_driver(self) -> bool {
        self.gpu == Gpu::Cpu || lavapipe().is_some()
    }

    /// Strikes blows until `is_over`.
    pub fn run(self, seed: u64, mut is_over: impl FnMut(&Tally) -> bool) -> Tally {
        let mut director = Director::new(self, seed);
        let before = director.footprints_at_rest();
        while !is_over(&director.tally) {
            director.strike();
        }
        director.audit(&before);
        director.end()
    }
}

impl Director {
    fn new(storm: Storm, seed: u64) -> Self {
        let (Storm { scene, gpu, .. }, mut rng) = (storm, Rng::with_seed(seed));
        let name = [r"Local\", r"Global\"][rng.usize(..2)].to_owned() + &unique_name("storm");
        let part = Part { role: Role::Auditor, is_victim: false, scene, gpu, name, seed };
        let folder = Folder::create();
        let mut director = Self {
            storm,
            rng,
            auditor: Actor::spawn(&part, &folder),
            name: part.name,
            owner: None,
            witnesses: Vec::new(),
            victims: Vec::new(),
            owners_killed: 0,
            rests: 0,
            tally: Tally::default(),
            folder,
        };
        director.start_owner();
        // Each of these starts what the auditor then keeps for good.
        Probe::value_variants().iter().for_each(|&probe| director.expect_name(probe, true));
        director.witnesses =
            scene.witnesses().iter().map(|&it| director.spawn(it, false)).collect();
        director
    }

    fn spawn(&mut self, role: Role, is_victim: bool) -> Actor {
        let (Storm { scene, gpu, .. }, name) = (self.storm, self.name.clone());
        let part = Part { role, is_victim, scene, gpu, name, seed: self.rng.u64(..) };
        Actor::spawn(&part, &self.folder)
    }

    fn actors(&self) -> impl Iterator<Item = &Actor> {
        self.owner.iter().chain(&self.witnesses).chain(&self.victims)
    }

    /// Waits for what must come about. Only a hang takes this long.
    fn until(&mut self, what: &str, mut has_come: impl FnMut(&mut Self) -> bool) {
        let started = Instant::now();
        while !has_come(self) {
            self.actors().for_each(assert_sound);
            if started.elapsed() > LONG {
                panic!("it never came about that {what}: {:?}", Vec::from_iter(self.actors()));
            }
            thread::sleep(Duration::from_micros(500));
        }
    }

    /// Starts an owner that keeps the name, if there is none.
    fn start_owner(&mut self) {
        if self.owner.is_none() {
            self.owner = Some(self.spawn(self.storm.scene.owner(), false));
            let has_begun = |owner: &Actor| owner.slate.get(Word::Progress) > 0;
            self.until("the owner begins", |it| it.owner.iter().all(has_begun));
        }
    }

    fn start_victims(&mut self) {
        if let Some(owner) = self.owner.take_if(|_| self.storm.scene.strikes_owner()) {
            self.kill(owner);
        }
        let roles = self.storm.scene.victims();
        for &role in roles {
            let wanted = roles.iter().filter(|&&it| it == role).count();
            if self.victims.iter().filter(|it| it.role == role).count() < wanted {
                let victim = self.spawn(role, true);
                self.victims.push(victim);
            }
        }
    }

    fn strike(&mut self) {
        self.start_victims();
        let (index, is_aimed) = self.take_aim();
        if !is_aimed && self.rng.bool() {
            self.expect_progress();
        }
        let moment = match self.storm.blow {
            Blow::Kill => self.kill_victim(index),
            Blow::Freeze => self.freeze_victim(index),
        };
        *self.tally.hits.entry(moment).or_default() += 1;
    }

    /// Chooses a victim, and lets a random time pass. Mostly it then goes on looking, at random
    /// times, until the victim is at the moment that has been hit least.
    fn take_aim(&mut self) -> (usize, bool) {
        let mut aims = self.storm.scene.aims().to_vec();
        self.rng.shuffle(&mut aims);
        let is_aimed = self.rng.u8(..4) != 0;
        if is_aimed {
            aims.sort_by_key(|aim| self.tally.hits_at(aim));
        }
        let (role, activity) = aims[0];
        self.rng.shuffle(&mut self.victims);
        let index = self.victims.iter().position(|it| it.role == role).unwrap();
        self.until("a victim starts", |it| it.victims[index].slate.activity() != Activity::Start);
        thread::sleep(Duration::from_micros(self.rng.u64(..3000)));
        for _ in 0..if is_aimed { MOST_LOOKS } else { 0 } {
            // A brief moment is seen only by watching for it.
            let (slate, started) = (&self.victims[index].slate, Instant::now());
            while started.elapsed() < Duration::from_micros(30) {
                if slate.activity() == activity {
                    return (index, true);
                }
            }
            thread::sleep(Duration::from_micros(self.rng.u64(..200)));
        }
        (index, is_aimed)
    }

    /// Kills an actor, and sees that its death, if it is the owner's, is learnt of.
    fn kill(&mut self, actor: Actor) -> Moment {
        let is_attached =
            |it: &Self| matches!(it.witnesses[0].slate.activity(), Activity::Wait | Activity::Hold);
        let (was_attached, killed_at) = (is_attached(self), crossfence::now());
        let Actor { role, peer, slate } = actor;
        peer.kill();
        assert_eq!(slate.get(Word::HasFailed), 0, "a {role:?} has failed");
        if role == self.storm.scene.owner() {
            self.owners_killed += 1;
            self.until("the death is learnt of", |it| !is_attached(it));
            let learnt_at = Duration::from_nanos(self.witnesses[0].slate.get(Word::AbandonedAt));
            self.tally.delays.extend(learnt_at.checked_sub(killed_at).filter(|_| was_attached));
        }
        (role, slate.activity())
    }

    fn kill_victim(&mut self, index: usize) -> Moment {
        let victim = self.victims.remove(index);
        let moment @ (role, _) = self.kill(victim);
        let probe = *self.rng.choice(Probe::value_variants()).unwrap();
        match role {
            _ if self.owner.is_some() => {
                self.expect_progress();
                self.expect_name(probe, true);
            }
            // What the dead one left is its successor's to clear away.
            _ if role != self.storm.scene.owner() || self.rng.bool() => {}
            Role::Sender => {
                assert_eq!(self.auditor.probe(probe), probe.expected(false), "{probe:?}")
            }
            // A waiter holds the name until it has closed the fence.
            _ => self.expect_name(probe, false),
        }
        moment
    }

    fn freeze_victim(&mut self, index: usize) -> Moment {
        self.victims[index].peer.freeze();
        let moment @ (role, _) = (self.victims[index].role, self.victims[index].slate.activity());
        let probe = *self.rng.choice(Probe::value_variants()).unwrap();
        let is_owner = role == self.storm.scene.owner();
        if self.owner.is_some() {
            self.expect_name(probe, true);
        } else if is_owner && probe != Probe::Open {
            let answer = self.auditor.probe(probe);
            let is_legal = [true, false].iter().any(|&is_held| answer == probe.expected(is_held));
            assert!(is_legal, "{probe:?} gives {answer} while a {role:?} is frozen");
        }
        // A lossless sender waits for all its receivers.
        if !is_owner && self.storm.scene.mode() != Some(Mode::Lossless) {
            self.expect_progress();
        }
        self.victims[index].peer.thaw();
        moment
    }

    fn expect_progress(&mut self) {
        for index in 0..self.witnesses.len() {
            let progress = |it: &Self| it.witnesses[index].slate.get(Word::Progress);
            let goal = progress(self) + STRIDE;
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
    fn footprints_at_rest(&mut self) -> Vec<Footprint> {
        while let Some(victim) = self.victims.pop() {
            self.kill(victim);
        }
        self.start_owner();
        self.expect_progress();
        // In the second, the sender takes back the frames that were given up in the first.
        for _ in 0..2 {
            self.rests += 1;
            self.order_rest(self.rests);
            self.until("all are at rest", |it| {
                let mut resting = it.actors().filter(|actor| actor.role != Role::Waiter);
                resting.all(|actor| actor.slate.get(Word::Rested) == it.rests)
            });
        }
        let files = self.folder.files();
        assert!(files.len() <= 2, "one name has a socket and a listing, not {files:?}");
        let owner = self.owner.iter_mut().filter(|_| !self.storm.scene.strikes_owner());
        let survivors = owner.chain(&mut self.witnesses).chain([&mut self.auditor]);
        // The least of a few, since what is closed on another thread may linger.
        let least = |actor: &mut Actor| {
            (0..3).fold(actor.footprint(), |least, _| least.combine(actor.footprint(), usize::min))
        };
        let footprints = survivors.map(least).collect();
        self.order_rest(0);
        footprints
    }

    fn order_rest(&self, rest: u64) {
        self.owner.iter().for_each(|owner| owner.slate.set(Word::Rest, rest));
    }

    /// Sees that no survivor has more than `before`.
    fn audit(&mut self, before: &[Footprint]) {
        let started = Instant::now();
        loop {
            let after = self.footprints_at_rest();
            let growths =
                after.iter().zip(before).map(|(a, b)| a.combine(*b, usize::saturating_sub));
            let growth = growths.fold(Footprint::default(), |a, b| a.combine(b, usize::max));
            if growth.is_within(self.allowance()) {
                return self.tally.growth = growth;
            }
            assert!(started.elapsed() < LONG, "the survivors have grown: {before:?} to {after:?}");
        }
    }

    /// What a survivor may come to have once, at a time of the scheduler's choosing: the threads of
    /// the layer and of Windows' pool, and the semaphores that wake the other survivors there.
    fn allowance(&self) -> Footprint {
        let causes = usize::from(cfg!(windows)) + usize::from(self.storm.gpu == Gpu::Layered);
        // On Windows, a sender that dies between duplicating a message's handles into a receiver
        // and telling it so leaves them there.
        let may_strand = cfg!(windows) && self.storm.scene.mode().is_some();
        let stranded = if may_strand { 4 * self.owners_killed as usize } else { 0 };
        Footprint { handles: 12 * causes + stranded, mappings: 0, threads: 3 * causes }
    }

    fn end(mut self) -> Tally {
        let survivors = self.owner.iter().chain(&self.witnesses);
        survivors.clone().for_each(assert_sound);
        self.tally.timeouts = survivors.map(|it| it.slate.get(Word::Timeouts)).sum();
        self.tally.checked = self.witnesses.iter().map(|it| it.slate.get(Word::Progress)).sum();
        // For a fence's reader, a clean close is an abandonment too.
        if self.storm.scene.mode().is_some() {
            let abandonments = self.witnesses[0].slate.get(Word::Abandonments);
            assert!(abandonments <= self.owners_killed, "a sender that lived was taken for dead");
        }
        self.witnesses.drain(..).chain(self.owner.take()).for_each(|actor| actor.peer.kill());
        assert_eq!(self.auditor.probe(Probe::List), Probe::List.expected(false));
        assert_eq!(self.folder.files().first(), None, "a listing leaves the files of the dead");
        self.tally
    }
}

fn assert_sound(actor: &Actor) {
    assert_eq!(actor.slate.get(Word::HasFailed), 0, "{actor:?} has failed");
}
