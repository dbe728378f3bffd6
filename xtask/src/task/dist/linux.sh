# shellcheck shell=bash disable=SC2154
# The Linux prefix. Follows common.sh.

mkdir names
export CROSSFENCE_DIR=$scratch/names GST_REGISTRY=$scratch/registry.bin

step the command, its completions and the layer
check_demo mapped prefix/bin/crossfence
check_demo native env VK_ADD_LAYER_PATH="$scratch/prefix/share/vulkan/explicit_layer.d" \
    VK_INSTANCE_LAYERS=VK_LAYER_CROSSFENCE_external prefix/bin/crossfence
bash -c 'source prefix/share/bash-completion/completions/crossfence && complete -p crossfence' >/dev/null

step the C library
build_receivers cc ''
send_a_pixel prefix/bin/crossfence
check_receiver env LD_LIBRARY_PATH=prefix/lib ./shared
send_a_pixel prefix/bin/crossfence
check_receiver env -u LD_LIBRARY_PATH ./static

step the GStreamer plugin
send_a_pixel prefix/bin/crossfence
GST_PLUGIN_PATH=prefix/lib/gstreamer-1.0 timeout 300 \
    gst-launch-1.0 --quiet crossfencesrc stream-name=pixel ! filesink location=received
wait $!
cmp pixel received

