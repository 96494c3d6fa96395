name: CI

on:
  push:
    branches: ["**"]
  pull_request:
  workflow_call:
    inputs:
      file:
        description: A file of the artifact "dist" to test, in place of the whole run
        type: string
        default: ""

permissions:
  contents: read

jobs:
  debian:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    container:
      # Debian 12, which .ci/packages.txt is written for, with Node, git and curl.
      image: node:20-bookworm
      # The tests make namespaces and mounts, use ::1 and /dev/shm, and count unreaped children.
      options: --privileged --init --shm-size 1g --sysctl net.ipv6.conf.all.disable_ipv6=0
    steps:
      - uses: actions/checkout@v4
        with:
          # Some tests run the released versions, from the history.
          fetch-depth: 0
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
          micromamba-binary-path: /usr/local/bin/micromamba
      - uses: actions/download-artifact@v4
        if: inputs.file != ''
        with:
          name: dist
          path: /var/tmp/dist
      - name: Run .ci/run
        env:
          FILE: ${{ inputs.file }}
        # The runner's own user owns the home and the checkout that it gives to a container.
        run: |
          export HOME=/root
          git config --global --add safe.directory "$PWD"
          .ci/run ${FILE:+"/var/tmp/dist/$FILE"}
