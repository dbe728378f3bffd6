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
# The tests' own crates depend on each other by path alone, so they cannot be packaged.
packages=$(sed -n '/^\[package\]/,/^name/s/^name = "\(.*\)"/--package=\1/p' "$checkout"/crates/{*,*/embed}/Cargo.toml)
(cd "$checkout" && cargo package --locked --target-dir "$scratch/target" $packages ${quick:+--no-default-features})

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

step "the manual's crate"
# The page's own commands, with this checkout for its URL.
set_up=$(grep -E '^cargo (new|add) ' "$checkout/docs/getting-started.md")
has "$set_up" 'cargo add --git URL'
eval "${set_up//URL/'"$url" --rev "$revision"'}"
# What the README and the page on streams add to that.
cargo add --quiet --git "$url" --rev "$revision" crossfence-vulkan
cargo add --quiet rustix@1 --features fs
# tests/manual holds the pages to these files.
cp "$checkout"/tests/manual/programs/*.rs src/bin
cargo build --bins
"$CARGO_TARGET_DIR/debug/send" >sender.log &
sender=$!
until [ -s sender.log ]; do
    kill -0 $sender
    sleep 0.1
done
received=$("$CARGO_TARGET_DIR/debug/receive") || true
kill $sender
has "$received" '255, 128, 0, 255'
