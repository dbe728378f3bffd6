# shellcheck shell=bash disable=SC2154,SC2086
# The crates, from their archives and from git. Follows linux.sh.

url=file://$checkout
revision=$(git -C "$checkout" rev-parse HEAD)

# check_install ROOT ARGUMENT...
check_install() {
    cargo install --root "$@" ${quick:+--debug --no-default-features}
    check_demo mapped "$1/bin/crossfence"
    check_demo native env XDG_CACHE_HOME="$scratch/$1/cache" "$1/bin/crossfence" layer run -- "$1/bin/crossfence"
}

step cargo package
rm -rf "$CARGO_TARGET_DIR/package"
# Cargo keeps what it unpacks by version and by this path, and would build on an earlier run's crates.
ln -s "$CARGO_TARGET_DIR" target
(cd "$checkout" && cargo package --locked --target-dir "$scratch/target" --workspace ${quick:+--no-default-features})

mkdir crates
patches=()
for archive in "$CARGO_TARGET_DIR"/package/*.crate; do
    # With the archive's own dates, cargo would take an earlier build for a fresh one.
    tar --extract --touch --file "$archive" --directory crates
    name=$(basename "$archive" "-$version.crate")
    if grep --quiet --line-regexp 'publish = false' "crates/$(basename "$archive" .crate)/Cargo.toml"; then
        continue
    fi
    for document in LICENSE-APACHE LICENSE-MIT README.md; do
        cmp "$checkout/$document" "crates/$name-$version/$document"
    done
    patches+=("--config=patch.crates-io.$name.path='$scratch/crates/$name-$version'")
done

step cargo install from the archives
check_install from-archives --path "crates/crossfence-cli-$version" "${patches[@]}"

step cargo install from git
check_install from-git --git "$url" --rev "$revision" crossfence-cli

step "the README's example"
cargo new --quiet --vcs none readme
cd readme
cargo add --quiet --git "$url" --rev "$revision" crossfence crossfence-vulkan
example=$(sed -n '/^```rust$/,/^```$/{/^```/!p}' "$checkout/README.md")
has "$example" 'Receiver::open'
cat >src/main.rs <<END
#![allow(unused_imports)]
use crossfence::*;
use crossfence_vulkan::{VulkanDevice, ash::vk};

fn draw_into(_: vk::Image) {}
fn sample(_: vk::Image) {}

fn main() -> Result<()> {
let timeout = std::time::Duration::from_secs(60);
$example
Ok(())
}
END
cargo run
