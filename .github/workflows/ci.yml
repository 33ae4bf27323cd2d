name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  check:
    strategy:
      fail-fast: false
      matrix:
        machine: [ubuntu-latest, ubuntu-24.04-arm]
    runs-on: ${{ matrix.machine }}
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
        with:
          # akt 0.1 is built, to take turns with it.
          fetch-depth: 0
      # The test of a full disk mounts a small tmpfs in a user namespace.
      - run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0
      # The check against an independent reader of the format needs a reference folder that is not
      # in this repository. Here it is skipped, and says so.
      - run: .ci/run

  macos:
    runs-on: macos-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - run: brew install gnupg rclone
      # Tests that need a program of Linux say that they skipped, which CI=true would not allow.
      - run: CI=false cargo test --locked --workspace --no-fail-fast
