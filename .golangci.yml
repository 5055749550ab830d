version: "2"
run:
  build-tags: [postgres, browser, upgrade, faults, bench, cluster, chart]
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - gocritic
    - intrange
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - usetesting
    - wastedassign
  settings:
    nolintlint: {require-explanation: true, require-specific: true}
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/relsync/relsync]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
