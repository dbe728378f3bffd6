//! What Debian ships only as a part of Chromium: SwiftShader, a second Vulkan driver, and a current
//! validation layer.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;

use crate::setup::apt;
use crate::setup::cache::Cache;

const ENTRY: &str = "chromium";
const DRIVER: &str = "libvk_swiftshader.so";
const MANIFEST: &str = "vk_swiftshader_icd.json";
const VALIDATION: &str = "libVkLayer_khronos_validation.so";

pub struct Parts {
    pub swiftshader_manifest: PathBuf,
    /// Holds the validation layer's library, under the name that Debian's manifest gives.
    pub validation_directory: PathBuf,
}

/// The first call downloads them.
pub fn parts(cache: &Cache) -> Result<Parts> {
    let entry = cache.entry(ENTRY, |dir| {
        let package = dir.join("package");
        apt::unpack("chromium-common", &package)?;
        let chromium = package.join("usr/lib/chromium");
        for library in [DRIVER, VALIDATION] {
            fs::rename(chromium.join(library), dir.join(library))?;
        }

        let driver = cache.path(ENTRY).join(DRIVER);
        let manifest = fs::read_to_string(chromium.join(MANIFEST))?
            .replace(&format!("./{DRIVER}"), &driver.to_string_lossy());
        fs::write(dir.join(MANIFEST), manifest)?;
        Ok(fs::remove_dir_all(package)?)
    })?;
    Ok(Parts { swiftshader_manifest: entry.join(MANIFEST), validation_directory: entry })
}
