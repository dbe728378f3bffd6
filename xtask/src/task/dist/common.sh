# shellcheck shell=bash disable=SC2154,SC2046
# Opens the other scripts. Works on a copy of the prefix, in a directory of its own.

scratch=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null || true; rm -rf "$scratch"' EXIT
cd "$scratch"
cp -a "$dist" prefix
export PKG_CONFIG_PATH=prefix/lib/pkgconfig

step() { echo "xtask: checking $*" >&2; }

# has TEXT PART
has() {
    [[ $1 == *"$2"* ]] || { echo "xtask: $2 is not in: $1" >&2 && exit 1; }
}

# check_demo SYNC_ROUTE COMMAND...
check_demo() {
    local report
    report=$("${@:2}" demo --from vulkan --to vulkan --size 333x77 --frames 6 --json | tr -d ' \r\n')
    has "$report" '"frames":6,'
    has "$report" '"mismatched_frames":0,'
    has "$report" "\"sync_route\":\"$1\""
}

# send_a_pixel COMMAND...: in the background, as the stream `pixel`.
send_a_pixel() {
    timeout 300 "$@" send pixel --raw 1x1 --api cpu --lossless --wait-for 1 <pixel &
}
printf 'abcd' >pixel

# build_receivers COMPILER SUFFIX
build_receivers() {
    local source=$checkout/crates/crossfence-c/examples/receiver.c
    "$1" "$source" $(pkg-config --cflags --libs crossfence) -o "shared$2"
    "$1" "$source" $(pkg-config --cflags crossfence) "$(pkg-config --variable=libdir crossfence)/libcrossfence.a" \
        -Wl,--as-needed $(pkg-config --static --libs crossfence) -o "static$2"
}

# check_receiver COMMAND...: follows send_a_pixel.
check_receiver() {
    local output
    output=$(timeout 300 "$@" pixel)
    has "$output" 'frame 1: 97 98 99 100'
    wait $!
}

