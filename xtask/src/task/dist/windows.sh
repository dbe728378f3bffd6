# shellcheck shell=bash disable=SC2154
# The Windows prefix, under Wine. Follows common.sh.

step "the command, its completions and the layer's manifest"
check_demo mapped wine prefix/bin/crossfence.exe
has "$(<prefix/share/powershell/crossfence.ps1)" Register-ArgumentCompleter
layers=prefix/share/vulkan/explicit_layer.d
library=$(sed -n 's|\\\\|/|g; s|.*"library_path": "\(.*\)",|\1|p' $layers/crossfence_layer.json)
has "$(x86_64-w64-mingw32-objdump -p "$layers/$library")" vkNegotiateLoaderLayerInterfaceVersion

step the C library
build_receivers x86_64-w64-mingw32-gcc .exe
send_a_pixel wine prefix/bin/crossfence.exe
check_receiver wine static.exe
cp prefix/bin/crossfence.dll .
send_a_pixel wine prefix/bin/crossfence.exe
check_receiver wine shared.exe
