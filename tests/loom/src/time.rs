/// It never comes, so a lost wake-up shows as a deadlock.
#[derive(Clone, Copy)]
pub struct Deadline;

impl Deadline {
    pub fn is_immediate(self) -> bool {
        false
    }

    pub fn has_passed(self) -> bool {
        false
    }
}
