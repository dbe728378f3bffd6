# shellcheck shell=bash disable=SC2154
# Opens both other scripts, and follows view_root.sh. Puts `wine`, which runs in the view, on PATH.

cached_prefix=$1
shift
mkdir "$view/run/prefix"

# No debugger, so that a crash exits. No Mono or Gecko, whose installers would open a dialog.
# A test's own Vulkan and Direct3D libraries come before Wine's, for the layer and for DXVK.
cat >"$view/run/bin/wine" <<'END'
#!/bin/sh
export WINEDLLOVERRIDES="winedbg.exe,winemenubuilder.exe,mscoree,mshtml=d;vulkan-1,winevulkan,d3d9,d3d10core,d3d11,dxgi=n,b;${WINEDLLOVERRIDES:-}"
# Wine kills a program whose Linux side takes half a second to exit, as one with drivers loaded can
# on a busy machine. `start` has none, and passes on the code that the program exited with.
[ -f "${1:-}" ] && set -- start /exec "$@"
exec in-root /usr/lib/wine/wine64 "$@"
END
chmod +x "$view"/run/bin/*

export WINEPREFIX=/run/prefix
