name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  source:
    uses: ./.github/workflows/ci.yml

  build:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    outputs:
      deno: ${{ steps.pinned.outputs.deno }}
    steps:
      - uses: actions/checkout@v4
      - name: Read the pinned version of Deno
        id: pinned
        run: sed -n 's/^DENO_VERSION=/deno=/p' scripts/toolchain.sh >> "$GITHUB_OUTPUT"
      - uses: denoland/setup-deno@v2
        with:
          deno-version: ${{ steps.pinned.outputs.deno }}
      - name: Check that the tag is the program's version
        run: test "$(scripts/netrex --version)" = "netrex ${GITHUB_REF_NAME#v}"
      - run: deno task compile
      - name: Build the forms that need no base binary
        run: |
          sudo apt-get update -qq
          sudo apt-get install -y -qq --no-install-recommends \
            gcc-mingw-w64-x86-64-win32 libc6-arm64-cross libgcc-s1-arm64-cross zip
          scripts/package all
      - name: Pack for npm
        run: |
          npm pack --pack-destination "$RUNNER_TEMP"
          rm -r dist/bundle
          mv "$RUNNER_TEMP"/netrex-*.tgz dist/netrex-npm.tgz
          cd dist && sha256sum netrex-npm.tgz > netrex-npm.tgz.sha256
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist/
          if-no-files-found: error

  # Every test, as root and with every peer.
  debian:
    needs: build
    strategy:
      fail-fast: false
      matrix:
        file: [netrex-linux-x64, netrex-linux-x64-portable]
    uses: ./.github/workflows/ci.yml
    with:
      file: ${{ matrix.file }}

  # A test whose peer the system lacks is skipped by name.
  test:
    needs: build
    strategy:
      fail-fast: false
      matrix:
        include:
          - { file: netrex-linux-arm64, runner: ubuntu-24.04-arm }
          - { file: netrex-macos-x64, runner: macos-15-intel }
          - { file: netrex-macos-arm64, runner: macos-15 }
          - { file: netrex-windows-x64.exe, runner: windows-2025 }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    env:
      FILE: ${{ matrix.file }}
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: ${{ needs.build.outputs.deno }}
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: ${{ runner.temp }}/dist
      - name: Name the program under test
        # An artifact does not keep the mode of its files.
        run: |
          chmod +x "$RUNNER_TEMP/dist/$FILE"
          echo "NETREX_EXECUTABLE=$RUNNER_TEMP/dist/$FILE" >> "$GITHUB_ENV"
      - run: scripts/test --ignore=tests/build
      - run: scripts/test tests/platforms/core/*.ts

  # The core of every command, in each of the other forms, on its own system.
  forms:
    needs: build
    strategy:
      fail-fast: false
      matrix:
        include:
          - { file: netrex-linux-x64-alpine, runner: ubuntu-24.04 }
          - { file: netrex-linux-x64.tar.gz, runner: ubuntu-24.04 }
          - { file: netrex-npm.tgz, runner: ubuntu-24.04 }
          - { file: netrex-linux-arm64-portable, runner: ubuntu-24.04-arm }
          - { file: netrex-linux-arm64-alpine, runner: ubuntu-24.04-arm }
          - { file: netrex-linux-arm64.tar.gz, runner: ubuntu-24.04-arm }
          - { file: netrex-macos-x64-portable, runner: macos-15-intel }
          - { file: netrex-macos-x64.tar.gz, runner: macos-15-intel }
          - { file: netrex-macos-arm64-portable, runner: macos-15 }
          - { file: netrex-macos-arm64.tar.gz, runner: macos-15 }
          - { file: netrex-windows-x64.zip, runner: windows-2025 }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 20
    env:
      FILE: ${{ matrix.file }}
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: ${{ needs.build.outputs.deno }}
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: ${{ runner.temp }}/dist
      - name: Unpack the program under test
        working-directory: ${{ runner.temp }}/dist
        run: |
          case $FILE in
            *.tar.gz) tar -xzf "$FILE" && program=netrex/netrex ;;
            *.zip) unzip -q "$FILE" && program=netrex/netrex.exe ;;
            *.tgz) npm install --prefix . --ignore-scripts "./$FILE" && program=node_modules/.bin/netrex ;;
            *) chmod +x "$FILE" && program=$FILE ;;
          esac
          echo "NETREX_EXECUTABLE=$RUNNER_TEMP/dist/$program" >> "$GITHUB_ENV"
      - run: scripts/test tests/platforms/core/*.ts

  alpine:
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: ${{ runner.temp }}/dist
      - name: Test in a root with no glibc
        run: sudo -H env "PATH=$PATH" "NETREX_DIST=$RUNNER_TEMP/dist" scripts/platforms alpine

  publish:
    needs: [source, debian, test, forms, alpine]
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: dist
      - name: Verify the checksums
        run: sha256sum --check ./*.sha256
      - name: Attach the files to a release
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes ./netrex-*

  action:
    needs: publish
    strategy:
      matrix:
        runner: [ubuntu-24.04, macos-15, windows-2025]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 10
    steps:
      - uses: actions/checkout@v4
      - uses: ./
        with:
          check: --closed localhost:9
      - run: netrex --version
