use super::OsSecurity;
use crate::{Access, Grant};

/// Who may open an object, beside its creator.
#[derive(Clone, Debug, Default)]
pub(crate) struct Security {
    pub grants: Vec<Grant>,
    pub os: OsSecurity,
}

impl Security {
    pub fn has_readers(&self) -> bool {
        self.grants.iter().any(|grant| grant.access == Access::Read)
    }
}
