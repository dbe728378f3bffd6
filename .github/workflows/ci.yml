# This workflow has not been run. The Linux job runs the script that the project is tested with;
# the Windows job was written from its actions' documentation.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  CARGO_TERM_COLOR: always
  RUST_BACKTRACE: 1

jobs:
  linux:
    name: Lint, and all lanes on Debian 12
    runs-on: ubuntu-latest
    timeout-minutes: 90
    container:
      image: rust:1-bookworm
      # Lane `windows` makes namespaces and mounts.
      options: --privileged
    steps:
      - uses: actions/checkout@v4
        with:
          # The tests build earlier releases from the history.
          fetch-depth: 0
      # In a container the checkout has another owner, and git refuses to read such a one.
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: rustup component add clippy rustfmt
      - run: .ci/run

  windows:
    name: Real Windows, on WARP and lavapipe
    runs-on: windows-latest
    timeout-minutes: 60
    env:
      CROSSFENCE_TEST_DRIVERS: required
      RUSTDOCFLAGS: --cfg=test_drivers
    steps:
      - uses: actions/checkout@v4
        with:
          # The tests build earlier releases from the history.
          fetch-depth: 0
      # WARP is a part of Windows. This step adds the Vulkan loader, the validation layer and
      # lavapipe. It registers the driver, as the loader ignores VK_ICD_FILENAMES when elevated.
      - uses: jakoch/install-vulkan-sdk-action@37effcfa045411f8bfbbda26df2fd1b3bf3436fa # v1.6.0
        with:
          install_runtime: true
          install_lavapipe: true
      - name: Put the Vulkan loader on PATH
        run: Add-Content $env:GITHUB_PATH "$env:VULKAN_SDK\runtime\x64"
      - name: Get the official Spout.dll
        run: |
          python -m pip install --no-deps --only-binary=:all: --platform=win_amd64 --python-version=3.11 --target=$env:RUNNER_TEMP spoutgl==0.1.1
          Add-Content $env:GITHUB_ENV "CROSSFENCE_TEST_SPOUT=$env:RUNNER_TEMP\SpoutGL\Spout.dll"
      - run: cargo xtask test
