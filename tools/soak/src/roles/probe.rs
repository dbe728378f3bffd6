use clap::ValueEnum;
use crossfence::{
    CreateOptions, Device, Directory, ErrorKind, Fence, Format, Name, Receiver, Sender,
    SenderOptions, TextureDesc,
};

use crate::plan::Scenario;

/// A way for the auditor to try the run's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Probe {
    List,
    Open,
    Create,
}

impl Probe {
    /// The answer when the name is held, or when it is free.
    pub fn expected(self, is_held: bool) -> &'static str {
        match (self, is_held) {
            (Self::Create, true) => "NameTaken",
            (Self::List | Self::Open, false) => "NotFound",
            _ => "Ok",
        }
    }

    pub fn answer(self, scenario: Scenario, name: &str) -> String {
        let (device, name) = (Device::cpu(), Name::new(name).unwrap());
        let tried = match (self, scenario.mode()) {
            (Self::List, _) => {
                let entries =
                    [Directory::local(), Directory::global()].map(|it| it.list().unwrap());
                let is_listed = entries.iter().flatten().any(|entry| entry.name == name);
                if is_listed { None } else { Some(ErrorKind::NotFound) }
            }
            (Self::Open, Some(_)) => Receiver::open(&device, name).err().map(|it| it.kind()),
            (Self::Open, None) => Fence::open(name).err().map(|it| it.kind()),
            (Self::Create, Some(mode)) => {
                let (desc, options) = (TextureDesc::new(1, 1, Format::R8), SenderOptions::new());
                let created = Sender::with_options(&device, name, desc, &options.mode(mode));
                created.err().map(|it| it.kind())
            }
            (Self::Create, None) => {
                Fence::create(&CreateOptions::any_adapter().name(name)).err().map(|it| it.kind())
            }
        };
        tried.map_or("Ok".into(), |kind| format!("{kind:?}"))
    }
}
