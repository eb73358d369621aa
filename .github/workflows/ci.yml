name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    env:
      # Optional: a repository variable with the index of PyTorch's CPU build, which is far smaller.
      TORCH_INDEX: ${{ vars.TORCH_INDEX }}
      PIP_NO_CACHE_DIR: "1" # the CUDA build would otherwise be on the disk twice
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Install
        run: make setup
      - name: Lint and test
        run: .ci/run
      - name: Smoke run on the CPU
        run: make run ARGS="recipe=smoke trainer=cpu hydra.run.dir=outputs/smoke"
      - name: Check its result
        run: test -s outputs/smoke/solution.png && grep '"status". "finished"' outputs/smoke/metrics.json
