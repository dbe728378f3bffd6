//! Plain values that every floor shares. Nothing here calls the system.

pub(crate) mod access;
mod adapter;
mod api;
pub(crate) mod deadline;
mod desc;
mod description;
pub(crate) mod error;
mod format;
mod layout;
pub(crate) mod name;
pub(crate) mod route;

pub use access::{Access, Grant};
pub use adapter::Adapter;
pub use api::Api;
pub use desc::{BufferDesc, Desc, PlaneSize, ResourceDesc, TextureDesc, Usage};
pub use description::{Description, Kind};
pub use error::{Error, ErrorKind, Result};
pub use format::Format;
pub use layout::{Layout, PlaneLayout};
pub use name::{Name, ToName};
pub use route::{Rejection, Route, RouteChoice};
