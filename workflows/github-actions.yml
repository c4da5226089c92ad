# Copy to .github/workflows/nightly.yml. A failed job or assertion fails the run.
name: nightly

on:
  schedule:
    - cron: "17 2 * * *"
  workflow_dispatch:

permissions:
  contents: read

concurrency: nightly

jobs:
  batch:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      # In a repository of your own, install the uqpipe that you use in place of ".".
      - run: pip install .
      # The last results let jobs be skipped or resumed, and show what moved.
      - uses: actions/cache/restore@v4
        with:
          path: results/nightly
          key: nightly-${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: nightly-
      # Add --force to check uqpipe's own code, which can change while its version stays.
      - run: uqpipe batch workflows/nightly.toml
      - uses: actions/cache/save@v4
        if: always()
        with:
          path: results/nightly
          key: nightly-${{ github.run_id }}-${{ github.run_attempt }}
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: nightly
          path: |
            results/nightly
            !results/nightly/*/evaluations/**
