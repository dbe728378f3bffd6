//! One process of a storm, from outside and from within.

use std::sync::Arc;
use std::{env, fmt, panic, process, thread};

use clap::ValueEnum;
use crossfence::{Adapter, Device};
use crossfence_testkit::{Parent, Peer};
use crossfence_vulkan::{DeviceOptions, VulkanDevice};
use fastrand::Rng;

use crate::folder::Folder;
use crate::footprint::Footprint;
use crate::plan::{Gpu, Role, Scene, spell};
use crate::roles::{Probe, Stage};
use crate::slate::{Slate, Word};

const SLATE_VARIABLE: &str = "CROSSFENCE_TEST_SLATE";
const FOOTPRINT: &str = "footprint";

/// All that an actor is told.
#[derive(Clone)]
pub struct Part {
    pub role: Role,
    /// A victim closes and starts over all the time. A survivor keeps what it has.
    pub is_victim: bool,
    pub scene: Scene,
    pub gpu: Gpu,
    pub name: String,
    pub seed: u64,
}

pub struct Actor {
    pub role: Role,
    pub peer: Peer,
    pub slate: Slate,
}

impl Actor {
    pub fn spawn(part: &Part, folder: &Folder) -> Self {
        let slate = Slate::new();
        let configure = |command: &mut process::Command| {
            folder.serve(command);
            if part.device() == Gpu::Layered {
                crossfence_layer_rig::over_layer_alone(command);
            }
            let bequest = slate.bequeath(command);
            command.env(SLATE_VARIABLE, bequest.token());
            bequest
        };
        let mut peer = Peer::spawn_with(configure, play);
        peer.send(spell(&part.role)).send(part.is_victim).send(spell(&part.scene));
        peer.send(spell(&part.gpu)).send(&part.name).send(part.seed);
        Self { role: part.role, peer, slate }
    }

    pub fn footprint(&mut self) -> Footprint {
        self.peer.send(FOOTPRINT).receive()
    }

    /// Gives "Ok", or the kind of error.
    pub fn probe(&mut self, probe: Probe) -> String {
        self.peer.send(spell(&probe)).receive()
    }
}

impl fmt::Debug for Actor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (activity, progress) = (self.slate.activity(), self.slate.get(Word::Progress));
        write!(f, "{:?} {} in {activity:?} at {progress}", self.role, self.peer.id())
    }
}

impl Part {
    fn receive(parent: &mut Parent) -> Self {
        fn choice<T: ValueEnum>(parent: &mut Parent) -> T {
            T::from_str(&parent.receive::<String>(), false).unwrap()
        }
        Self {
            role: choice(parent),
            is_victim: parent.receive(),
            scene: choice(parent),
            gpu: choice(parent),
            name: parent.receive(),
            seed: parent.receive(),
        }
    }

    pub fn device(&self) -> Gpu {
        if matches!(self.role, Role::Follower | Role::Auditor) { Gpu::Cpu } else { self.gpu }
    }

    fn open_device(&self) -> Device {
        if self.device() == Gpu::Cpu {
            return Device::cpu();
        }
        let mut options = DeviceOptions::new().adapter(&lavapipe().expect("lavapipe is there"));
        if self.gpu == Gpu::Vulkan && !self.is_victim {
            options = options.validate(|message| panic!("validation: {message}"));
        }
        VulkanDevice::with_options(&options).unwrap().into()
    }
}

pub fn lavapipe() -> Option<Adapter> {
    VulkanDevice::adapters().ok()?.into_iter().find(|it| it.name.contains("llvmpipe"))
}

/// Plays the role on a second thread, and answers the director on this one.
fn play(parent: &mut Parent) {
    let slate = Arc::new(Slate::inherit(&env::var(SLATE_VARIABLE).unwrap()));
    let (report, marked) = (panic::take_hook(), slate.clone());
    panic::set_hook(Box::new(move |panic| {
        // A victim may be killed before it has ended by itself.
        eprintln!("{panic}");
        marked.set(Word::HasFailed, 1);
        report(panic);
        process::exit(101);
    }));
    let part = Part::receive(parent);
    let (scene, name) = (part.scene, part.name.clone());
    if part.role != Role::Auditor {
        thread::spawn(move || {
            let (device, rng) = (part.open_device(), Rng::with_seed(part.seed));
            Stage { part, device, slate, rng }.play()
        });
    }
    loop {
        let question: String = parent.receive();
        match Probe::from_str(&question, false) {
            Ok(probe) => parent.send(probe.answer(scene, &name)),
            Err(_) => parent.send(Footprint::of_this_process()),
        };
    }
}
