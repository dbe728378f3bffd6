use std::fmt;

use crate::Result;
use crate::types::error::err;
use crate::types::name::Quoted;

/// The identity of a GPU and its driver. The CPU device has none of the three ids.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Adapter {
    /// The name that the driver gives it.
    pub name: String,
    /// The Windows LUID, high part in the upper half. It holds until the next reboot: do not
    /// store it.
    pub luid: Option<u64>,
    /// The Vulkan and OpenGL device UUID.
    pub device_uuid: Option<[u8; 16]>,
    /// The Vulkan and OpenGL driver UUID.
    pub driver_uuid: Option<[u8; 16]>,
}

impl Adapter {
    /// An adapter with a name and no ids yet.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), luid: None, device_uuid: None, driver_uuid: None }
    }

    /// Whether both are the same hardware, perhaps seen through different APIs. Adapters with no
    /// id cannot be told apart, and count as the same.
    pub fn is_same(&self, other: &Self) -> bool {
        match (self.luid, other.luid, self.device_uuid, other.device_uuid) {
            (Some(ours), Some(theirs), ..) => ours == theirs,
            (.., Some(ours), Some(theirs)) => ours == theirs,
            (None, None, None, None) => true,
            _ => false,
        }
    }

    /// Checks that this adapter can open a same-adapter object made on `owner`.
    pub(crate) fn check_same(&self, owner: &Self) -> Result<()> {
        if self.is_same(owner) {
            return Ok(());
        }
        Err(err!(
            WrongAdapter,
            "the object belongs to adapter {owner}, and this device is on {self}; \
             make the device on that adapter"
        ))
    }

    /// Checks that this adapter can import an opaque handle from `owner`'s driver.
    pub fn check_same_driver(&self, owner: &Self) -> Result<()> {
        self.check_same(owner)?;
        let differ = |ours: Option<[u8; 16]>, theirs| ours.zip(theirs).is_some_and(|(a, b)| a != b);
        if differ(self.device_uuid, owner.device_uuid)
            || differ(self.driver_uuid, owner.driver_uuid)
        {
            return Err(err!(
                WrongAdapter,
                "the object belongs to the driver of {owner}, and this device has another driver, \
                 that of {self}; use the same driver on both sides"
            ));
        }
        Ok(())
    }
}

/// The name in quotes, with control characters escaped.
impl fmt::Display for Adapter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", Quoted(&self.name))
    }
}
