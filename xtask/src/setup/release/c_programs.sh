# shellcheck shell=bash disable=SC2046
# Builds a release's C programs into ./c as its users did: with its header, against its library.
# That library is then deleted, so that the programs can only run with the one under test.

system=$1 source=$2 built=$3
examples=$source/crates/crossfence-c/examples

"$source/crates/crossfence-c/install.sh" "$built" prefix
export PKG_CONFIG_PATH=prefix/lib/pkgconfig

if [[ $system == linux ]]; then
    compiler=cc suffix='' sender=vulkan_sender other_system='d3d11.c'
    # Bound at the start, so that a missing function shows even where it is not called.
    libraries=(-pthread '-Wl,-z,now' $(pkg-config --libs vulkan egl opengl))
else
    compiler=x86_64-w64-mingw32-gcc suffix=.exe sender=d3d11_sender other_system='vulkan.c opengl.c'
    libraries=(-ld3d11)
fi

# build NAME SOURCE...
build() {
    "$compiler" -std=c99 -I "$examples" "${@:2}" $(pkg-config --cflags --libs crossfence) \
        "${libraries[@]}" -o "c/$1$suffix"
}

scenes=()
for file in "$source"/tests/c-api/programs/*.c; do
    if [[ " plugin.c $other_system " != *" ${file##*/} "* ]]; then
        scenes+=("$file")
    fi
done

mkdir c
build scenes "${scenes[@]}"
build receiver "$examples/receiver.c"
build "$sender" "$examples/$sender.c"
rm -r prefix
