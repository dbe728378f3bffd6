use crate::sys::Security;
use crate::types::error::err;
use crate::{DrmModifier, Grant, HandleType, Name, Result, Route, RouteChoice, Sharing, ToName};

/// How a fence, keyed mutex, texture or buffer is shared. All of it is fixed at creation.
///
/// ```
/// use crossfence::{Access, CreateOptions, Grant};
///
/// let options = CreateOptions::same_adapter()
///     .name(r"Global\camera")
///     .allow(Grant::group("video", Access::Read));
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct CreateOptions {
    pub(crate) sharing: Sharing,
    name: Option<Result<Name>>,
    pub(crate) security: Security,
    pub(crate) route: Option<Route>,
    handle_type: Option<HandleType>,
    modifiers: Option<Vec<DrmModifier>>,
    separate_planes: bool,
}

impl CreateOptions {
    /// Options with no name, no grants and the best route.
    pub fn new(sharing: Sharing) -> Self {
        let security = Security::default();
        Self {
            sharing,
            name: None,
            security,
            route: None,
            handle_type: None,
            modifiers: None,
            separate_planes: false,
        }
    }

    /// Short for [`Sharing::SameAdapter`].
    pub fn same_adapter() -> Self {
        Self::new(Sharing::SameAdapter)
    }

    /// Short for [`Sharing::AnyAdapter`].
    pub fn any_adapter() -> Self {
        Self::new(Sharing::AnyAdapter)
    }

    /// Names the object. A bad or taken name is reported when the object is created.
    pub fn name(mut self, name: impl ToName) -> Self {
        self.name = Some(name.to_name());
        self
    }

    /// Lets someone else open the object by its name.
    pub fn allow(mut self, grant: Grant) -> Self {
        self.security.grants.push(grant);
        self
    }

    /// Demands a route: creation fails if it cannot be had.
    pub fn route(mut self, route: Route) -> Self {
        self.route = Some(route);
        self
    }

    /// Demands the `native` route with this type of handle, for a peer that takes no other.
    pub fn handle_type(mut self, handle_type: HandleType) -> Self {
        self.handle_type = Some(handle_type);
        self.route(Route::Native)
    }

    /// Demands a dma-buf with one of `modifiers`, of which the driver takes the one it likes best.
    ///
    /// Offer those that [every importer takes](crate::Device::dma_buf_modifiers). Demanding
    /// [`HandleType::DmaBuf`] alone offers only the linear one.
    pub fn dma_buf(mut self, modifiers: &[DrmModifier]) -> Self {
        self.modifiers = Some(modifiers.to_vec());
        self.handle_type(HandleType::DmaBuf)
    }

    /// The modifiers that a dma-buf may have.
    pub(crate) fn offered_modifiers(&self) -> &[DrmModifier] {
        self.modifiers.as_deref().unwrap_or(&[DrmModifier::LINEAR])
    }

    /// The type of handle that was demanded.
    pub(crate) fn demanded_handle_type(&self) -> Option<HandleType> {
        self.handle_type
    }

    /// Asks for an image and an allocation for each plane of NV12 or P010. OpenGL cannot import the
    /// single multi-planar image that Vulkan makes otherwise.
    pub fn separate_planes(mut self) -> Self {
        self.separate_planes = true;
        self
    }

    /// Whether separate planes were asked for.
    pub(crate) fn wants_separate_planes(&self) -> bool {
        self.separate_planes
    }

    /// Checks that the options agree with each other, and gives the name.
    pub(crate) fn validate(&self) -> Result<Option<Name>> {
        if let Some(handle_type) = self.handle_type {
            if self.route != Some(Route::Native) {
                return Err(err!(InvalidArgument, "{handle_type} takes the native route only"));
            }
            if self.modifiers.is_some() && handle_type != HandleType::DmaBuf {
                return Err(err!(InvalidArgument, "both a dma-buf and {handle_type} are demanded"));
            }
        }
        match self.name.clone().transpose()? {
            Some(name) if self.sharing == Sharing::Unshared => {
                Err(err!(NotShareable, "{name:?} cannot name an object that is created unshared"))
            }
            name => Ok(name),
        }
    }

    /// Checks that a handle that exists already is of the kind that was demanded.
    pub(crate) fn check_demands(
        &self,
        handle_type: HandleType,
        modifier: Option<DrmModifier>,
    ) -> Result<()> {
        self.validate()?;
        RouteChoice::find(&[Route::Native], self.route, |_| Ok(()))?;
        if let Some(demanded) = self.handle_type.filter(|&it| it != handle_type) {
            return Err(err!(
                Unsupported,
                "{demanded} was demanded, and the handle is {handle_type}"
            ));
        }
        match (modifier, &self.modifiers) {
            (Some(modifier), Some(offered)) if !offered.contains(&modifier) => Err(err!(
                Unsupported,
                "the dma-buf's modifier {modifier} is not among those demanded"
            )),
            _ => Ok(()),
        }
    }

    /// Checks that a driver's handle suits these options.
    pub(crate) fn check_native(&self) -> Result<()> {
        if self.security.has_readers() {
            return Err(err!(
                Unsupported,
                "a grant is read-only, and a driver's handle cannot be made read-only"
            ));
        }
        Ok(())
    }
}
