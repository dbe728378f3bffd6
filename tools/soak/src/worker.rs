//! One process of a run, from outside and from within.

use std::sync::Arc;
use std::{env, fmt, panic, process, thread};

use clap::ValueEnum;
use crossfence::{Adapter, Device};
use crossfence_testkit::{Parent, Peer};
use crossfence_vulkan::{DeviceOptions, VulkanDevice};
use fastrand::Rng;

use crate::folder::Folder;
use crate::footprint::Footprint;
use crate::plan::{Gpu, Role, Scenario, spell};
use crate::roles::{Probe, RoleRunner};
use crate::status::{SharedStatus, Word};

const STATUS_VARIABLE: &str = "CROSSFENCE_TEST_STATUS";
const FOOTPRINT: &str = "footprint";

/// All that a worker is told.
#[derive(Clone)]
pub struct WorkerConfig {
    pub role: Role,
    /// A victim closes and starts over all the time. A survivor keeps what it has.
    pub is_victim: bool,
    pub scenario: Scenario,
    pub gpu: Gpu,
    pub name: String,
    pub seed: u64,
}

pub struct Worker {
    pub role: Role,
    pub peer: Peer,
    pub status: SharedStatus,
}

impl Worker {
    pub fn spawn(config: &WorkerConfig, folder: &Folder) -> Self {
        let status = SharedStatus::new();
        let configure = |command: &mut process::Command| {
            folder.serve(command);
            if config.device() == Gpu::Layered {
                crossfence_layer_rig::over_layer_alone(command);
            }
            let bequest = status.bequeath(command);
            command.env(STATUS_VARIABLE, bequest.token());
            bequest
        };
        let mut peer = Peer::spawn_with(configure, run_worker);
        peer.send(spell(&config.role)).send(config.is_victim).send(spell(&config.scenario));
        peer.send(spell(&config.gpu)).send(&config.name).send(config.seed);
        Self { role: config.role, peer, status }
    }

    pub fn footprint(&mut self) -> Footprint {
        self.peer.send(FOOTPRINT).receive()
    }

    /// Gives "Ok", or the kind of error.
    pub fn probe(&mut self, probe: Probe) -> String {
        self.peer.send(spell(&probe)).receive()
    }
}

impl fmt::Debug for Worker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (activity, progress) = (self.status.activity(), self.status.get(Word::Progress));
        write!(f, "{:?} {} in {activity:?} at {progress}", self.role, self.peer.id())
    }
}

impl WorkerConfig {
    fn receive(parent: &mut Parent) -> Self {
        fn choice<T: ValueEnum>(parent: &mut Parent) -> T {
            T::from_str(&parent.receive::<String>(), false).unwrap()
        }
        Self {
            role: choice(parent),
            is_victim: parent.receive(),
            scenario: choice(parent),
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

/// Runs the role on a second thread, and answers the supervisor on this one.
fn run_worker(parent: &mut Parent) {
    let status = Arc::new(SharedStatus::inherit(&env::var(STATUS_VARIABLE).unwrap()));
    let (report, marked) = (panic::take_hook(), status.clone());
    panic::set_hook(Box::new(move |panic| {
        // A victim may be killed before it has ended by itself.
        eprintln!("{panic}");
        marked.set(Word::HasFailed, 1);
        report(panic);
        process::exit(101);
    }));
    let config = WorkerConfig::receive(parent);
    let (scenario, name) = (config.scenario, config.name.clone());
    if config.role != Role::Auditor {
        thread::spawn(move || {
            let (device, rng) = (config.open_device(), Rng::with_seed(config.seed));
            RoleRunner { config, device, status, rng }.run()
        });
    }
    loop {
        let question: String = parent.receive();
        match Probe::from_str(&question, false) {
            Ok(probe) => parent.send(probe.answer(scenario, &name)),
            Err(_) => parent.send(Footprint::of_this_process()),
        };
    }
}
