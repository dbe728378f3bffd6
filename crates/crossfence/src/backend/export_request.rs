use crate::handle::{CreateOptions, DrmModifier};
use crate::types::{HandleType, Result, Sharing};

/// What a program's [`CreateOptions`] ask of the driver that exports an object.
#[derive(Clone, Copy, Debug)]
pub struct ExportRequest<'a> {
    /// Who can import the object.
    pub sharing: Sharing,
    /// The type of handle, if one was demanded.
    pub handle_type: Option<HandleType>,
    /// The modifiers that a dma-buf may have.
    pub modifiers: &'a [DrmModifier],
    /// Whether each plane needs an image and an allocation of its own.
    pub separate_planes: bool,
    /// The options themselves, for the name and the grants of an NT handle.
    pub options: &'a CreateOptions,
}

impl<'a> ExportRequest<'a> {
    /// Reads the options.
    pub fn new(options: &'a CreateOptions) -> Self {
        Self {
            sharing: options.sharing,
            handle_type: options.demanded_handle_type(),
            modifiers: options.offered_modifiers(),
            separate_planes: options.wants_separate_planes(),
            options,
        }
    }

    /// Refuses a read-only grant, which a driver's handle cannot enforce.
    pub fn check_grants(&self) -> Result<()> {
        self.options.check_native()
    }
}
