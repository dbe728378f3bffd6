//! Who takes part in each storm, and who is struck.

use std::fmt;

use clap::ValueEnum;
use crossfence::Mode;

use crate::slate::Activity;

/// One kind of storm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Storm {
    /// What is done to the victims.
    pub blow: Blow,
    /// Who they are.
    pub scene: Scene,
    /// What they and the survivors work with.
    pub gpu: Gpu,
}

/// What is done to a victim.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Blow {
    /// SIGKILL, or TerminateProcess.
    Kill,
    /// SIGSTOP, or suspension, until the others have shown that they go on.
    Freeze,
}

/// The victims of a storm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Scene {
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

/// The device of a storm's processes.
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

/// What a victim was doing as it was struck.
pub(crate) type Moment = (Role, Activity);

impl Scene {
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
    pub(crate) fn witnesses(self) -> &'static [Role] {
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

    pub(crate) fn strikes_owner(self) -> bool {
        self.victims().contains(&self.owner())
    }

    /// The moments that the blows must be shown to hit.
    pub(crate) fn aims(self) -> &'static [Moment] {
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

impl fmt::Display for Storm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { blow, scene, gpu } = self;
        write!(f, "{} {} on {}", spell(blow), spell(scene), spell(gpu))
    }
}
