//! The part of the set-up that needs root.

use std::env;

use anyhow::{Result, bail};

use crate::process;
use crate::setup::cache::{self, Cache};
use crate::setup::{apt, debian_root};

const DEBIAN_ROOT_FLAG: &str = "--debian-root";

#[derive(Default, PartialEq, Debug)]
pub struct Needs<'a> {
    pub apt_packages: Vec<&'a str>,
    pub debian_root: bool,
}

impl<'a> Needs<'a> {
    pub fn packages(packages: &[&'a str]) -> Self {
        Self { apt_packages: packages.to_vec(), debian_root: false }
    }

    pub fn and(mut self, other: Self) -> Self {
        self.apt_packages.extend(other.apt_packages);
        self.debian_root |= other.debian_root;
        self
    }

    /// Installs what is missing or, without root, fails with the one command that does.
    pub fn ensure(&self) -> Result<()> {
        let missing = self.missing()?;
        if missing == Self::default() {
            return Ok(());
        }
        if process::is_root()? {
            return missing.install();
        }
        bail!(
            "the set-up needs root. Run this once, then try again:\n\n    sudo env {}={} {} install {}\n",
            cache::VARIABLE,
            shell_quoted(&Cache::open()?.dir().to_string_lossy()),
            shell_quoted(&env::current_exe()?.to_string_lossy()),
            missing.to_args().join(" "),
        )
    }

    pub fn install(&self) -> Result<()> {
        let cache = Cache::open()?;
        if !self.apt_packages.is_empty() {
            let _lock = cache.lock("apt")?;
            apt::install(&self.apt_packages)?;
        }
        if self.debian_root {
            debian_root::install(&cache)?;
        }
        Ok(())
    }

    pub fn from_args(args: &[&'a str]) -> Self {
        let (flags, apt_packages): (Vec<_>, _) =
            args.iter().partition(|&&arg| arg == DEBIAN_ROOT_FLAG);
        Self { apt_packages, debian_root: !flags.is_empty() }
    }

    fn to_args(&self) -> Vec<&'a str> {
        let mut args = self.apt_packages.clone();
        args.extend(self.debian_root.then_some(DEBIAN_ROOT_FLAG));
        args
    }

    fn missing(&self) -> Result<Self> {
        let debian_root = self.debian_root && !debian_root::path(&Cache::open()?).exists();
        let mut packages = self.apt_packages.clone();
        if debian_root {
            packages.extend(debian_root::BUILD_TOOLS);
        }
        Ok(Self { apt_packages: apt::missing(&packages)?, debian_root })
    }
}

fn shell_quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
}
