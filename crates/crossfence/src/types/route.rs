use std::fmt;
use std::str::FromStr;

use crate::types::error::err;
use crate::types::name::Quoted;
use crate::{Error, ErrorKind, Result};

/// How memory or a fence gets from one device to another, best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Route {
    /// The driver's own shared memory or fence. It needs the same adapter and driver.
    Native,
    /// Host shared memory that the device uses in place, or the host fence bridged to its queue.
    Mapped,
    /// Host shared memory that the contents are copied through. It works everywhere.
    Copied,
}

impl Route {
    /// Every route, best first.
    pub const ALL: &'static [Self] = &[Self::Native, Self::Mapped, Self::Copied];

    /// The routes that a fence can take.
    pub(crate) const SYNC: &'static [Self] = &[Self::Native, Self::Mapped];
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Native => "native",
            Self::Mapped => "mapped",
            Self::Copied => "copied",
        })
    }
}

impl FromStr for Route {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let matches = |route: &&Self| route.to_string().eq_ignore_ascii_case(text.trim());
        Self::ALL.iter().find(matches).copied().ok_or_else(|| {
            err!(InvalidArgument, "{} is not a route; use native, mapped or copied", Quoted(text))
        })
    }
}

/// A better route that was not taken.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rejection {
    /// The route.
    pub route: Route,
    /// Why not. It may hold a peer's text.
    pub reason: String,
}

/// The route taken, and why each better one was not.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RouteChoice {
    /// The route taken.
    pub taken: Route,
    /// The better routes, best first.
    pub rejected: Vec<Rejection>,
}

impl RouteChoice {
    /// Takes the first of `routes` on which `attempt` succeeds, or the demanded one only.
    pub(crate) fn find<T>(
        routes: &[Route],
        demand: Option<Route>,
        mut attempt: impl FnMut(Route) -> Result<T>,
    ) -> Result<(Self, T)> {
        let mut rejected = Vec::new();
        for (index, &route) in routes.iter().enumerate() {
            let reason = match demand {
                Some(demanded) if demanded != route => format!("{demanded} was demanded"),
                _ => match attempt(route) {
                    Ok(value) => return Ok((Self { taken: route, rejected }, value)),
                    Err(error) if demand.is_some() => {
                        return Err(error.context(format_args!("the {route} route was demanded")));
                    }
                    Err(error) if index + 1 == routes.len() || ends_every_route(&error) => {
                        return Err(error);
                    }
                    Err(error) => error.to_string(),
                },
            };
            tracing::debug!(%route, reason, "route not taken");
            rejected.push(Rejection { route, reason });
        }
        let demanded = demand.map(|route| route.to_string()).unwrap_or_default();
        Err(err!(Unsupported, "the {demanded} route was demanded, and this object has none"))
    }

    pub(crate) fn reason(&self, route: Route) -> Option<&str> {
        self.rejected.iter().find(|it| it.route == route).map(|it| it.reason.as_str())
    }
}

fn ends_every_route(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::DeviceLost | ErrorKind::NameTaken)
}

impl fmt::Display for RouteChoice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.taken)?;
        for Rejection { route, reason } in &self.rejected {
            write!(f, "; not {route}: {}", reason.replace(char::is_control, " "))?;
        }
        Ok(())
    }
}
