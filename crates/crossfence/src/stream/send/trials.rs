//! Which kinds of a driver's foreign memory one receiver can import.
//!
//! Only a real import proves that, since a driver may refuse any stride or modifier. A receiver tries
//! one kind when it attaches, and others when they are registered. Until it has, it gets copies.

use super::memory::ForeignKind;
use crate::stream::protocol::mailbox::{Mailbox, Notice};

/// A sender whose frames keep changing must not fill its memory with verdicts.
const MAX_VERDICTS: usize = 16;

#[derive(Default)]
pub(super) struct Trials {
    /// Whether each kind was imported, oldest first.
    verdicts: Vec<(ForeignKind, bool)>,
    /// The last trial, and its slot's id. The mailbox has room for one verdict.
    open: Option<(ForeignKind, u64)>,
}

impl Trials {
    pub fn record(&mut self, kind: ForeignKind, has_passed: bool) {
        if self.verdicts.len() == MAX_VERDICTS {
            self.verdicts.remove(0);
        }
        self.verdicts.push((kind, has_passed));
    }

    pub fn has_passed(&self, kind: &ForeignKind, mailbox: &Mailbox) -> bool {
        match &self.open {
            Some((open, id)) if open == kind => mailbox.notice(Notice::PassedTrial) == *id,
            _ => self.verdicts.iter().any(|(tried, has_passed)| tried == kind && *has_passed),
        }
    }

    pub fn has_failed(&self, kind: &ForeignKind) -> bool {
        self.verdicts.iter().any(|(tried, has_passed)| tried == kind && !has_passed)
    }

    /// Whether `kind` is untried, and the receiver has answered every other trial.
    pub fn may_begin(&mut self, kind: &ForeignKind, mailbox: &Mailbox) -> bool {
        // A slot's id is its place among the introductions.
        let is_answered = |(_, id): &mut (_, u64)| mailbox.notice(Notice::Acknowledged) >= *id;
        if let Some((tried, id)) = self.open.take_if(is_answered) {
            self.record(tried, mailbox.notice(Notice::PassedTrial) == id);
        }
        self.open.is_none() && self.verdicts.iter().all(|(tried, _)| tried != kind)
    }

    pub fn begin(&mut self, kind: ForeignKind, slot_id: u64) {
        self.open = Some((kind, slot_id));
    }
}
