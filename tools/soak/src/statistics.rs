use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use crate::footprint::Footprint;
use crate::plan::{FaultPoint, spell};

/// What runs did, and what they saw.
#[derive(Debug, Default)]
pub struct Statistics {
    pub(crate) hits: BTreeMap<FaultPoint, u64>,
    /// Frames or signals that the survivors checked.
    pub(crate) checked: u64,
    pub(crate) timeouts: u64,
    /// The most that a survivor had at an audit, beyond what it had before the first fault.
    pub(crate) growth: Footprint,
    /// From just before each kill to the end of a wait that it abandoned.
    pub(crate) delays: Vec<Duration>,
}

impl Statistics {
    /// The kills or freezes.
    pub fn faults(&self) -> u64 {
        self.hits.values().sum()
    }

    pub(crate) fn hits_at(&self, point: &FaultPoint) -> u64 {
        self.hits.get(point).copied().unwrap_or_default()
    }

    /// Adds another run's.
    pub fn add(&mut self, other: Self) {
        for (point, hits) in other.hits {
            *self.hits.entry(point).or_default() += hits;
        }
        self.checked += other.checked;
        self.timeouts += other.timeouts;
        self.growth = self.growth.combine(other.growth, usize::max);
        self.delays.extend(other.delays);
    }
}

impl fmt::Display for Statistics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { checked, timeouts, growth, .. } = self;
        let faults = self.faults();
        write!(
            f,
            "{faults} faults, {checked} frames or signals checked, {timeouts} opens timed out"
        )?;
        let mut last_role = None;
        for ((role, activity), hits) in &self.hits {
            match last_role.replace(role) == Some(role) {
                true => write!(f, ",")?,
                false => write!(f, "\n  {} hit in:", spell(role))?,
            }
            write!(f, " {} {hits}", spell(activity))?;
        }
        write!(f, "\n  survivors grew by at most {growth}")?;
        let mut delays = self.delays.clone();
        delays.sort();
        let Some(longest) = delays.last() else { return Ok(()) };
        let at = |percent| delays[delays.len() * percent / 100];
        let (count, median, tail) = (delays.len(), at(50), at(99));
        write!(f, "\n  {count} deaths learnt of in: median {median:.1?}, 99% {tail:.1?}, ")?;
        write!(f, "longest {longest:.1?}")
    }
}
