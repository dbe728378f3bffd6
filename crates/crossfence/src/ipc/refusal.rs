use std::fmt;

use crate::ipc::wire::{wire_enum, wire_record};
use crate::types::name::Quoted;
use crate::{Error, ErrorKind};

/// Why a peer could not serve this process, which would otherwise be left to guess.
pub(crate) struct Refusal {
    /// The code of a [`Cause`]. One that this version does not know stands for `Other`.
    cause: u8,
    text: String,
}
wire_record!(Refusal { cause, text });

#[derive(Clone, Copy)]
enum Cause {
    Other,
    TooManyObjects,
    OutOfMemory,
}
wire_enum!(Cause, "cause", { Other = 0, TooManyObjects = 1, OutOfMemory = 2 });

impl Refusal {
    pub fn of(error: &Error) -> Self {
        let cause = match error.kind() {
            ErrorKind::TooManyObjects => Cause::TooManyObjects,
            ErrorKind::OutOfMemory => Cause::OutOfMemory,
            _ => Cause::Other,
        };
        Self { cause: cause.code(), text: error.to_string() }
    }

    pub fn into_error(self, peer: impl fmt::Display) -> Error {
        let kind = match Cause::from_code(self.cause) {
            Ok(Cause::TooManyObjects) => ErrorKind::TooManyObjects,
            Ok(Cause::OutOfMemory) => ErrorKind::OutOfMemory,
            Ok(Cause::Other) | Err(_) => ErrorKind::Other,
        };
        Error::new(kind, format!("{peer} refused: {}", Quoted(&self.text)))
    }
}
