//! Who takes part in each run, and who the victims are.

use std::fmt;

use clap::ValueEnum;
use crossfence::Mode;

use crate::status::Activity;

/// One kind of run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StressRun {
    /// What is done to the victims.
    pub fault: Fault,
    /// Who they are.
    pub scenario: Scenario,
    /// What they and the survivors work with.
    pub gpu: Gpu,
}

/// What is done to a victim.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Fault {
    /// SIGKILL, or TerminateProcess.
    Kill,
    /// SIGSTOP, or suspension, until the others have shown that they go on.
    Freeze,
}

/// The victims of a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Scenario {
    /// The senders of a `latest` stream, and some of its receivers.
    LatestSenders,
    /// The senders of a `lossless` stream, and some of its receivers.
    LosslessSenders,
    /// Some receivers of a `latest` stream.
    LatestReceivers,
    /// Some receivers of a `lossless` stream.
    LosslessReceivers,
    /// The creators and only signallers of a named fence.
    Signallers,
    /// Some who hold a named fence and wait on it.
    Waiters,
}

/// The device of a run's processes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Gpu {
    /// The CPU device.
    Cpu,
    /// lavapipe.
    Vulkan,
    /// lavapipe over crossfence's layer, so that queues wait on shared timelines.
    Layered,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub(crate) enum Role {
    Sender,
    /// Opens the stream again when its sender has gone.
    Receiver,
    /// Leaves that to the library. It has the CPU device, so a GPU's sender copies for it.
    Follower,
    Signaller,
    Waiter,
    /// Lists, opens and creates the name when it is asked to.
    Auditor,
}

/// What a victim was doing as the fault hit it.
pub(crate) type FaultPoint = (Role, Activity);

impl Scenario {
    /// The stream's mode, or `None` for a fence.
    pub(crate) fn mode(self) -> Option<Mode> {
        match self {
            Self::LatestSenders | Self::LatestReceivers => Some(Mode::Latest),
            Self::LosslessSenders | Self::LosslessReceivers => Some(Mode::Lossless),
            Self::Signallers | Self::Waiters => None,
        }
    }

    /// Who creates the name.
    pub(crate) fn owner(self) -> Role {
        if self.mode().is_some() { Role::Sender } else { Role::Signaller }
    }

    /// The survivors that wait for the owner. The first tells when it learns of a death.
    pub(crate) fn observers(self) -> &'static [Role] {
        if self.mode().is_some() { &[Role::Receiver, Role::Follower] } else { &[Role::Waiter] }
    }

    pub(crate) fn victims(self) -> &'static [Role] {
        match self {
            Self::LatestSenders | Self::LosslessSenders => &[Role::Sender, Role::Receiver],
            Self::LatestReceivers | Self::LosslessReceivers => &[Role::Receiver; 2],
            Self::Signallers => &[Role::Signaller],
            Self::Waiters => &[Role::Waiter; 2],
        }
    }

    pub(crate) fn targets_owner(self) -> bool {
        self.victims().contains(&self.owner())
    }

    /// The points that the faults must be shown to hit.
    pub(crate) fn targets(self) -> &'static [FaultPoint] {
        use Activity::*;
        use Role::*;

        match self {
            Self::LatestSenders | Self::LosslessSenders => &[
                (Sender, Create),
                (Sender, Draw),
                (Sender, Publish),
                (Sender, Resize),
                (Sender, Close),
                (Receiver, Open),
            ],
            Self::LatestReceivers | Self::LosslessReceivers => {
                &[(Receiver, Open), (Receiver, Wait), (Receiver, Hold), (Receiver, Close)]
            }
            Self::Signallers => &[(Signaller, Create), (Signaller, Signal), (Signaller, Close)],
            Self::Waiters => &[(Waiter, Open), (Waiter, Wait), (Waiter, Close)],
        }
    }
}

/// As the command line spells it.
pub(crate) fn spell(value: &impl ValueEnum) -> String {
    value.to_possible_value().expect("no value is skipped").get_name().to_owned()
}

impl fmt::Display for StressRun {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { fault, scenario, gpu } = self;
        write!(f, "{} {} on {}", spell(fault), spell(scenario), spell(gpu))
    }
}
