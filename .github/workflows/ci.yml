# Runs .ci/run on Linux and macOS. This workflow passes actionlint, but has never run on GitHub, and the tests have
# never run on macOS.
name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:
    inputs:
      full:
        description: Run every real-agent test, the slow ones too
        type: boolean
        default: true

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.event_name }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  checks:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, macos-15]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
        with:
          # The package tests clone this checkout and install from it by a git URL, so it must not be shallow.
          fetch-depth: 0
          persist-credentials: false

      - uses: actions/setup-node@v5
        with:
          # The oldest release line that package.json allows.
          node-version: 20
          cache: npm

      # Ubuntu 24.04 denies user namespaces to ordinary users. The tests need them to cut off the network and to mount
      # small disks, and the sandbox needs them. The setting lasts only for this job's virtual machine.
      - name: Allow user namespaces
        if: runner.os == 'Linux'
        run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0

      - name: Run every check
        run: bash .ci/run ${{ inputs.full && '--full' || '' }}
