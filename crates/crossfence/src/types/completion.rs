use crate::Result;

/// Something to do once a wait or a piece of work has ended.
pub trait Completion: Send + Sync {
    /// Runs on any thread, perhaps inside the call that submits the work. It must not use a
    /// device's queue.
    fn complete(&self, token: u64, result: Result<()>);
}
