# This workflow has never been run. It follows the documentation of the actions that it uses.
name: check

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  GITHUB_PAT: ${{ secrets.GITHUB_TOKEN }}

jobs:
  core:
    name: core (Rust ${{ matrix.rust }})
    strategy:
      fail-fast: false
      matrix:
        rust: [stable, "1.84"]
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: dtolnay/rust-toolchain@master
        with:
          toolchain: ${{ matrix.rust }}
      - run: cargo test --locked --manifest-path src/rust/Cargo.toml --package svystage-core

  tarball:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: dtolnay/rust-toolchain@stable
      - uses: r-lib/actions/setup-pandoc@v2
      - uses: r-lib/actions/setup-r@v2
        with:
          use-public-rspm: true
      - uses: r-lib/actions/setup-r-dependencies@v2
      - run: tools/tarball .
      - uses: actions/upload-artifact@v7
        with:
          name: tarball
          path: svystage_*.tar.gz
          if-no-files-found: error

  # These see only the tarball, as users do.
  check:
    name: ${{ matrix.os }} (R ${{ matrix.r }}, Rust ${{ matrix.rust }})
    needs: tarball
    strategy:
      fail-fast: false
      matrix:
        # `few` leaves out most suggested packages, where they need a newer R or have no binaries.
        include:
          - { os: ubuntu-latest, r: release, rust: stable }
          - { os: ubuntu-latest, r: devel, rust: stable, http-user-agent: release }
          - { os: ubuntu-latest, r: "4.2", rust: "1.84", few: true }
          - { os: macos-latest, r: release, rust: "1.84" }
          - { os: windows-latest, r: release, rust: stable, target: x86_64-pc-windows-gnu }
          - { os: windows-11-arm, r: release, rust: stable, target: aarch64-pc-windows-gnullvm, few: true }
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/download-artifact@v8
        with:
          name: tarball
      - run: tar -xzf svystage_*.tar.gz svystage/DESCRIPTION
        shell: bash
      - uses: dtolnay/rust-toolchain@master
        with:
          toolchain: ${{ matrix.rust }}
          targets: ${{ matrix.target }}
      - uses: r-lib/actions/setup-pandoc@v2
      - uses: r-lib/actions/setup-r@v2
        with:
          r-version: ${{ matrix.r }}
          http-user-agent: ${{ matrix.http-user-agent }}
          use-public-rspm: true
      - uses: r-lib/actions/setup-r-dependencies@v2
        with:
          working-directory: svystage
          dependencies: ${{ matrix.few && '"hard"' || '"all"' }}
          extra-packages: any::rcmdcheck, any::testthat, any::withr, any::knitr, any::rmarkdown, any::survey
      - name: R CMD check
        shell: Rscript {0}
        env:
          CARGO_NET_OFFLINE: true
          _R_CHECK_CRAN_INCOMING_: false
          _R_CHECK_FORCE_SUGGESTS_: false
        run: |
          rcmdcheck::rcmdcheck(
            Sys.glob("svystage_*.tar.gz"), args = c("--no-manual", "--as-cran"), error_on = "warning", check_dir = "check"
          )
      - if: failure()
        uses: actions/upload-artifact@v7
        with:
          name: check-${{ strategy.job-index }}
          path: check
