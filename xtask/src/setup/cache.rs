//! Downloads, roots and earlier releases, kept outside the checkout and shared by concurrent runs.

use std::fs::{self, File, TryLockError};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{self, Path, PathBuf};
use std::{env, io};

use anyhow::{Context, Result};

/// The variable that moves the cache.
pub const VARIABLE: &str = "CROSSFENCE_XTASK_CACHE";

pub struct Cache {
    dir: PathBuf,
}

impl Cache {
    pub fn open() -> Result<Self> {
        let path_in = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let user_cache = if cfg!(windows) {
            path_in("LOCALAPPDATA")
        } else {
            path_in("XDG_CACHE_HOME").or_else(|| Some(path_in("HOME")?.join(".cache")))
        };
        let dir = path_in(VARIABLE)
            .or_else(|| Some(user_cache?.join("crossfence-xtask")))
            .with_context(|| format!("no home directory for the cache: set {VARIABLE}"))?;
        Self::at(&dir)
    }

    fn at(dir: &Path) -> Result<Self> {
        let dir = path::absolute(dir)?;
        fs::create_dir_all(&dir).with_context(|| format!("cannot create {}", dir.display()))?;
        Ok(Self { dir })
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// Where the entry `name` is. It exists only once it is complete.
    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.join(name)
    }

    /// Returns the entry `name`, first calling `fill` on an empty directory if it is missing.
    pub fn entry(&self, name: &str, fill: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
        let entry = self.path(name);
        if entry.exists() {
            return Ok(entry);
        }
        let _lock = self.lock(name)?;
        if !entry.exists() {
            eprintln!("xtask: setting up {}", entry.display());
            let partial = self.path(&format!("{name}.partial"));
            make_empty(&partial).with_context(|| format!("cannot clear {}", partial.display()))?;
            fill(&partial).with_context(|| format!("cannot set up {}", entry.display()))?;
            fs::rename(&partial, &entry)?;
        }
        Ok(entry)
    }

    /// Keeps other runs from working on `name` until the result is dropped.
    pub fn lock(&self, name: &str) -> Result<File> {
        let path = self.path(&format!("{name}.lock"));
        let file =
            File::create(&path).with_context(|| format!("cannot create {}", path.display()))?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => {
                eprintln!("xtask: waiting for another run to set up {name}");
                file.lock()?;
            }
            other => other?,
        }
        Ok(file)
    }
}

/// Eight digits for an entry's name that follow what it is made from, so that a change renews it.
pub fn digest(recipe: impl Hash) -> String {
    let mut hasher = DefaultHasher::new();
    recipe.hash(&mut hasher);
    format!("{:08x}", hasher.finish() as u32)
}

fn make_empty(dir: &Path) -> io::Result<()> {
    if dir.exists() {
        fs::remove_dir_all(dir)?;
    }
    fs::create_dir(dir)
}

#[cfg(test)]
mod tests {
    use anyhow::bail;

    use super::*;

    #[test]
    fn an_interrupted_entry_is_redone_from_nothing_and_a_complete_one_is_kept() -> Result<()> {
        let dir = tempfile::tempdir()?;
        let cache = Cache::at(dir.path())?;

        let interrupted = cache.entry("entry", |partial| {
            fs::write(partial.join("half"), "")?;
            bail!("interrupted")
        });
        assert!(interrupted.is_err());
        assert!(!cache.path("entry").exists());

        cache.entry("entry", |partial| Ok(fs::write(partial.join("whole"), "")?))?;
        let entry = cache.entry("entry", |_| bail!("filled twice"))?;
        assert!(entry.join("whole").exists());
        assert!(!entry.join("half").exists());
        Ok(())
    }
}
